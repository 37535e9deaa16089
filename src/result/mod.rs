//! What an experiment found, as types. These types are the JSON, so a field that has been released
//! keeps its name and its meaning.

pub(crate) mod across;
pub(crate) mod curves;
mod entry;
pub(crate) mod figures;
pub(crate) mod findings;
pub(crate) mod limit;
pub(crate) mod profile;
mod repeat;
mod sharing;
pub(crate) mod simulated;
pub(crate) mod text;

use serde::{Deserialize, Serialize};

pub(crate) use entry::{Entry, Fetches, JobEntry, method};
pub(crate) use figures::{AgainstAlone, Details, Live};
pub(crate) use repeat::Estimate;
pub(crate) use sharing::{JobSharing, JobState, Sharing};

/// What `--policy` and a result call Linux's own reclaim.
pub(crate) const KERNEL: &str = "kernel";
/// The sampler of a result that was estimated and not run.
pub(crate) const ESTIMATED: &str = "approx";

/// The version of the JSON. Fields may be added without changing it.
pub(crate) const SCHEMA: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Results {
    pub schema: u32,
    pub results: Vec<Entry>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alone: Option<Alone>,
}

impl Results {
    pub fn new(results: Vec<Entry>) -> Self {
        Self { schema: SCHEMA, results, alone: None }
    }

    /// The results of several programs. Each entry has its own program's time alone.
    pub fn joined(programs: &[Self]) -> Self {
        match programs {
            [only] => only.clone(),
            _ => Self::new(programs.iter().flat_map(|it| it.results.clone()).collect()),
        }
    }
}

/// The command of `compare` without upager. With `--repeat`, means and their intervals.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Alone {
    /// The running time of the load, or else of the whole command. `None` if `--duration` ended it.
    pub seconds: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seconds_ci95: Option<f64>,
    pub metric: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metric_ci95: Option<f64>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mean_is_exact_only_if_every_run_is() {
        let exact = Entry { exact: true, faults: 3, ..Entry::default() };
        let inexact = Entry { inexact_because: vec!["why".into()], ..Entry::default() };
        let mean = Entry::of_runs(vec![exact, inexact]);
        assert_eq!((mean.faults, mean.exact, mean.inexact_because), (3, false, vec!["why".into()]));
    }
}
