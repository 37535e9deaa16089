//! The randomised marking algorithm. A page's mark is its reference bit.

use super::collections::{Bag, Dice, dice};
use super::{Definition, Frames, Needs, Policy};
use crate::model::page::{Frame, Reference};
use crate::model::words::count;

pub(super) const MARKING: Definition = Definition::new(
    "marking",
    "an unmarked page, uniformly; if all are marked, it clears the marks",
    |setup| {
        let dice = dice(setup.seed);
        Ok(Box::new(Marking { marked: Bag::default(), unmarked: Bag::default(), dice }))
    },
)
.random();

struct Marking {
    marked: Bag,
    unmarked: Bag,
    dice: Dice,
}

impl Policy for Marking {
    fn needs(&self) -> Needs {
        Needs::ReferenceBits
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.marked.insert(frame);
    }

    fn hit(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        if self.unmarked.remove(frame) {
            self.marked.insert(frame);
        }
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let begins_phase = self.unmarked.is_empty();
        if begins_phase {
            for frame in self.marked.drain() {
                frames.clear_referenced(frame);
                self.unmarked.insert(frame);
            }
        }
        let victim = self.unmarked.draw(&mut self.dice).expect("a frame is in use");
        frames.explained(victim, |_| match begins_phase {
            true => "all pages were marked, so the marks were cleared, and it was drawn at random"
                .into(),
            false => format!(
                "it was drawn at random among {}",
                count(self.unmarked.len() as u64 + 1, "unmarked page")
            ),
        })
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.marked.remove(frame);
        self.unmarked.remove(frame);
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        Some(u8::from(frames.is_referenced(frame)).to_string())
    }
}
