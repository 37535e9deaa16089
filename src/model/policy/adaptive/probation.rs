//! A clock, and beside it a short queue of pages on probation, which are evicted first.

use super::replay::Replay;
use crate::model::page::{Frame, Page};
use crate::model::policy::collections::Table;
use crate::model::policy::{Frames, List};

/// Each half of the probation queue has one frame in this many.
const FRAMES_PER_PROBATION: usize = 50;
/// A page that failed its probation and was then missed lets this many others into the clock.
const PARDONS_PER_MISTAKE: usize = 4;

/// Which refaulting pages enter the clock. The others go on probation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Admission {
    /// All, which is plain CLOCK.
    Always,
    /// All but those of a loop, which will not be needed before the rest of it.
    UnlessReplayed,
    /// Only those that came back while the page under the hand went unused, as in LIRS.
    IfHotter,
}

#[derive(Clone, Copy, Default)]
struct History {
    /// When the page was last loaded; 0 if never.
    loaded: u64,
    failed_probation: bool,
}

pub(super) struct ProbationClock {
    pub admission: Admission,
    ring: List<Frame>,
    /// When each page entered the ring, or the hand last found it used.
    stamps: Table<Frame, u64>,
    /// The first half of probation. The uses that belong to the fault happen here, unseen.
    settling: List<Frame>,
    /// The second half, where the bit is clear and a use leads into the ring.
    on_trial: List<Frame>,
    histories: Table<Page, History>,
    replay: Replay,
    pardons: usize,
    /// In loads.
    now: u64,
}

fn half_of_probation(frames: &Frames) -> usize {
    (frames.capacity() / FRAMES_PER_PROBATION).max(1)
}

impl ProbationClock {
    pub fn new(admission: Admission, replay: Replay) -> Self {
        Self {
            admission,
            ring: List::default(),
            stamps: Table::default(),
            settling: List::default(),
            on_trial: List::default(),
            histories: Table::default(),
            replay,
            pardons: 0,
            now: 0,
        }
    }

    pub fn load(&mut self, frames: &mut Frames, frame: Frame) {
        self.now += 1;
        let fresh = History { loaded: self.now, failed_probation: false };
        let history = std::mem::replace(self.histories.at(frames.page(frame)), fresh);
        if history.loaded == 0 || self.admits(frames, history) {
            return self.enter_ring(frame);
        }
        self.settling.push_newest(frame);
        while self.settling.len() > half_of_probation(frames) {
            let settled = self.settling.pop_oldest().expect("the queue is not empty");
            frames.clear_referenced(settled);
            self.on_trial.push_newest(settled);
        }
    }

    pub fn evict(&mut self, frames: &mut Frames) -> Frame {
        // A queue that no page joins any more must not keep its frames.
        if let Some(frame) = self.on_trial.oldest().or(self.settling.oldest())
            && self.now - self.histories.get(frames.page(frame)).loaded > frames.capacity() as u64
        {
            self.remove(frame);
            self.enter_ring(frame);
        }
        while self.on_trial.len() > half_of_probation(frames) {
            let frame = self.on_trial.pop_oldest().expect("the queue is not empty");
            if frames.clear_referenced(frame) {
                self.enter_ring(frame);
                continue;
            }
            // The hand moves on to an unused page, with which those that return are compared.
            if let Some(hand) = self.hand().filter(|&hand| frames.clear_referenced(hand)) {
                self.enter_ring(hand);
            }
            self.histories.at(frames.page(frame)).failed_probation = true;
            return frames
                .explained(frame, |_| "it came back on probation, and was not used again in time");
        }
        while let Some(frame) = self.ring.pop_oldest() {
            if !frames.clear_referenced(frame) {
                let reason = "no probation has run out, and it is the first page from the hand \
                              whose bit was clear";
                return frames.explained(frame, |_| reason);
            }
            self.enter_ring(frame);
        }
        let victim = self.on_trial.pop_oldest().or_else(|| self.settling.pop_oldest());
        frames.explained(
            victim.expect("a frame is in use"),
            |_| "all pages are on probation, and it has been so longest",
        )
    }

    pub fn remove(&mut self, frame: Frame) {
        _ = self.ring.remove(frame) || self.settling.remove(frame) || self.on_trial.remove(frame);
    }

    pub fn forget(&mut self, page: Page) {
        *self.histories.at(page) = History::default();
    }

    pub fn hand(&self) -> Option<Frame> {
        self.ring.oldest()
    }

    pub fn is_on_probation(&self, frame: Frame) -> bool {
        !self.ring.contains(frame)
    }

    fn enter_ring(&mut self, frame: Frame) {
        *self.stamps.at(frame) = self.now;
        self.ring.renew(frame);
    }

    fn admits(&mut self, frames: &Frames, history: History) -> bool {
        let is_replayed = self.replay.is_continued_by(history.loaded, frames.capacity());
        let is_colder =
            |hand| !frames.is_referenced(hand) && self.stamps.get(hand) < history.loaded;
        let is_hotter = self.hand().is_some_and(is_colder);
        if history.failed_probation && is_hotter {
            self.pardons = frames.capacity().min(self.pardons + PARDONS_PER_MISTAKE);
        }
        match self.admission {
            Admission::Always => true,
            Admission::UnlessReplayed if is_replayed && self.pardons > 0 => {
                self.pardons -= 1;
                true
            }
            Admission::UnlessReplayed => !is_replayed,
            Admission::IfHotter => is_hotter,
        }
    }
}
