//! A fault curve and what is read from it, as it goes into JSON. The same types serve a curve that
//! was counted on a trace and one that was estimated, whose sizes then have intervals.

use serde::{Deserialize, Serialize};

use crate::model::trace::Reading;

/// The faults of one policy at many sizes of memory. Sizes are in frames.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Curve {
    /// The trace, the command or the process.
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub read_as: Option<Reading>,
    pub policy: String,
    #[serde(flatten)]
    pub method: Method,
    pub exact: bool,
    pub inexact_because: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<u64>,
    /// Unknown for a program that was only sampled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub references: Option<u64>,
    pub pages: u64,
    pub first_touches: u64,
    /// In bytes.
    pub page_size: u64,
    /// For a recorded program: the most that was resident outside the curve, such as mapped files.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unpaged_bytes: Option<u64>,
    /// The smallest size that the recording or the sample could see, if there is such a limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seen_from: Option<u64>,
    /// The size with the most lifetime per frame.
    pub knee: Option<u64>,
    pub answer: Answer,
    /// The sizes that were asked for, or else a few that stand out.
    pub sizes: Vec<Size>,
    pub points: Points,
    /// Only an estimated curve has these.
    #[serde(flatten, skip_serializing_if = "Times::are_unknown")]
    pub times: Times,
    /// Only a counted curve has this.
    #[serde(flatten, skip_serializing_if = "Locality::is_unknown")]
    pub locality: Locality,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "method", rename_all = "kebab-case")]
pub enum Method {
    /// Stack distances, in one pass.
    #[default]
    Stack,
    /// A simulation at every size.
    Sweep,
    /// A simulation at some sizes.
    #[serde(rename = "sample")]
    SomeSizes,
    /// Simulations on one page in `one_in`, seen through a `window` of that many pages of all.
    Miniature { one_in: u64, sampled_pages: u64, window: u64 },
    /// The slope of the working-set function, from the kernel's referenced bits.
    WorkingSet,
}

/// Every size that was measured.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Points {
    /// There may be millions, so each holds only its count. [`Curve::size`] derives the rest.
    Counted(Vec<Point>),
    Estimated(Vec<Size>),
}

impl Default for Points {
    fn default() -> Self {
        Self::Counted(Vec::new())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Point {
    pub frames: u64,
    pub faults: u64,
}

/// All that is known of one size. Below [`Curve::seen_from`] an estimate knows only `frames`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Size {
    pub frames: u64,
    pub faults: Option<u64>,
    pub refaults: Option<u64>,
    /// The 95% interval of estimated refaults.
    pub low: Option<u64>,
    pub high: Option<u64>,
    /// The least and the most refaults that the window allows, under LRU and MIN.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bounds: Option<[u64; 2]>,
    pub writebacks: Option<u64>,
    /// Those that a live run would take to see reference bits. They are a part of the slowdown.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub soft_faults: Option<u64>,
    pub refaults_per_second: Option<f64>,
    /// The running time, as a multiple of that with no refault.
    pub slowdown: Option<f64>,
    /// References per fault.
    pub lifetime: Option<f64>,
    /// The frames held, times the time for which they are held, in references.
    pub space_time: Option<f64>,
    /// How many k-phases the string has, k being `frames`.
    pub phases: Option<u64>,
}

/// The least memory that meets the target, and what half of it would cost.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Answer {
    /// In words, such as "refaults under 10% of first touches".
    pub target: String,
    #[serde(flatten)]
    pub size: Size,
    /// The 95% interval of an estimate's frames. It starts at 0 if sizes that were not seen might do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frames_low: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frames_high: Option<u64>,
    /// Whether the policy misses the target even with all the memory.
    pub is_out_of_reach: bool,
    /// Whether only the interval is known. The size is then its upper end.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_range: bool,
    pub half: Option<Size>,
}

/// What only a whole reference string can tell.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Locality {
    /// The sizes between the two ends where lifetime per frame peaks, the best first.
    pub inner_knees: Vec<u64>,
    /// What a fault costs, in references.
    pub fault_cost: f64,
    /// The same as the user gave it, such as "100 µs, in a run of 2 s".
    #[serde(skip)]
    pub fault_cost_as_given: Option<String>,
    /// Whether the references are those of a program whose time is unknown. The slowdowns then
    /// follow the textbook's model, and say nothing about that program.
    pub is_untimed: bool,
    /// The size with the least space-time.
    pub least_space_time: u64,
    pub working_set: WorkingSet,
    /// The same over more references, if the first window is so short that it is always full.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wider_working_set: Option<WorkingSet>,
    /// Neighbouring sizes of which the larger has more faults.
    #[serde(skip)]
    pub anomalies: Vec<[Point; 2]>,
    /// Whether each point's count holds up to the next point. If not, it is unknown in between.
    pub is_complete: bool,
    /// How many references have the stack distance 1, 2, …, up to the number of pages.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub characteristic_vector: Vec<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<Step>,
}

