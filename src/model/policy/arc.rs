//! Megiddo and Modha's adaptive replacement cache.

use super::collections::Ghosts;
use super::{Definition, Frames, List, Needs, Policy};
use crate::model::page::{Frame, Page, Reference};

pub(super) const ARC: Definition = Definition::new(
    "arc",
    "the least recent page used once, or more often, as ghosts advise",
    |_| Ok(Box::<Adaptive>::default()),
);

#[derive(Default)]
struct Adaptive {
    /// The pages used once since their load, and those used more often: the paper's T1 and T2.
    once: List<Frame>,
    often: List<Frame>,
    /// The recent victims of each: B1 and B2.
    once_ghosts: Ghosts,
    often_ghosts: Ghosts,
    /// How many frames `once` should have: p.
    target: f64,
    arrival: Arrival,
}

/// Where the page that is being loaded was remembered.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Arrival {
    #[default]
    Unknown,
    OnceGhost,
    OftenGhost,
}

impl Policy for Adaptive {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    #[inline]
    fn hit(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        if !self.often.remove(frame) {
            self.once.remove(frame);
        }
        self.often.push_newest(frame);
    }

    #[inline]
    fn miss(&mut self, frames: &mut Frames, reference: Reference) {
        let (once, often) = (self.once_ghosts.len() as f64, self.often_ghosts.len() as f64);
        if self.once_ghosts.remove(reference.page) {
            self.target += (often / once).max(1.0);
            self.arrival = Arrival::OnceGhost;
        } else if self.often_ghosts.remove(reference.page) {
            self.target -= (once / often).max(1.0);
            self.arrival = Arrival::OftenGhost;
        }
        self.target = self.target.clamp(0.0, frames.capacity() as f64);
    }

    #[inline]
    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let once = self.once.len() as f64;
        let is_over_target = once > self.target
            || once > 0.0 && once == self.target && self.arrival == Arrival::OftenGhost;
        let takes_once = is_over_target || self.often.len() == 0;
        let (list, ghosts) = match takes_once {
            true => (&mut self.once, &mut self.once_ghosts),
            false => (&mut self.often, &mut self.often_ghosts),
        };
        let victim = list.pop_oldest().expect("a frame is in use");
        ghosts.push_newest(frames.page(victim));
        frames.explained(victim, |_| {
            let list = if takes_once { "T1, the pages used once" } else { "T2, the pages used more than once" };
            let target = (self.target * 100.0).round() / 100.0;
            format!("T1 holds {once} against a target of {target}, and it is the least recently used of {list}")
        })
    }

    #[inline]
    fn load(&mut self, frames: &mut Frames, frame: Frame, _: Reference) {
        match std::mem::take(&mut self.arrival) {
            Arrival::Unknown => self.once.push_newest(frame),
            Arrival::OnceGhost | Arrival::OftenGhost => self.often.push_newest(frame),
        }
        self.once_ghosts.keep_newest(frames.capacity().saturating_sub(self.once.len()));
        let others = self.once.len() + self.often.len() + self.once_ghosts.len();
        self.often_ghosts.keep_newest((2 * frames.capacity()).saturating_sub(others));
    }

    fn prefetch(&self, _: Page, frame: Frame) {
        self.often.prefetch(frame);
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.once.remove(frame);
        self.often.remove(frame);
    }

    fn forget(&mut self, page: Page) {
        self.once_ghosts.remove(page);
        self.often_ghosts.remove(page);
    }

    fn describe(&self, _: &Frames, frame: Frame) -> Option<String> {
        Some(if self.once.contains(frame) { "T1" } else { "T2" }.into())
    }
}
