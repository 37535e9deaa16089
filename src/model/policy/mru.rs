//! Most recently used.

use super::{Definition, Frames, List, Needs, Policy, Rule};
use crate::model::page::{Frame, Reference};

pub(super) const MRU: Definition =
    Definition::new("mru", "the most recently used page", |_| Ok(Box::<Mru>::default()))
        .stacked_by(|_| Some(Box::new(Countdown(u64::MAX))));

#[derive(Default)]
struct Mru {
    by_last_use: List<Frame>,
}

impl Policy for Mru {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.by_last_use.push_newest(frame);
    }

    fn hit(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.by_last_use.renew(frame);
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let victim = self.by_last_use.pop_newest().expect("a frame is in use");
        frames
            .explained(victim, |past| format!("its last use, {}, is the newest", past.used(victim)))
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.by_last_use.remove(frame);
    }
}

/// Each reference ranks below all before it.
struct Countdown(u64);

impl Rule for Countdown {
    fn priority(&mut self, _: Reference) -> u64 {
        self.0 -= 1;
        self.0
    }
}
