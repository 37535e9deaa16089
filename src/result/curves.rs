//! What `curve` and `size` find.

use serde::{Deserialize, Serialize};

use super::SCHEMA;
use super::findings::{Anomaly, Findings};
use crate::model::curve::Curve;

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Curves {
    pub schema: u32,
    /// Present if a program was sampled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<Summary>,
    pub curves: Vec<Curve>,
    #[serde(flatten)]
    pub findings: Findings,
}

impl Curves {
    pub fn new(size: Option<Summary>, curves: Vec<Curve>) -> Self {
        let anomalies = curves.iter().flat_map(Anomaly::in_curve).collect();
        Self { schema: SCHEMA, size, curves, findings: Findings { anomalies, means: Vec::new() } }
    }
}

/// The answer for the first policy. Sizes are in frames.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Summary {
    pub policy: String,
    pub frames: u64,
    /// The 95% interval. It starts at 0 if sizes that were not seen might do.
    pub low: u64,
    pub high: u64,
    pub seen_from: u64,
    pub peak: Kinds,
    /// The kinds of memory that the curve is about.
    pub covers: Vec<String>,
    /// The largest files and pieces of shared memory that were mapped.
    pub mappings: Vec<Mapping>,
    /// The program was too small to sample, so the answer is its peak.
    pub is_too_small: bool,
    /// Only for a command that upager started.
    pub exit_code: Option<i32>,
    /// With `--metric`, while it was watched.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metric: Option<f64>,
    /// Only for a running process: whether its use of memory was steady.
    pub steady: Option<bool>,
    pub confirmed: Option<Confirmed>,
    /// What casts doubt on the answer.
    pub warnings: Vec<String>,
}

/// In bytes.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Kinds {
    pub private: u64,
    pub shared: u64,
    pub files: u64,
}

/// In bytes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Mapping {
    pub name: String,
    pub mapped: u64,
    pub resident: u64,
}

/// A live run with the answer as its cap.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Confirmed {
    pub faults: u64,
    pub first_touches: u64,
    pub refaults: u64,
    pub writebacks: u64,
    pub seconds: f64,
    /// With `--metric`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metric: Option<f64>,
}

impl Kinds {
    pub fn total(self) -> u64 {
        self.private + self.shared + self.files
    }

    pub fn max(self, other: Self) -> Self {
        self.zip(other, u64::max)
    }

    pub fn zip(self, other: Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        Self {
            private: combine(self.private, other.private),
            shared: combine(self.shared, other.shared),
            files: combine(self.files, other.files),
        }
    }
}

impl Summary {
    pub fn covers_all(&self) -> bool {
        self.has_covered("files")
    }

    pub fn has_covered(&self, kind: &str) -> bool {
        self.covers.iter().any(|it| it == kind)
    }

    /// Of the kinds that a command's curve is about, in bytes.
    pub fn covered_peak(&self) -> u64 {
        self.peak.private + if self.has_covered("shared") { self.peak.shared } else { 0 }
    }
}
