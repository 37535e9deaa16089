//! What is known of a trace, and how it was read.

use serde::{Deserialize, Serialize};

use super::{Format, Sampling};

/// What is known of a trace. It is complete once the trace has been read to its end.
#[derive(Clone, Debug, Default)]
pub struct About {
    pub name: String,
    pub format: Option<Format>,
    /// How a live run was recorded; `None` for a plain reference string.
    pub sampling: Option<Sampling>,
    /// Whether threads of the recorded run hid each other's references.
    pub has_shared_windows: bool,
    /// Whether it holds only one in so many references, as a profiler takes them.
    pub is_sampled: bool,
    /// The names of the jobs of a recorded run.
    pub jobs: Vec<String>,
    pub references: u64,
    /// How many of the references come first, and only fill memory.
    pub preloaded: u64,
    /// How many of the others write.
    pub writes: u64,
    /// How many pages there were in all.
    pub pages: u64,
    /// Whether the pages come from addresses, and so read best in hex.
    pub has_addresses: bool,
    /// `None` if the trace names its pages itself.
    pub addressing: Option<Addressing>,
    /// What the user should be told: titles that were skipped, and a recording's missing end.
    /// A doubt about the counts is an error instead.
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy, Debug)]
pub struct Addressing {
    pub page_size: u64,
    /// How the trace writes its addresses.
    pub is_hex: bool,
}

/// How a trace was read, for the user to check against what it should hold.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Reading {
    pub format: String,
    pub references: u64,
    pub writes: u64,
    pub pages: u64,
}

impl About {
    /// Why a result that needs every reference is inexact, whatever the window was.
    pub fn doubt_about_threads(&self) -> Option<&'static str> {
        self.has_shared_windows.then_some(
            "the recorded run had several threads, and a page that was visible to one hid the \
             others' references to it",
        )
    }

    /// Why no result on a profiler's samples is exact.
    pub fn doubt_about_samples(&self) -> Option<&'static str> {
        self.is_sampled.then_some(
            "perf took samples with a period above 1, so the trace lacks the references between \
             them; record with -c 1",
        )
    }

    pub fn reading(&self) -> Reading {
        Reading {
            format: self.format.map(|format| format.to_string()).unwrap_or_default(),
            references: self.references - self.preloaded,
            writes: self.writes,
            pages: self.pages,
        }
    }
}
