//! The enhanced second chance: a clock that prefers pages which cost no write-back.

use std::collections::BTreeSet;

use super::collections::Table;
use super::{Definition, Frames, Needs, Policy};
use crate::model::page::{Frame, Reference};

pub(super) const ENHANCED_CLOCK: Definition = Definition::new(
    "enhanced-clock",
    "the first unused clean page under the hand, or else as clock does",
    |_| Ok(Box::<EnhancedClock>::default()),
);

#[derive(Default)]
struct EnhancedClock {
    ring: BTreeSet<Frame>,
    /// The hand is at the first frame in use from this index on.
    hand: usize,
    cheap: CheapFrames,
}

/// The unreferenced clean pages, so that a turn in search of one need not be walked.
#[derive(Default)]
struct CheapFrames {
    members: BTreeSet<Frame>,
    /// Spares most hits a search of the set.
    is_member: Table<Frame, bool>,
}

impl CheapFrames {
    fn review(&mut self, frames: &Frames, frame: Frame) {
        self.set(frame, !frames.is_referenced(frame) && !frames.is_dirty(frame));
    }

    fn set(&mut self, frame: Frame, is_cheap: bool) {
        match (std::mem::replace(self.is_member.at(frame), is_cheap), is_cheap) {
            (false, true) => self.members.insert(frame),
            (true, false) => self.members.remove(&frame),
            _ => return,
        };
    }
}

fn one_turn(ring: &BTreeSet<Frame>, hand: usize) -> impl Iterator<Item = Frame> {
    ring.range(Frame::new(hand)..).chain(ring.range(..Frame::new(hand))).copied()
}

impl EnhancedClock {
    fn choose(&mut self, frames: &mut Frames) -> Frame {
        assert!(!self.ring.is_empty(), "a frame is in use");
        let mut search = "";
        loop {
            if let Some(frame) = one_turn(&self.cheap.members, self.hand).next() {
                return frames.explained(frame, |_| {
                    format!(
                        "{search}it is the first page from the hand that is unreferenced and clean"
                    )
                });
            }
            for frame in one_turn(&self.ring, self.hand) {
                if !frames.clear_referenced(frame) {
                    return frames.explained(frame, |_| format!("{search}no page was unreferenced and clean, and it is the first unreferenced one from the hand"));
                }
                self.cheap.review(frames, frame);
            }
            search = "a turn of the hand cleared all reference bits, after which ";
        }
    }
}

impl Policy for EnhancedClock {
    fn needs(&self) -> Needs {
        Needs::ReferenceBits
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.ring.insert(frame);
    }

    fn hit(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.cheap.set(frame, false);
    }

    fn dirtied(&mut self, frames: &mut Frames, frame: Frame) {
        self.cheap.review(frames, frame);
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let victim = self.choose(frames);
        self.remove(frames, victim);
        self.hand = victim.index() + 1;
        victim
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.ring.remove(&frame);
        self.cheap.set(frame, false);
    }

    fn hand(&self) -> Option<Frame> {
        one_turn(&self.ring, self.hand).next()
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        Some(frames.both_bits(frame))
    }
}
