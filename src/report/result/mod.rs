//! The one shape in which `run`, `compare`, `mix`, `sim` and `status` give their results.

pub(crate) mod kernel;
pub(crate) mod live;

use serde::{Deserialize, Serialize};

use crate::memory::Counts;

/// The version of the JSON. Fields may be added without changing it.
pub(crate) const SCHEMA: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Results {
    pub schema: u32,
    pub results: Vec<Entry>,
}

impl Results {
    pub fn new(results: Vec<Entry>) -> Self {
        Self { schema: SCHEMA, results }
    }
}

/// One trace or command, under one policy, size and allocation.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Entry {
    pub policy: String,
    pub frames: u64,
    pub allocation: String,
    /// `None` in a simulation.
    pub sampler: Option<String>,
    pub exact: bool,
    /// Why the count is not exact.
    pub inexact_because: Vec<String>,
    pub faults: u64,
    #[serde(flatten)]
    pub counts: Counts,
    pub overdraft: u64,
    pub references: Option<u64>,
    pub hit_rate: Option<f64>,
    pub optimal_faults: Option<u64>,
    pub seconds: f64,
    pub seed: u64,
    /// The version of upager.
    pub version: String,
    /// upager's own arguments.
    pub arguments: Vec<String>,
    /// The trace of a simulation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<String>,
    /// Distinct pages, where they are known.
    pub pages: Option<u64>,
    pub ratio_to_optimal: Option<f64>,
    /// With `--repeat`: all runs. The other fields are those of the first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub repeat: Option<super::repeat::Repeat>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<super::steps::Step>,
    #[serde(flatten)]
    pub sharing: super::pool::Sharing,
    #[serde(flatten)]
    pub live: Option<live::Live>,
    pub jobs: Vec<JobEntry>,
}

impl Entry {
    /// Empty, but for the version and the arguments of this upager.
    pub fn stamped() -> Self {
        let arguments = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into());
        let version = env!("CARGO_PKG_VERSION").into();
        Self { version, arguments: arguments.collect(), ..Self::default() }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct JobEntry {
    /// The command, or the trace.
    pub name: String,
    pub exit_code: Option<i32>,
    pub faults: u64,
    pub frames: u64,
    #[serde(flatten)]
    pub counts: Counts,
    pub suspensions: u64,
    #[serde(flatten)]
    pub details: crate::pager::Details,
    /// With `--profile`: the most faults first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub functions: Vec<crate::experiment::FunctionFaults>,
    #[serde(flatten)]
    pub sharing: super::pool::JobSharing,
}
