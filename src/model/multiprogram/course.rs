//! What each job held in the course of a simulation, at even steps however long that runs.

use serde::{Deserialize, Serialize};

/// With this many moments, every other one is dropped.
const MOST_MOMENTS: usize = 160;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Moment {
    /// In references.
    pub time: u64,
    /// For each job.
    pub frames: Vec<u64>,
}

#[derive(Default)]
pub(super) struct Course {
    pub moments: Vec<Moment>,
    /// The time between two moments is 2 to this power, or more.
    doublings: u32,
}

impl Course {
    pub fn offer(&mut self, time: u64, frames: impl FnOnce() -> Vec<u64>) {
        if self
            .moments
            .last()
            .is_none_or(|last| last.time >> self.doublings < time >> self.doublings)
        {
            self.moments.push(Moment { time, frames: frames() });
        }
        while self.moments.len() >= MOST_MOMENTS {
            self.doublings += 1;
            self.moments.dedup_by_key(|moment| moment.time >> self.doublings);
        }
    }
}
