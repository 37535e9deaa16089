//! Denning's working set: a page stays only while it is among the last references.

use super::collections::Table;
use super::{Definition, Frames, List, Needs, Policy};
use crate::model::page::{Frame, Reference};
use crate::model::words::count;

pub(super) const WS: Definition =
    Definition::new("ws", "every page that has left the working set, even with room", |setup| {
        let delta = setup.parameters.number("delta", 1..=1_000_000_000_000)?.unwrap_or(1000);
        Ok(Box::new(WorkingSet { delta, ..WorkingSet::default() }))
    })
    .taking(&[(
        "delta",
        "N: the working set is the pages of the last N references (default 1000)",
    )]);

#[derive(Default)]
struct WorkingSet {
    by_last_use: List<Frame>,
    last_use: Table<Frame, u64>,
    now: u64,
    delta: u64,
}

impl WorkingSet {
    fn age(&self, frame: Frame) -> u64 {
        self.now - self.last_use.get(frame)
    }
}

impl Policy for WorkingSet {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    fn load(&mut self, frames: &mut Frames, frame: Frame, reference: Reference) {
        self.hit(frames, frame, reference);
    }

    fn hit(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.now += 1;
        *self.last_use.at(frame) = self.now;
        self.by_last_use.renew(frame);
    }

    fn frees_frames(&self) -> bool {
        true
    }

    fn keeps_evicting(&self) -> bool {
        self.by_last_use.oldest().is_some_and(|frame| self.age(frame) >= self.delta)
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let victim = self.by_last_use.pop_oldest().expect("a frame is in use");
        frames.explained(victim, |past| {
            let used = past.used(victim);
            match self.age(victim) >= self.delta {
                true => format!(
                    "its last use, {used}, has left the window of {}",
                    count(self.delta, "reference")
                ),
                false => {
                    format!("the working set does not fit, and its last use, {used}, is the oldest")
                }
            }
        })
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.by_last_use.remove(frame);
    }

    fn describe(&self, _: &Frames, frame: Frame) -> Option<String> {
        Some(self.age(frame).to_string())
    }
}
