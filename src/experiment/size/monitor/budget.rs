//! Keeps the cost of watching to a share of the run.

use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_gettime};

/// A token bucket of processor time. Work may overdraw it, and the next must then wait.
pub(super) struct Budget {
    share: f64,
    /// In seconds, as is the balance.
    most: f64,
    balance: f64,
    updated: Instant,
}

impl Budget {
    /// It starts with `most`, and regains `share` of the time that passes.
    pub fn new(share: f64, most: Duration) -> Self {
        let most = most.as_secs_f64();
        Self { share, most, balance: most, updated: Instant::now() }
    }

    fn balance(&self) -> f64 {
        (self.balance + self.share * self.updated.elapsed().as_secs_f64()).min(self.most)
    }

    pub fn spend(&mut self, cost: Duration) {
        (self.balance, self.updated) = (self.balance() - cost.as_secs_f64(), Instant::now());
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
