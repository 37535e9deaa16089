//! Johnson and Shasha's full 2Q: a page earns its place by coming back after an eviction.

use super::collections::Ghosts;
use super::{Definition, Frames, List, Needs, Policy};
use crate::model::page::{Frame, Page, Reference};

pub(super) const TWO_QUEUES: Definition = Definition::new(
    "2q",
    "the oldest of too many newcomers, else the least recent other page",
    |_| Ok(Box::<TwoQueues>::default()),
);

#[derive(Default)]
struct TwoQueues {
    /// The paper's A1in, in order of loading.
    newcomers: List<Frame>,
    /// A1out: its recent victims.
    ghosts: Ghosts,
    /// Am, in order of use.
    regulars: List<Frame>,
    has_returned: bool,
}

impl Policy for TwoQueues {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    #[inline]
    fn hit(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        if self.regulars.contains(frame) {
            self.regulars.renew(frame);
        }
    }

    #[inline]
    fn miss(&mut self, _: &mut Frames, reference: Reference) {
        self.has_returned = self.ghosts.remove(reference.page);
    }

    #[inline]
    fn evict(&mut self, frames: &mut Frames) -> Frame {
        if self.newcomers.len() <= frames.capacity() / 4
            && let Some(victim) = self.regulars.pop_oldest()
        {
            return frames.explained(victim, |_| "the newcomers in A1 are within their quarter of the frames, and it is the least recently used of Am");
        }
        let victim = self.newcomers.pop_oldest().expect("a frame is in use");
        self.ghosts.push_newest(frames.page(victim));
        self.ghosts.keep_newest(frames.capacity() / 2);
        frames.explained(victim, |_| "the newcomers in A1 have over their quarter of the frames, and it is the oldest of them")
    }

    #[inline]
    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        match self.has_returned {
            true => self.regulars.push_newest(frame),
            false => self.newcomers.push_newest(frame),
        }
    }

    fn prefetch(&self, _: Page, frame: Frame) {
        self.regulars.prefetch(frame);
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.newcomers.remove(frame);
        self.regulars.remove(frame);
    }

    fn forget(&mut self, page: Page) {
        self.ghosts.remove(page);
    }

    fn describe(&self, _: &Frames, frame: Frame) -> Option<String> {
        Some(if self.newcomers.contains(frame) { "A1" } else { "Am" }.into())
    }
}
