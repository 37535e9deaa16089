//! When the pager next does each of its chores.

use std::time::{Duration, Instant};

#[derive(Default)]
pub(super) struct Timers {
    pub sample: Option<Instant>,
    /// How often the jobs have been sampled.
    pub rounds: u64,
    pub tick: Option<Instant>,
    pub review: Option<Instant>,
    /// The time from the last review to the next.
    pub pause: Duration,
}

impl Timers {
    pub fn next(&self) -> Option<Instant> {
        [self.sample, self.tick, self.review].into_iter().flatten().min()
    }
}

/// Returns whether the timer is due, and if so clears it.
pub(super) fn is_due(timer: &mut Option<Instant>, now: Instant) -> bool {
    timer.take_if(|deadline| *deadline <= now).is_some()
}
