//! Least recently used.

use super::{Definition, Frames, List, Needs, Policy, Rule};
use crate::model::page::{Frame, Page, Reference};

pub(super) const LRU: Definition =
    Definition::new("lru", "the least recently used page", |_| Ok(Box::<Lru>::default()))
        .stacked_by(|_| Some(Box::new(AllEqual)));

#[derive(Default)]
struct Lru {
    by_last_use: List<Frame>,
}

impl Policy for Lru {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    #[inline]
    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.by_last_use.push_newest(frame);
    }

    #[inline]
    fn hit(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.by_last_use.renew(frame);
    }

    #[inline]
    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let victim = self.by_last_use.pop_oldest().expect("a frame is in use");
        frames
            .explained(victim, |past| format!("its last use, {}, is the oldest", past.used(victim)))
    }

    fn prefetch(&self, _: Page, frame: Frame) {
        self.by_last_use.prefetch(frame);
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.by_last_use.remove(frame);
    }
}

/// All pages have the same priority. Ties go to the least recently used page, which makes this LRU.
struct AllEqual;

impl Rule for AllEqual {
    fn priority(&mut self, _: Reference) -> u64 {
        0
    }
}
