//! What `size` and `curve --approx` write: estimated curves, and the answer for a program.

mod text;

use serde::{Deserialize, Serialize};

pub(crate) use text::{answer, confirmation, enough, notes, render, table};

pub(crate) use crate::analysis::curve::estimated::shape::*;
use crate::experiment::size::{Object, Peak};
use crate::report::result::SCHEMA;

/// A file or a piece of shared memory is named from this size on, and at most so many.
const LEAST_NAMED: u64 = 8 << 20;
const MOST_NAMED: usize = 3;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Estimates {
    pub schema: u32,
    /// `None` for traces.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<Summary>,
    pub curves: Vec<EstimatedCurve>,
}

impl Estimates {
    pub fn new(size: Option<Summary>, curves: Vec<EstimatedCurve>) -> Self {
        Self { schema: SCHEMA, size, curves }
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
    /// Then the answer is its peak.
    pub is_too_small: bool,
    /// Of a command.
    pub exit_code: Option<i32>,
    /// With `--metric`, while it was watched.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metric: Option<f64>,
    /// Of a running process.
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

impl Summary {
    pub fn new(curve: &EstimatedCurve, peak: &Peak) -> Self {
        let mut large =
            Vec::from_iter(peak.objects().filter(|object| object.mapped >= LEAST_NAMED));
        large.sort_by_key(|object| {
            std::cmp::Reverse((object.mapped + object.resident, &object.name))
        });
        let mapping = |&Object { ref name, mapped, resident, .. }| Mapping {
            name: name.clone(),
            mapped,
            resident,
        };
        let covered = if curve.method == Method::WorkingSet { 3 } else { 1 };
        let kinds = peak.kinds;
        Self {
            policy: curve.policy.clone(),
            frames: curve.answer.size.frames,
            low: curve.answer.frames_low,
            high: curve.answer.frames_high,
            seen_from: curve.seen_from,
            peak: Kinds { private: kinds.private, shared: kinds.shared, files: kinds.files },
            covers: ["private", "shared", "files"][..covered]
                .iter()
                .map(|&kind| kind.into())
                .collect(),
            mappings: large.into_iter().take(MOST_NAMED).map(mapping).collect(),
            ..Self::default()
        }
    }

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
