//! SIEVE: a clock whose spared pages stay where they are, while new pages join at the far end.

use super::collections::Table;
use super::narrative::of_hand;
use super::{Definition, Frames, List, Needs, Policy};
use crate::model::page::{Frame, Reference};

pub(super) const SIEVE: Definition = Definition::new(
    "sieve",
    "the first unvisited page under a hand that moves towards new loads",
    |_| Ok(Box::<Sieve>::default()),
);

#[derive(Default)]
struct Sieve {
    loads: List<Frame>,
    is_visited: Table<Frame, bool>,
    /// `None` is the oldest page.
    hand: Option<Frame>,
}

impl Policy for Sieve {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    #[inline]
    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        *self.is_visited.at(frame) = false;
        self.loads.push_newest(frame);
    }

    #[inline]
    fn hit(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        *self.is_visited.at(frame) = true;
    }

    #[inline]
    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let mut spared = 0;
        loop {
            let frame = self.hand().expect("a frame is in use");
            self.hand = self.loads.newer(frame);
            if !std::mem::take(self.is_visited.at(frame)) {
                self.loads.remove(frame);
                return frames
                    .explained(frame, |_| of_hand(spared, self.loads.len() + 1, "visited bit"));
            }
            spared += 1;
        }
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        if self.hand == Some(frame) {
            self.hand = self.loads.newer(frame);
        }
        self.loads.remove(frame);
    }

    fn hand(&self) -> Option<Frame> {
        self.hand.or(self.loads.oldest())
    }

    fn describe(&self, _: &Frames, frame: Frame) -> Option<String> {
        Some(u8::from(self.is_visited.get(frame)).to_string())
    }
}
