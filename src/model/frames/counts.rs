//! What the frame table counts.

use serde::{Deserialize, Serialize};

/// The counts of one job, or of all together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Counts {
    /// Faults on a page that had never been in memory.
    pub first_touches: u64,
    /// Faults on a page that had been evicted.
    pub refaults: u64,
    /// Touches that stopped the program although the page still held its frame.
    pub soft_faults: u64,
    pub evictions: u64,
    pub writebacks: u64,
    /// Pages loaded only because the kernel was about to need them.
    pub wired_loads: u64,
    /// Pages loaded by a prefetcher, and those of them that were used before they left.
    pub pages_fetched: u64,
    pub pages_used: u64,
    /// The most frames held at once.
    pub peak_resident: u64,
}

impl Counts {
    pub fn faults(&self) -> u64 {
        self.first_touches + self.refaults
    }

    /// Whether the time goes mostly (`stalled`, from 0 to 1) to fetching the same pages again.
    pub fn is_thrashing(&self, stalled: f64) -> bool {
        stalled > 0.5 && self.refaults > 4 * self.first_touches
    }

    /// Adds the events of `other`. Peaks do not add up.
    pub(super) fn add_events(&mut self, other: &Self) {
        self.first_touches += other.first_touches;
        self.refaults += other.refaults;
        self.soft_faults += other.soft_faults;
        self.evictions += other.evictions;
        self.writebacks += other.writebacks;
        self.wired_loads += other.wired_loads;
        self.pages_fetched += other.pages_fetched;
        self.pages_used += other.pages_used;
    }
}