impl Locality {
    fn is_unknown(&self) -> bool {
        self.working_set.delta == 0
    }

    /// The working set that is worth showing.
    pub fn telling_working_set(&self) -> &WorkingSet {
        self.wider_working_set.as_ref().unwrap_or(&self.working_set)
    }
}

impl Times {
    fn are_unknown(&self) -> bool {
        self.seconds == 0.0
    }
}

/// What slowdowns and rates rest on.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Times {
    /// How long the counts took to happen, with no refault.
    pub seconds: f64,
    /// `None` if no slowdown is projected.
    pub costs: Option<Costs>,
    /// Whether `seconds` is a span of a longer life, so that rates say more than counts.
    pub is_steady: bool,
}

/// In seconds.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Costs {
    pub refault: f64,
    pub writeback: f64,
    pub soft_fault: f64,
}

impl Costs {
    /// Where the user says what a refault costs, all in all.
    pub fn of_refault(time: std::time::Duration) -> Self {
        Self { refault: time.as_secs_f64(), ..Self::default() }
    }
}

/// How many pages the last `delta` references touch.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct WorkingSet {
    pub delta: u64,
    pub mean: f64,
    pub peak: u64,
    /// The working set at up to a few hundred evenly spaced times.
    pub samples: Vec<WorkingSetSample>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct WorkingSetSample {
    /// How many references have been made.
    pub after: u64,
    pub pages: u64,
}

/// One reference, for `--steps`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Step {
    pub page: String,
    /// `None` for a first touch.
    pub distance: Option<u64>,
    /// The stack after the reference, from the top down. An empty name is a free frame.
    pub stack: Vec<String>,
    /// In order of their names.
    pub working_set: Vec<String>,
    /// The sizes k, among those asked for, for which this reference starts a k-phase.
    pub starts_phase_for: Vec<u64>,
}

impl Curve {
    pub fn is_estimated(&self) -> bool {
        matches!(self.method, Method::Miniature { .. } | Method::WorkingSet)
    }

    /// Whether the answer is only an upper bound, because every size that was seen meets the target.
    pub fn is_bound(&self) -> bool {
        self.seen_from.is_some_and(|from| self.answer.size.frames <= from && from > 1)
    }

    /// The frames that are enough, and the ends of their interval.
    pub fn enough(&self) -> [u64; 3] {
        let Answer { size: Size { frames, .. }, frames_low, frames_high, .. } = self.answer;
        let low = frames_low.unwrap_or(if self.is_bound() { 0 } else { frames });
        [frames, low, frames_high.unwrap_or(frames)]
    }

    pub fn bytes(&self, frames: u64) -> u64 {
        frames.saturating_mul(self.page_size)
    }

    /// Every size that was measured.
    pub fn measured(&self) -> Box<dyn Iterator<Item = Size> + '_> {
        match &self.points {
            Points::Counted(points) => Box::new(points.iter().map(|&point| self.size(point))),
            Points::Estimated(sizes) => Box::new(sizes.iter().copied()),
        }
    }

    /// The counted points, from the smallest size that was seen.
    pub fn seen_points(&self) -> Vec<Point> {
        let Points::Counted(points) = &self.points else { return Vec::new() };
        let from = self.seen_from.unwrap_or(0);
        let before = points.iter().rfind(|point| point.frames <= from);
        let first = before.filter(|point| self.locality.is_complete || point.frames == from);
        let later = points.iter().filter(|point| point.frames > from).copied();
        first.map(|&point| Point { frames: from, ..point }).into_iter().chain(later).collect()
    }

    pub fn refaults(&self, point: Point) -> u64 {
        point.faults.saturating_sub(self.first_touches)
    }

    pub fn space_time(&self, Point { frames, faults }: Point) -> f64 {
        let references = self.references.unwrap_or(0) as f64;
        frames as f64 * (references + self.locality.fault_cost * faults as f64)
    }

    /// All that follows from a counted point.
    pub fn size(&self, point: Point) -> Size {
        let (references, refaults) = (self.references.unwrap_or(0) as f64, self.refaults(point));
        Size {
            frames: point.frames,
            faults: Some(point.faults),
            refaults: Some(refaults),
            lifetime: Some(references / point.faults.max(1) as f64),
            space_time: Some(self.space_time(point)),
            slowdown: Some(1.0 + self.locality.fault_cost * refaults as f64 / references),
            ..Size::default()
        }
    }
}
