//! What `curve` and `size` find.

use serde::{Deserialize, Serialize};

use super::SCHEMA;
use super::findings::{Anomaly, Findings};
use super::limit::Footprint;
use super::profile::MemoryProfile;
use crate::model::curve::Curve;

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Curves {
    pub schema: u32,
    /// Present if a program was watched.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<Summary>,
    pub curves: Vec<Curve>,
    #[serde(flatten)]
    pub findings: Findings,
}

impl Curves {
    pub fn new(size: Option<Summary>, curves: Vec<Curve>) -> Self {
        let anomalies = curves.iter().flat_map(Anomaly::in_curve).collect();
        Self {
            schema: SCHEMA,
            size,
            curves,
            findings: Findings { anomalies, ..Findings::default() },
        }
    }
}

/// What `size` answers. Sizes are in frames.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Summary {
    /// The command or the process.
    pub name: String,
    #[serde(flatten)]
    pub footprint: Footprint,
    /// Whether the answer is the limit. If not, it is the memory with swap, under `policy`.
    pub is_limit: bool,
    pub policy: String,
    pub frames: u64,
    /// The 95% interval. It starts at 0 if sizes that were not seen might do.
    pub low: u64,
    pub high: u64,
    pub seen_from: u64,
    /// The kinds of memory that the curve is about.
    pub covers: Vec<String>,
    /// With `--repeat`, the answer of each run. All else is of the run with the largest.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub runs: Vec<u64>,
    /// The program was too small to sample, so the answer is its peak.
    pub is_too_small: bool,
    /// The exit status, for a command that upager started.
    pub exit_code: Option<i32>,
    /// What `--metric` found in the load's output.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metric: Option<f64>,
    /// Only for a running process: whether its use of memory was steady.
    pub steady: Option<bool>,
    pub confirmed: Option<Confirmed>,
    /// With `--profile`: the code that holds the memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile: Option<MemoryProfile>,
    /// What casts doubt on the answer.
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Check {
    /// Under upager's own pager, with the answer as its cap.
    #[default]
    Pager,
    /// In a cgroup without swap, under the limit.
    Cgroup,
    /// A second run with no limit, to see that it stays below.
    SecondRun,
}

/// A further run that has put the answer to the test. Only the pager counts faults.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Confirmed {
    pub by: Check,
    /// In bytes, where the limit was tested.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub peak: Option<u64>,
    pub faults: u64,
    pub first_touches: u64,
    pub refaults: u64,
    pub writebacks: u64,
    pub seconds: f64,
    /// What `--metric` found in the load's output.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metric: Option<f64>,
}

impl Summary {
    /// The answer is the limit.
    pub fn of_limit(name: String, footprint: Footprint) -> Self {
        let frames = footprint.limit / footprint.page_size();
        Self {
            name,
            footprint,
            is_limit: true,
            frames,
            low: frames,
            high: frames,
            ..Self::default()
        }
    }

    /// The answer is that of `curve`, which covers these kinds of memory.
    pub fn of_curve(curve: &Curve, covers: &[&str], footprint: Footprint) -> Self {
        let mut summary = Self {
            name: curve.name.clone(),
            footprint,
            policy: curve.policy.clone(),
            seen_from: curve.seen_from.unwrap_or(0),
            covers: covers.iter().map(|&kind| kind.into()).collect(),
            ..Self::default()
        };
        [summary.frames, summary.low, summary.high] = summary.within_limit(curve.enough());
        summary
    }

    /// A cap counts some pages that Linux does not, but swap never makes a job need more.
    pub fn within_limit(&self, frames: [u64; 3]) -> [u64; 3] {
        let limit = Some(self.footprint.limit / self.footprint.page_size()).filter(|&it| it > 0);
        frames.map(|frames| limit.map_or(frames, |limit| frames.min(limit)))
    }

    /// The answer in bytes.
    pub fn answer(&self) -> u64 {
        self.frames.saturating_mul(self.footprint.page_size())
    }

    pub fn covers_all(&self) -> bool {
        self.has_covered("files")
    }

    pub fn has_covered(&self, kind: &str) -> bool {
        self.covers.iter().any(|it| it == kind)
    }

    /// The peak of the memory that a command's curve covers, in bytes: private, and perhaps shared.
    pub fn covered_peak(&self) -> u64 {
        let peak = self.footprint.peak;
        peak.private.saturating_add(if self.has_covered("shared") { peak.shared } else { 0 })
    }
}
