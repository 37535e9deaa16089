//! An estimated curve, as it goes into JSON. It has the names of an exact one, and intervals.

use serde::{Deserialize, Serialize};

use crate::trace::Reading;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct EstimatedCurve {
    /// The command, the process or the trace.
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub read_as: Option<Reading>,
    pub policy: String,
    #[serde(flatten)]
    pub method: Method,
    /// Never true.
    pub exact: bool,
    pub inexact_because: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub references: Option<u64>,
    /// The most pages that existed at once.
    pub pages: u64,
    pub first_touches: u64,
    pub page_size: u64,
    /// The smallest size that the curve covers.
    pub seen_from: u64,
    pub knee: Option<u64>,
    #[serde(flatten)]
    pub times: Times,
    pub answer: Answer,
    /// The sizes asked for, or a few that stand out.
    pub sizes: Vec<Estimate>,
    pub points: Vec<Estimate>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(tag = "method", rename_all = "kebab-case")]
pub(crate) enum Method {
    /// Simulations on one page in `one_in`, seen through a `window` of so many pages of all.
    Miniature { one_in: u64, sampled_pages: u64, window: u64, seed: u64 },
    /// The slope of the working-set function.
    #[default]
    WorkingSet,
}

impl Method {
    /// As in JSON.
    pub const NAMES: [&str; 2] = ["miniature", "working-set"];
}

/// What slowdowns and rates rest on.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Times {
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
pub(crate) struct Costs {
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

/// One size. All else is `None` below the sizes that were seen.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Estimate {
    pub frames: u64,
    pub faults: Option<u64>,
    pub refaults: Option<u64>,
    /// The 95% interval of the refaults.
    pub low: Option<u64>,
    pub high: Option<u64>,
    /// The least and the most refaults that the window allows, under LRU and MIN.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bounds: Option<[u64; 2]>,
    pub writebacks: Option<u64>,
    pub refaults_per_second: Option<f64>,
    /// The running time, as a multiple of that with no refault.
    pub slowdown: Option<f64>,
}

/// The least memory from which on the target is met, and half of it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Answer {
    /// In words.
    pub target: String,
    #[serde(flatten)]
    pub size: Estimate,
    /// The 95% interval of its frames. It starts at 0 if sizes that were not seen might do.
    pub frames_low: u64,
    pub frames_high: u64,
    /// Whether the policy misses the target even with all the memory.
    pub is_out_of_reach: bool,
    pub half: Estimate,
}

impl EstimatedCurve {
    /// Whether the answer is only an upper bound, since the target is met at all sizes seen.
    pub fn is_bound(&self) -> bool {
        self.answer.size.frames <= self.seen_from && self.seen_from > 1
    }
}
