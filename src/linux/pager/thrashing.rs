//! The jobs' own running time, and a watch for thrashing.

use std::time::{Duration, Instant};

use nix::time::ClockId;
use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use crate::model::frames::Counts;

/// Thrashing is judged over this long.
const PERIOD: Duration = Duration::from_secs(1);
/// About the least that a refault and a soft fault stall a program.
const REFAULT_COST: Duration = Duration::from_micros(25);
const SOFT_FAULT_COST: Duration = Duration::from_micros(10);

/// The processor time of a job's processes.
#[derive(Default)]
pub(super) struct OwnClock {
    pub total: Duration,
    /// What each process's clock said last. An entry outlives an exec, as the clock does.
    readings: FxHashMap<Pid, Duration>,
}

impl OwnClock {
    pub fn add(&mut self, process: Pid) {
        self.readings.entry(process).or_default();
    }

    /// Returns how far the process's clock has advanced.
    pub fn read(&mut self, process: Pid) -> Duration {
        let Ok(now) = ClockId::pid_cpu_clock_id(process).and_then(ClockId::now) else {
            self.readings.remove(&process);
            return Duration::ZERO;
        };
        let last = self.readings.insert(process, now.into()).unwrap_or_default();
        let passed = Duration::from(now).saturating_sub(last);
        self.total += passed;
        passed
    }

    pub fn read_all(&mut self) -> Duration {
        let processes = Vec::from_iter(self.readings.keys().copied());
        processes.into_iter().map(|process| self.read(process)).sum()
    }
}

/// Compares the stalls with the jobs' processor time, so that a busy machine does not change the
/// verdict. Soft faults add to that time, so they must be among the stalls too.
pub(super) fn is_thrashing(counts: &Counts, own_time: Duration) -> bool {
    let stalled = REFAULT_COST.as_secs_f64() * counts.refaults as f64
        + SOFT_FAULT_COST.as_secs_f64() * counts.soft_faults as f64;
    counts.is_thrashing(stalled / (stalled + own_time.as_secs_f64()))
}

#[derive(Default)]
pub(super) struct Pressure {
    /// The processor time of all jobs, including those that have left.
    pub own_time: Duration,
    /// Whether the pool thrashed in the last period.
    pub is_thrashing: bool,
    /// When this period began, with the counts and the own time then.
    period: Option<(Instant, Counts, Duration)>,
}

impl Pressure {
    pub fn judge(&mut self, now: Instant, counts: Counts) {
        let (since, before, own_time) = *self.period.get_or_insert((now, counts, self.own_time));
        if now - since < PERIOD {
            return;
        }
        let recent = Counts {
            first_touches: counts.first_touches.saturating_sub(before.first_touches),
            refaults: counts.refaults.saturating_sub(before.refaults),
            soft_faults: counts.soft_faults.saturating_sub(before.soft_faults),
            ..Counts::default()
        };
        let is_thrashing = is_thrashing(&recent, self.own_time - own_time);
        if is_thrashing && !self.is_thrashing {
            tracing::warn!("the jobs are thrashing");
        }
        (self.is_thrashing, self.period) = (is_thrashing, Some((now, counts, self.own_time)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_of_soft_faults_does_not_hide_thrashing() {
        let counts = Counts { first_touches: 2000, refaults: 60_000, ..Counts::default() };
        assert!(!is_thrashing(&counts, Duration::from_secs(2)));
        assert!(is_thrashing(&Counts { soft_faults: 400_000, ..counts }, Duration::from_secs(2)));
    }
}
