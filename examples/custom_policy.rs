//! `upager` with one more policy, which evicts clean pages before dirty ones.
//!
//! `cargo run --example custom_policy -- sim -k 2 -p fifo,clean-first --refs '1:w 2 3 1'`

use std::collections::VecDeque;
use std::process::ExitCode;

use upager::policy::{Definition, Frames, Needs, Policy};
use upager::{Frame, Reference};

struct CleanFirst {
    /// How many of the oldest loads may be passed over for being dirty.
    patience: usize,
    loads: VecDeque<Frame>,
}

impl Policy for CleanFirst {
    fn needs(&self) -> Needs {
        Needs::Faults
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.loads.push_back(frame);
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let clean =
            self.loads.iter().take(self.patience).position(|&frame| !frames.is_dirty(frame));
        self.loads.remove(clean.unwrap_or(0)).expect("a frame is in use")
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.loads.retain(|&other| other != frame);
    }
}

fn main() -> ExitCode {
    let evicts = "the first clean page among the oldest loads";
    let clean_first = Definition::new("clean-first", evicts, |setup| {
        let patience = setup.parameter("patience")?.unwrap_or(16);
        Ok(Box::new(CleanFirst { patience, loads: VecDeque::new() }))
    });
    upager::main(&[clean_first.taking(&[("patience", "N: how many it looks at (default 16)")])])
}
