//! A curve and what is read from it, as it goes into JSON.

use serde::{Deserialize, Serialize};

use crate::trace::Reading;

/// One policy on one trace. Sizes are in frames.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Curve {
    /// The trace, or the command.
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub read_as: Option<Reading>,
    pub policy: String,
    pub references: u64,
    pub pages: u64,
    pub first_touches: u64,
    /// In bytes.
    pub page_size: u64,
    /// Of a program: the most that was resident outside the curve, such as mapped files.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unpaged_bytes: Option<u64>,
    pub method: Method,
    pub exact: bool,
    pub inexact_because: Vec<String>,
    pub seed: u64,
    /// The window that the trace was recorded through, if that is more than a page. No smaller
    /// size was seen.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seen_from: Option<u64>,
    /// The size with the most lifetime per frame.
    pub knee: u64,
    /// The sizes between the ends where lifetime per frame peaks, the best first.
    pub inner_knees: Vec<u64>,
    /// What a fault costs, in references.
    pub fault_cost: f64,
    /// Whether the references are a program's, whose time is unknown: then the slowdowns are the
    /// textbook's model, and say nothing of that program.
    pub is_untimed: bool,
    /// The size with the least space-time.
    pub least_space_time: u64,
    pub answer: Answer,
    /// The sizes asked for, or a few that stand out.
    pub sizes: Vec<Size>,
    pub working_set: WorkingSet,
    /// Over more references, if the first is so short that it shows only its own length.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wider_working_set: Option<WorkingSet>,
    /// Neighbouring sizes of which the larger has more faults.
    #[serde(skip)]
    pub anomalies: Vec<[Point; 2]>,
    /// Whether the count stays at each point's until the next, rather than being unknown between.
    pub is_complete: bool,
    pub points: Vec<Point>,
    /// How many references have the stack distance 1, 2, …, up to the number of pages.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub characteristic_vector: Vec<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<Step>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Method {
    /// Stack distances, in one pass.
    #[default]
    Stack,
    /// A simulation at every size.
    Sweep,
    /// A simulation at some sizes.
    Sample,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Point {
    pub frames: u64,
    pub faults: u64,
}

/// All that is known of one size.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Size {
    pub frames: u64,
    pub faults: u64,
    pub refaults: u64,
    /// References per fault.
    pub lifetime: f64,
    pub space_time: f64,
    /// The running time, as a multiple of that with no refault.
    pub slowdown: f64,
    /// How many k-phases the string has, k being `frames`.
    pub phases: Option<u64>,
    /// The least and the most refaults that the window of the recording allows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bounds: Option<[u64; 2]>,
}

/// The smallest memory that meets the target, and half of it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Answer {
    /// In words, such as "refaults under 10% of first touches".
    pub target: String,
    #[serde(flatten)]
    pub size: Size,
    /// `None` if one frame is enough.
    pub half: Option<Size>,
    /// Whether the policy misses the target even with all the memory.
    pub is_out_of_reach: bool,
}

/// How many pages the last `delta` references touch.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct WorkingSet {
    pub delta: u64,
    pub mean: f64,
    pub peak: u64,
    /// At most a few hundred, evenly spaced.
    pub samples: Vec<WorkingSetSample>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct WorkingSetSample {
    /// How many references have been made.
    pub after: u64,
    pub pages: u64,
}

/// One reference, for `--steps`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Step {
    pub page: String,
    /// `None` for a first touch.
    pub distance: Option<u64>,
    /// After the reference, from the top down. An empty name is a free frame.
    pub stack: Vec<String>,
    /// In order of their names.
    pub working_set: Vec<String>,
    /// The sizes k, among those asked for, for which this reference starts a k-phase.
    pub starts_phase_for: Vec<u64>,
}

impl Curve {
    /// The one that is worth showing.
    pub fn telling_working_set(&self) -> &WorkingSet {
        self.wider_working_set.as_ref().unwrap_or(&self.working_set)
    }

    /// The points from the smallest size that was seen.
    pub fn seen_points(&self) -> Vec<Point> {
        let from = self.seen_from.unwrap_or(0);
        let before = self.points.iter().rfind(|point| point.frames <= from);
        let first = before.filter(|point| self.is_complete || point.frames == from);
        let later = self.points.iter().filter(|point| point.frames > from).copied();
        first.map(|&point| Point { frames: from, ..point }).into_iter().chain(later).collect()
    }

    /// References per fault.
    pub fn lifetime(&self, point: Point) -> f64 {
        self.references as f64 / point.faults.max(1) as f64
    }

    /// Frames held, times the time for which they are held, in references.
    pub fn space_time(&self, point: Point) -> f64 {
        point.frames as f64 * (self.references as f64 + self.fault_cost * point.faults as f64)
    }

    pub fn size(&self, point: Point) -> Size {
        let refaults = point.faults.saturating_sub(self.first_touches);
        Size {
            frames: point.frames,
            faults: point.faults,
            refaults,
            lifetime: self.lifetime(point),
            space_time: self.space_time(point),
            slowdown: 1.0 + self.fault_cost * refaults as f64 / self.references as f64,
            phases: None,
            bounds: None,
        }
    }
}
