//! A result, and each of its jobs.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::figures::{Details, Function, Live};
use super::repeat::{Repeat, Run};
use super::sharing::{JobSharing, Sharing};
use super::simulated::Simulated;
use crate::model::frames::Counts;
use crate::model::page::USUAL_PAGE_SIZE;
use crate::model::simulator::Step;

/// The largest count that a stored result may have. It is far beyond any run, and small enough to
/// be summed over jobs or turned into bytes.
const MOST: u64 = 1 << 50;
const MOST_JOBS: usize = 1 << 12;
/// The longest name of a policy or an allocation, which tables repeat in every row.
const LONGEST_NAME: usize = 1 << 14;

/// One trace or command, under one policy, size and allocation.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, remote = "Self")]
pub(crate) struct Entry {
    pub policy: String,
    /// Empty in the results of releases that had no prefetchers.
    pub prefetch: String,
    pub frames: u64,
    /// In a live run, the bytes of a page. Releases that left it out had the usual ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub page_size: Option<u64>,
    /// In `compare`: the cap, as a share of the pages that the program touches.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub share: Option<f64>,
    pub allocation: String,
    /// `None` in a simulation.
    pub sampler: Option<String>,
    pub exact: bool,
    /// Why the count is not exact.
    pub inexact_because: Vec<String>,
    pub faults: u64,
    #[serde(flatten)]
    pub counts: Counts,
    #[serde(flatten)]
    pub fetches: Fetches,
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
    pub repeat: Option<Repeat>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<Step>,
    /// Under `ws`, the mean number of resident pages.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mean_resident: Option<f64>,
    #[serde(flatten)]
    pub simulated: Simulated,
    #[serde(flatten)]
    pub sharing: Sharing,
    #[serde(flatten)]
    pub live: Option<Live>,
    pub jobs: Vec<JobEntry>,
}

fn prefetcher(prefetch: &str) -> Option<&str> {
    Some(prefetch).filter(|name| !["", "none"].contains(name))
}

/// The policy, and the prefetcher if there is one.
pub(crate) fn method(policy: &str, prefetch: &str) -> String {
    Vec::from_iter([policy].into_iter().chain(prefetcher(prefetch))).join(" + ")
}

/// How well a prefetcher has done, where that is known.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Fetches {
    /// The share of the fetched pages that were used.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub accuracy: Option<f64>,
    /// Those pages, as a share of themselves and the faults that were left.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coverage: Option<f64>,
    /// Whether a page counts as used because its run went on beyond it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub uses_are_inferred: bool,
}

impl Fetches {
    pub fn of(counts: &Counts, uses_are_inferred: bool) -> Self {
        let used = counts.pages_used as f64;
        match counts.pages_fetched {
            0 => Self::default(),
            fetched => Self {
                accuracy: Some(used / fetched as f64),
                coverage: Some(used / (used + counts.faults() as f64).max(1.0)),
                uses_are_inferred,
            },
        }
    }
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
        match entry.absurd_field() {
            Some(field) => Err(serde::de::Error::custom(format!("no run can give this `{field}`"))),
            None => Ok(entry),
        }
    }
}

