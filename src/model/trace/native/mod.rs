//! upager's own format, which also records live runs. docs/traces.md gives its layout.

mod read;
mod write;

use serde::{Deserialize, Serialize};

pub(super) use read::decoder;
pub use write::Writer;

use crate::model::policy::Needs;

const SIGNATURE: &[u8] = b"\x89upager\n";
const VERSION: u64 = 1;
/// The longest header, and the longest name of a job.
const MAX_TEXT: usize = 1 << 20;

/// The low two bits of a record's first number.
mod kind {
    pub const READ: u64 = 0;
    pub const WRITE: u64 = 1;
    pub const OTHER: u64 = 2;
}

/// The other bits, in a record that is no reference.
mod code {
    pub const END: u64 = 0;
    pub const NEW_JOB: u64 = 1;
    pub const NEW_PAGE: u64 = 2;
    pub const INHERITED: u64 = 3;
    pub const DIRTIED: u64 = 4;
    pub const WIRE_READ: u64 = 5;
    pub const WIRE_WRITE: u64 = 6;
    pub const GRANT: u64 = 7;
    pub const UNWIRE: u64 = 8;
    pub const DISCARD: u64 = 9;
    pub const TICK: u64 = 10;
    pub const SHARED_WINDOWS: u64 = 11;
}

pub(super) fn is_native(head: &[u8]) -> bool {
    !head.is_empty() && (head.starts_with(SIGNATURE) || SIGNATURE.starts_with(head))
}

#[derive(Default, Serialize, Deserialize)]
struct Header {
    sampling: Option<Sampling>,
}

/// How a live run was recorded.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sampling {
    /// The most that was seen without fail.
    #[serde(with = "NeedsName")]
    pub sees: Needs,
    pub sampler: String,
    pub window: Option<usize>,
    pub policy: String,
    pub frames: usize,
    pub seed: u64,
    /// Whether the run had a timer, whose ticks are in the trace.
    pub has_ticks: bool,
    /// Releases that left it out had the usual one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub page_size: Option<u64>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Needs", rename_all = "kebab-case")]
enum NeedsName {
    Faults,
    ReferenceBits,
    EveryReference,
    Future,
}

/// Maps small differences of either sign to small numbers.
#[inline]
fn zigzag(from: u64, to: u64) -> u64 {
    let difference = to.wrapping_sub(from) as i64;
    (difference << 1 ^ difference >> 63) as u64
}

#[inline]
fn unzigzag(from: u64, step: u64) -> u64 {
    from.wrapping_add(step >> 1 ^ (step & 1).wrapping_neg())
}
