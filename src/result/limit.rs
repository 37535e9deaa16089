//! The memory of a job that was watched from outside, and the limit that follows from it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

const MIB: u64 = 1 << 20;
/// A limit has room above the peak: this share of it, and so many bytes. That is for what no look
/// sees, such as pipes, sockets and the files that are being read and written, and for the next
/// run's being a little larger.
const SPARE_PERCENT: u64 = 3;
const SPARE_BYTES: u64 = 2 * MIB;

/// Sizes are in bytes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Footprint {
    /// What to give the job where there is no swap. It is 0 in the files of releases that gave none.
    pub limit: u64,
    /// The bytes of a frame. Releases that left it out had the usual ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub page_size: Option<u64>,
    /// The most of each kind, though not all at one time. Its `files` are all that were resident.
    pub peak: Kinds,
    /// The mapped files that were in use at the peak.
    pub hot_files: u64,
    /// The private and shared memory that went unused for `cold_seconds`.
    pub cold: u64,
    pub cold_seconds: f64,
    /// How long the job was watched.
    pub seconds: f64,
    pub timeline: Vec<Moment>,
    /// The largest processes. Those that matter most come first.
    pub processes: Vec<ProcessPeak>,
    /// The largest files and pieces of shared memory that were mapped.
    pub mappings: Vec<Mapping>,
    /// The most that each tmpfs which the job used has grown by.
    pub tmpfs: BTreeMap<String, u64>,
    /// The programs whose memory this user may not read.
    pub unseen: Vec<String>,
}

/// In bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Kinds {
    pub private: u64,
    pub shared: u64,
    pub files: u64,
    /// Page tables, and what the kernel keeps for each thread and each mapping.
    pub kernel: u64,
}

/// The job at one time. Its `files` are those in use.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Moment {
    pub seconds: f64,
    #[serde(flatten)]
    pub kinds: Kinds,
    /// The bytes of the largest few, by their ids.
    pub processes: Vec<(i32, u64)>,
}

/// In bytes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ProcessPeak {
    pub pid: i32,
    pub command: String,
    /// Its own most, with all that it had in common with others.
    pub peak: u64,
    /// Its share of the job's peak.
    pub at_peak: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub runtime: Option<Runtime>,
}

/// A runtime whose collector lets the heap grow to a setting, whatever the program needs.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Runtime {
    Jvm,
    Node,
    Go,
}

/// In bytes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Mapping {
    pub name: String,
    pub mapped: u64,
    pub resident: u64,
}

impl Footprint {
    pub fn page_size(&self) -> u64 {
        self.page_size.map_or(crate::model::page::USUAL_PAGE_SIZE as u64, |size| size.max(1))
    }

    pub fn at_peak(&self) -> Moment {
        let highest = self.timeline.iter().rev().max_by_key(|moment| moment.kinds.total());
        highest.cloned().unwrap_or_default()
    }
}

impl Kinds {
    pub fn total(self) -> u64 {
        [self.private, self.shared, self.files, self.kernel]
            .into_iter()
            .fold(0, u64::saturating_add)
    }

    /// The limit for a job that needs this much, in whole MiB.
    pub fn limit(self) -> u64 {
        (self.total() + self.total() * SPARE_PERCENT / 100 + SPARE_BYTES).next_multiple_of(MIB)
    }

    pub fn max(self, other: Self) -> Self {
        self.zip(other, u64::max)
    }

    pub fn zip(self, other: Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        Self {
            private: combine(self.private, other.private),
            shared: combine(self.shared, other.shared),
            files: combine(self.files, other.files),
            kernel: combine(self.kernel, other.kernel),
        }
    }
}

impl ProcessPeak {
    /// The name of its program, without the directory.
    pub fn program(&self) -> &str {
        let path = self.command.split(' ').next().unwrap_or_default();
        path.rsplit('/').next().unwrap_or_default()
    }
}

impl Runtime {
    pub fn of_library(path: &str) -> Option<Self> {
        [("/libjvm.so", Self::Jvm), ("/libnode.so", Self::Node)]
            .into_iter()
            .find_map(|(name, runtime)| path.contains(name).then_some(runtime))
    }
}
