//! The one shape in which `run`, `compare`, `mix`, `sim` and `status` give their results.

mod check;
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
#[serde(default, remote = "Self")]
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
    /// Under `ws`, the mean number of resident pages.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mean_resident: Option<f64>,
    #[serde(flatten)]
    pub simulated: super::simulated::Simulated,
    #[serde(flatten)]
    pub sharing: super::pool::Sharing,
    #[serde(flatten)]
    pub live: Option<live::Live>,
    pub jobs: Vec<JobEntry>,
}

impl Serialize for Entry {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

/// Whatever reads a result checks it.
impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let entry = Self::deserialize(deserializer)?;
        check::entry(&entry).map(|()| entry).map_err(serde::de::Error::custom)
    }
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

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    /// Whether all of `old` is in `new`.
    fn is_kept(new: &Value, old: &Value) -> bool {
        match (new, old) {
            (Value::Object(new), Value::Object(old)) => {
                old.iter().all(|(name, old)| new.get(name).is_some_and(|new| is_kept(new, old)))
            }
            (Value::Array(new), Value::Array(old)) => {
                new.len() == old.len() && new.iter().zip(old).all(|(new, old)| is_kept(new, old))
            }
            (Value::Number(new), Value::Number(old)) if old.is_f64() => {
                new.as_f64().map(|new| new as f32) == old.as_f64().map(|old| old as f32)
            }
            _ => new == old,
        }
    }

    #[test]
    fn the_released_results_are_read_whole() {
        for name in ["run", "compare", "mix", "sim", "steps", "jobs", "status", "joined"] {
            let path = format!("{}/tests/release/files/{name}.json", env!("CARGO_MANIFEST_DIR"));
            let old: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
            let read = Results::deserialize(&old).unwrap();
            assert!(is_kept(&serde_json::json!(read.results), &old["results"]), "{name}");
        }
    }
}