impl Entry {
    /// Empty, but for the version and the arguments of this upager.
    pub fn stamped() -> Self {
        let arguments = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into());
        let version = env!("CARGO_PKG_VERSION").into();
        Self { prefetch: "none".into(), version, arguments: arguments.collect(), ..Self::default() }
    }

    /// The entry of the first run, with the means of all. There must be at least one.
    pub fn of_runs(runs: Vec<Self>) -> Self {
        let repeat = runs.get(1).and_then(|_| Repeat::of(runs.iter().map(Self::as_run).collect()));
        let mut runs = runs.into_iter();
        let mut entry = Self { repeat, ..runs.next().expect("there is a run") };
        for run in runs {
            if entry.exact && !run.exact {
                (entry.exact, entry.inexact_because) = (false, run.inexact_because);
            }
            if let Some((live, other)) = entry.live.as_mut().zip(run.live) {
                live.same_output = live.same_output.into_iter().chain(other.same_output).min();
            }
        }
        entry
    }

    fn as_run(&self) -> Run {
        let mut figures = self.fields();
        figures.retain(|_, value| value.is_number() || value.is_boolean());
        serde_json::from_value(figures.into()).expect("a result has the fields of a run")
    }

    /// Its JSON, and beside that the nested figures that a table shows.
    pub fn fields(&self) -> Map<String, Value> {
        let Value::Object(mut fields) = json!(self) else { unreachable!("it is a struct") };
        if let [job] = &self.jobs[..] {
            fields.insert("exit_code".into(), json!(job.exit_code));
        }
        if let Some(latency) = self.live.as_ref().map(|live| live.figures.fault_latency_us) {
            fields.insert("latency_p50_us".into(), json!(latency.p50));
            fields.insert("latency_p99_us".into(), json!(latency.p99));
        }
        fields
    }

    /// The trace, or else the commands.
    pub fn subject(&self) -> String {
        let names =
            || self.jobs.iter().map(|job| job.name.as_str()).collect::<Vec<_>>().join(" + ");
        self.trace.clone().unwrap_or_else(names)
    }

    /// The bytes of so many pages.
    pub fn bytes_of(&self, pages: u64) -> u64 {
        pages.saturating_mul(self.page_size.unwrap_or(USUAL_PAGE_SIZE as u64))
    }

    pub fn cap_in_bytes(&self) -> u64 {
        self.bytes_of(self.frames)
    }

    pub fn prefetcher(&self) -> Option<&str> {
        prefetcher(&self.prefetch)
    }

    pub fn method(&self) -> String {
        method(&self.policy, &self.prefetch)
    }

    pub fn mean_faults(&self) -> f64 {
        self.repeat.as_ref().map_or(self.faults as f64, |repeat| repeat.faults.mean)
    }

    pub fn mean_writebacks(&self) -> f64 {
        self.repeat.as_ref().map_or(self.counts.writebacks as f64, |repeat| repeat.writebacks.mean)
    }

    pub fn mean_seconds(&self) -> f64 {
        self.repeat.as_ref().map_or(self.seconds, |repeat| repeat.seconds.mean)
    }

    /// The mean of the field `name`, whose value in the first run is `first`. `None` if the other
    /// runs' values were not stored.
    pub fn mean_of(&self, name: &str, first: Option<f64>) -> Option<f64> {
        self.repeat.as_ref().map_or(first, |repeat| repeat.mean_of(name))
    }

    pub fn mean_hit_rate(&self) -> Option<f64> {
        match (&self.repeat, self.references) {
            (Some(repeat), Some(length @ 1..)) => Some(1.0 - repeat.faults.mean / length as f64),
            _ => self.hit_rate,
        }
    }

    /// A field whose value would overflow, or take unbounded memory, when a report is drawn.
    fn absurd_field(&self) -> Option<&'static str> {
        let frames = self.steps.first().map_or(0, |step| step.frames.len());
        let could_write = |step: &Step| step.writebacks <= (step.victims.len() + frames) as u64;
        let rules = [
            ("policy", self.policy.len() <= LONGEST_NAME),
            ("prefetch", self.prefetch.len() <= LONGEST_NAME),
            ("allocation", self.allocation.len() <= LONGEST_NAME),
            ("frames", self.frames <= MOST && self.jobs.iter().all(|job| job.frames <= MOST)),
            ("page_size", self.page_size.is_none_or(|size| (1..=1 << 30).contains(&size))),
            ("peak_resident", self.counts.peak_resident <= MOST),
            ("cpu_use", self.sharing.cpu_use.is_none_or(|share| (0.0..=1.001).contains(&share))),
            ("writebacks", self.steps.iter().all(could_write)),
            ("steps", self.steps.iter().all(|step| step.frames.len() == frames)),
            ("jobs", self.jobs.len() <= MOST_JOBS),
            ("suspensions", self.jobs.iter().all(|job| job.suspensions <= MOST)),
        ];
        rules.iter().find(|(_, holds)| !holds).map(|&(field, _)| field)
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
    pub details: Details,
    /// With `--profile`: the functions that faulted, from the most faults down.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub functions: Vec<Function>,
    #[serde(flatten)]
    pub sharing: JobSharing,
}
