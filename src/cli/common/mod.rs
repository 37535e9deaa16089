//! What several commands share.

pub(super) mod input;
pub(super) mod live;
pub(super) mod output;
pub(super) mod progress;
pub(super) mod results;
pub(super) mod sizes;
pub(super) mod values;

/// The seed unless `--seed` gives another, so that runs repeat.
pub(super) const DEFAULT_SEED: u64 = 1;
