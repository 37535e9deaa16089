//! Flush when full.

use super::{Definition, Frames, List, Needs, Policy};
use crate::model::page::{Frame, Reference};

pub(super) const FWF: Definition =
    Definition::new("fwf", "every page, on a fault with memory full", |_| {
        Ok(Box::<FlushWhenFull>::default())
    });

#[derive(Default)]
struct FlushWhenFull {
    loads: List<Frame>,
    /// A frame that is given back with no fault flushes nothing.
    is_in_fault: bool,
    is_flushing: bool,
}

impl Policy for FlushWhenFull {
    fn needs(&self) -> Needs {
        Needs::Faults
    }

    fn miss(&mut self, _: &mut Frames, _: Reference) {
        self.is_in_fault = true;
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let was_flushing = std::mem::replace(&mut self.is_flushing, self.is_in_fault);
        let victim = self.loads.pop_oldest().expect("a frame is in use");
        if was_flushing {
            return victim;
        }
        frames.explained(victim, |_| "memory is full, and all other pages are flushed with it")
    }

    fn keeps_evicting(&self) -> bool {
        self.is_flushing
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        (self.is_in_fault, self.is_flushing) = (false, false);
        self.loads.push_newest(frame);
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.loads.remove(frame);
    }
}
