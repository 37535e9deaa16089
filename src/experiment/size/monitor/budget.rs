//! Keeps the cost of watching to a share of the run.

use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_gettime};

const MOST_GROWTH: u32 = 4;

/// A token bucket of processor time. Work may overdraw it, and the next must then wait.
pub(super) struct Budget {
    share: f64,
    /// In seconds, as is the balance.
    most: f64,
    balance: f64,
    updated: Instant,
    last_cost: Duration,
}

impl Budget {
    /// It starts with `most`, and regains `share` of the time that passes.
    pub fn new(share: f64, most: Duration) -> Self {
        let (last_cost, most) = (most / MOST_GROWTH, most.as_secs_f64());
        Self { share, most, balance: most, updated: Instant::now(), last_cost }
    }

    fn balance(&self) -> f64 {
        (self.balance + self.share * self.updated.elapsed().as_secs_f64()).min(self.most)
    }

    pub fn spend(&mut self, cost: Duration) {
        (self.balance, self.updated) = (self.balance() - cost.as_secs_f64(), Instant::now());
    }

    /// For work that costs about the same each time. A thread is also charged for interrupts, and
    /// for spinning on a lock whose holder a hypervisor has paused. One such outlier must not stop
    /// the work for long.
    pub fn spend_routine(&mut self, cost: Duration) {
        self.last_cost = cost.min(MOST_GROWTH * self.last_cost.max(Duration::from_micros(10)));
        self.spend(self.last_cost);
    }

    pub fn has_any(&self) -> bool {
        self.balance() > 0.0
    }

    /// Whether there is enough for work that could be put off.
    pub fn has_plenty(&self) -> bool {
        self.balance() > self.most * 0.6
    }

    /// How long it is until the debt is paid.
    pub fn debt(&self) -> Duration {
        Duration::from_secs_f64((-self.balance() / self.share).max(0.0))
    }
}

/// The processor time of this thread. Unlike the wall clock, it stands still while a busy machine
/// keeps upager waiting.
pub(super) fn own_time() -> Duration {
    clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).map(Duration::from).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_outlier_makes_no_debt_but_a_lasting_rise_does() {
        let mut budget = Budget::new(0.025, Duration::from_millis(10));
        budget.spend_routine(Duration::from_micros(100));
        budget.spend_routine(Duration::from_secs(100));
        assert!(budget.has_any());
        (0..12).for_each(|_| budget.spend_routine(Duration::from_secs(100)));
        assert!(budget.debt() > Duration::from_secs(4000));
    }
}
