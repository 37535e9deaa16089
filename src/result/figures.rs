//! The counts and measurements of a result, as the JSON has them. docs/run.md says what each is.

use serde::{Deserialize, Serialize};

/// What the pager measures, beside the frame table's counts.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Figures {
    /// Pages read from the store for a refault or by read-ahead. Zeros are not stored.
    pub store_reads: u64,
    /// The most memory that was resident outside the cap: code, files, shared memory, main stacks.
    pub unpaged_bytes: u64,
    /// The peaks of two parts of that.
    pub unpaged_shared_bytes: u64,
    pub unpaged_stack_bytes: u64,
    /// The time from the pager's hearing of a fault to its waking the thread, summed over threads.
    pub stalled_seconds: f64,
    /// The most frames of the cap that the policy could not use, since their pages had to stay.
    pub wired_frames: u64,
    pub forced_grants: u64,
    /// Victims that had to stay, because the kernel had them pinned or was changing their mapping.
    pub refused_evictions: u64,
    /// Touches of a page that was unmapped ahead of its eviction. They change no other count.
    pub early_touches: u64,
    /// Pages that were shared since a fork, until a write or a pin gave them a frame of their own.
    pub copies_on_write: u64,
    /// The most copies that were mapped of pages which Linux would hold once. They take memory on top
    /// of the cap.
    pub peak_copies: u64,
    /// How often a timer sampler looked, and how many uses of a page it found.
    pub sampler_passes: u64,
    pub sampler_hits: u64,
    /// Pages loaded on the faulting thread's node, and on another. `None` with one node.
    pub local_loads: Option<u64>,
    pub remote_loads: Option<u64>,
    pub fault_latency_us: Percentiles,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Percentiles {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub max: f64,
}

/// How a job's faults spread over time and memory.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Details {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub timeline: Vec<TimelinePoint>,
    /// An even sample of the faults, as seconds and page number.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fault_map: Vec<(f32, u64)>,
    /// The mappings that faulted most.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub mappings: Vec<Mapping>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct TimelinePoint {
    /// The time since the pager started.
    pub seconds: f32,
    /// The faults so far.
    pub faults: u64,
    pub frames: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Mapping {
    pub kind: String,
    pub start: u64,
    pub bytes: u64,
    pub faults: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Function {
    pub function: String,
    pub library: String,
    pub in_system_call: bool,
    pub faults: u64,
}

/// What a live run did before its counts began.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Warmup {
    pub seconds: f64,
    pub faults: u64,
}

/// What only a live run has.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Live {
    /// Its presence marks a result as live; the other fields may be missing.
    pub kernel: String,
    #[serde(flatten)]
    pub setting: Setting,
    #[serde(flatten)]
    pub figures: Figures,
    #[serde(default)]
    pub faults_per_second: f64,
    /// MIN was counted on the references seen, and those were not all.
    #[serde(default)]
    pub optimal_is_lower_bound: bool,
    /// Where the policy's true faults lie: the bounds of a window, or an estimate's interval.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fault_bounds: Option<[u64; 2]>,
    /// The same for `optimal_faults`, if that is an estimate.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub optimal_bounds: Option<[u64; 2]>,
    /// The program was ended by `--duration`.
    #[serde(default)]
    pub ran_out_of_time: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub warmup: Option<Warmup>,
    /// The most anonymous memory that upager itself held, and the most of that which lay outside
    /// the cap.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub own_bytes: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub own_bytes_beside_cap: Option<u64>,
    /// With `--compress`: the size of the compressed pages divided by the memory that they took.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub compression_ratio: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub compression: Option<Compression>,
    #[serde(flatten)]
    pub load: LoadFigures,
    #[serde(flatten)]
    pub against_alone: AgainstAlone,
    /// With `--fault-cost`: the run without its stalls, and with that cost for each transfer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub projected_seconds: Option<f64>,
    /// With `compare`: whether output and exit status were those of the first run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub same_output: Option<bool>,
    #[serde(default)]
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Setting {
    pub mode: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub include: Vec<String>,
    pub window: Option<usize>,
    pub free_pool: usize,
    pub read_ahead: usize,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub zero_page: bool,
    pub store: String,
    /// Whether the store went through the page cache.
    pub page_cache: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub store_latency_seconds: Option<f64>,
}

impl Setting {
    pub fn unpaged_kinds(&self) -> String {
        let lacks = |kind: &str| !self.include.iter().any(|it| it == kind);
        let shared = if lacks("shared") { "shared memory" } else { "memory shared with outsiders" };
        format!("code, files, {shared}{}", if lacks("stack") { ", main stacks" } else { "" })
    }
}

/// What `--compress` has done, during the warm-up too.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Compression {
    /// The most memory that compressed pages took, and how much less that was than their size.
    pub peak_bytes: u64,
    pub saved_bytes: u64,
    /// Pages that went to the file, since they did not shrink or did not fit.
    pub incompressible_pages: u64,
    pub overflowed_pages: u64,
}

/// The figures of a run with `--load`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct LoadFigures {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub load_seconds: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metric: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refaults_per_second: Option<f64>,
}

/// In `compare`. With `--repeat`, these are of the means.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct AgainstAlone {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_alone: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metric_alone: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slowdown: Option<f64>,
}
