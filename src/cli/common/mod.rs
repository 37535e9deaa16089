//! What several commands share.

pub(super) mod approx;
pub(super) mod input;
#[cfg(target_os = "linux")]
pub(super) mod live;
#[cfg(target_os = "linux")]
pub(super) mod log;
pub(super) mod output;
pub(super) mod pictures;
pub(super) mod pool;
pub(super) mod results;
pub(super) mod sizes;
pub(super) mod values;
pub(super) mod workers;

/// The seed unless `--seed` gives another, so that runs repeat.
pub(super) const DEFAULT_SEED: u64 = 1;
