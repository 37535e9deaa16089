//! Bansal and Modha's clock with adaptive replacement: ARC, on two clocks.

use super::collections::Ghosts;
use super::{Definition, Frames, List, Needs, Policy};
use crate::model::page::{Frame, Page, Reference};

pub(super) const CAR: Definition =
    Definition::new("car", "an unused page of one of two clocks, as past victims advise", |_| {
        Ok(Box::<Car>::default())
    })
    .loading_clear();

#[derive(Default)]
struct Car {
    /// The pages not seen in use since their load, and the others: the paper's T1 and T2.
    once: List<Frame>,
    often: List<Frame>,
    /// The recent victims of each: B1 and B2.
    once_ghosts: Ghosts,
    often_ghosts: Ghosts,
    /// How many frames `once` should have: p.
    target: usize,
}

impl Policy for Car {
    fn needs(&self) -> Needs {
        Needs::ReferenceBits
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        loop {
            let (clock, ghosts, name) =
                match self.once.len() >= self.target.max(1) || self.often.len() == 0 {
                    true => (&mut self.once, &mut self.once_ghosts, "T1"),
                    false => (&mut self.often, &mut self.often_ghosts, "T2"),
                };
            let frame = clock.pop_oldest().expect("a frame is in use");
            if !frames.clear_referenced(frame) {
                ghosts.push_newest(frames.page(frame));
                return frames.explained(frame, |_| format!("T1's target of {} made it the turn of the clock {name}, whose hand found its bit clear", self.target));
            }
            self.often.push_newest(frame);
        }
    }

    fn load(&mut self, frames: &mut Frames, frame: Frame, reference: Reference) {
        let (once, often) = (self.once_ghosts.len(), self.often_ghosts.len());
        if self.once_ghosts.remove(reference.page) {
            self.target = frames.capacity().min(self.target + (often / once).max(1));
            self.often.push_newest(frame);
        } else if self.often_ghosts.remove(reference.page) {
            self.target = self.target.saturating_sub((once / often).max(1));
            self.often.push_newest(frame);
        } else {
            self.once.push_newest(frame);
            self.once_ghosts.keep_newest(frames.capacity().saturating_sub(self.once.len()));
            let others = frames.in_use() + self.once_ghosts.len();
            self.often_ghosts.keep_newest((2 * frames.capacity()).saturating_sub(others));
        }
        frames.clear_on_load(frame);
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.once.remove(frame);
        self.often.remove(frame);
    }

    fn forget(&mut self, page: Page) {
        self.once_ghosts.remove(page);
        self.often_ghosts.remove(page);
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        let clock = if self.once.contains(frame) { "T1" } else { "T2" };
        Some(format!("{clock}.{}", u8::from(frames.is_referenced(frame))))
    }
}
