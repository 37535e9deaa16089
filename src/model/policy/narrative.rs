//! What `sim --steps` keeps beside the frames, so that a policy can say why it chose its victim.

use std::fmt;

use super::collections::Table;
use crate::model::page::{Frame, Page};
use crate::model::words::count;

/// A column of the table of steps. The first reference is at time 1, and preloading ends at 0.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Time(pub i64);

impl fmt::Display for Time {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            ..=0 => write!(out, "before the start"),
            time => write!(out, "at time {time}"),
        }
    }
}

#[derive(Debug, Default)]
pub struct Narrative {
    preloaded: u64,
    /// The references that are over, with those that preload.
    references: u64,
    /// When the page in each frame was loaded, and when it was last used.
    times: Table<Frame, (Time, Time)>,
    /// Each completes the sentence "This page goes because …".
    reasons: Vec<(Page, String)>,
}

impl Narrative {
    pub(super) fn new(preloaded: u64) -> Self {
        Self { preloaded, ..Self::default() }
    }

    /// The time of the trace's `nth` reference, counted from 1.
    pub(super) fn time_of(&self, nth: u64) -> Time {
        Time(nth as i64 - self.preloaded as i64)
    }

    fn now(&self) -> Time {
        self.time_of(self.references + 1)
    }

    pub(super) fn loaded(&self, frame: Frame) -> Time {
        self.times.get(frame).0
    }

    pub(super) fn used(&self, frame: Frame) -> Time {
        self.times.get(frame).1
    }

    #[cold]
    pub(super) fn note_load(&mut self, frame: Frame) {
        *self.times.at(frame) = (self.now(), self.now());
    }

    pub(super) fn note_reason(&mut self, victim: Page, reason: String) {
        self.reasons.push((victim, reason));
    }

    /// A reference is over, and its page is in `frame` if it has stayed. Returns the reasons that
    /// were given meanwhile.
    pub(crate) fn end_reference(&mut self, frame: Option<Frame>) -> Vec<(Page, String)> {
        if let Some(frame) = frame {
            self.times.at(frame).1 = self.now();
        }
        self.references += 1;
        std::mem::take(&mut self.reasons)
    }
}

/// The reason of a policy whose hand spares each page whose `bit` is set, and clears it.
pub(super) fn of_hand(spared: usize, frames: usize, bit: &str) -> String {
    match spared {
        0 => format!("the hand was on it, and its {bit} was clear"),
        _ if spared >= frames => {
            format!("every {bit} was set, so the hand cleared them all and came back to it")
        }
        _ => format!(
            "the hand gave {} a second chance, and then found this one's {bit} clear",
            count(spared as u64, "page")
        ),
    }
}
