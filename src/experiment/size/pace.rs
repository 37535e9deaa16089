//! The budget of faults that watching a program may have cost so far.
//!
//! It grows with the program's processor time. Wall-clock time would also grow while a busy machine
//! keeps the program waiting, and a program that only faults would seem to make progress.

use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_gettime};
use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use super::probe::FaultTimes;
use crate::machine::space::SpaceId;

/// A program is taken to run at least this long, in seconds.
const HEAD_START: f64 = 0.15;
/// The default overhead, up to a program of `SMALL` pages. A sampled page of a larger one stands for
/// more pages, so the same slowdowns are seen with fewer faults, and it gets less in proportion.
const DEFAULT_OVERHEAD: f64 = 0.4;
const SMALL: f64 = 32_768.0;
const LEAST_OVERHEAD: f64 = 0.02;

pub(super) struct Pace {
    /// `None` for the default.
    overhead: Option<f64>,
    /// The program's own seconds so far, and the seconds that watching may have added to them.
    own: f64,
    allowed: f64,
    fault: FaultTimes,
    started: Instant,
    /// The clock of each space's process, and its last reading.
    clocks: FxHashMap<SpaceId, (ClockId, Duration)>,
    processor: Duration,
}

impl Pace {
    pub fn new(overhead: Option<f64>, fault: FaultTimes) -> Self {
        Self {
            overhead,
            own: 0.0,
            allowed: 0.0,
            fault,
            started: Instant::now(),
            clocks: FxHashMap::default(),
            processor: Duration::ZERO,
        }
    }

    pub fn add(&mut self, space: SpaceId, process: Pid) {
        let read = |clock| Ok((clock, clock_gettime(clock)?.into()));
        self.clocks
            .extend(ClockId::pid_cpu_clock_id(process).and_then(read).map(|clock| (space, clock)));
    }

    pub fn remove(&mut self, space: SpaceId) {
        self.processor += self.clocks.remove(&space).as_mut().map_or(Duration::ZERO, advance);
    }

    /// How many faults the watching may have cost by now. `spent` is how many it has cost, and
    /// `pages` the most that the program has had.
    pub fn allowed(&mut self, spent: f64, pages: u64) -> f64 {
        self.processor += self.clocks.values_mut().map(advance).sum::<Duration>();
        let computing = self.processor.as_secs_f64() - spent * self.fault.inside;
        // The wall-clock time limits the budget of a program with several threads. Only half of the
        // faults' measured cost is subtracted, since its error would soon outweigh the program's
        // own time.
        let unstalled =
            self.started.elapsed().as_secs_f64() - spent * self.fault.of_watching() / 2.0;
        let own = self.own.max(HEAD_START + computing.min(unstalled).max(0.0));
        let by_size =
            (DEFAULT_OVERHEAD * SMALL / pages as f64).clamp(LEAST_OVERHEAD, DEFAULT_OVERHEAD);
        self.allowed +=
            self.overhead.unwrap_or(by_size) * (own - std::mem::replace(&mut self.own, own));
        self.allowed / self.fault.of_watching()
    }
}

fn advance((clock, last): &mut (ClockId, Duration)) -> Duration {
    let now = clock_gettime(*clock).map_or(*last, Duration::from);
    now.saturating_sub(std::mem::replace(last, now))
}
