//! Places in a program's address space.

use std::fmt;
use std::ops::{Add, Sub};
use std::sync::LazyLock;

use nix::unistd::{SysconfVar, sysconf};
use serde::{Deserialize, Serialize};

/// The bytes of one of the kernel's pages.
pub(crate) static PAGE_SIZE: LazyLock<usize> = LazyLock::new(|| {
    sysconf(SysconfVar::PAGE_SIZE).ok().flatten().expect("every process is told it") as usize
});
/// The same, for arithmetic on addresses.
pub(crate) static PAGE: LazyLock<u64> = LazyLock::new(|| *PAGE_SIZE as u64);

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Address(pub u64);

impl Address {
    /// The start of the page of `size` bytes that holds this address.
    pub fn round_down(self, size: u64) -> Self {
        Self(self.0 & !(size - 1))
    }

    pub fn round_up(self, size: u64) -> Self {
        (self + (size - 1)).round_down(size)
    }
}

impl Add<u64> for Address {
    type Output = Self;

    /// Saturates, since a program may pass any length to a system call.
    fn add(self, bytes: u64) -> Self {
        Self(self.0.saturating_add(bytes))
    }
}

impl Sub for Address {
    type Output = u64;

    fn sub(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

/// Whole pages, from `start` up to but not including `end`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Span {
    pub start: Address,
    pub end: Address,
}

impl Span {
    pub const EVERYTHING: Self = Self { start: Address(0), end: Address(u64::MAX) };

    /// The pages that `length` bytes at `start` lie in.
    pub fn covering(start: Address, length: u64) -> Self {
        let first = start.round_down(*PAGE);
        Self {
            start: first,
            end: if length == 0 { first } else { (start + length).round_up(*PAGE) },
        }
    }

    pub fn len(self) -> u64 {
        self.end - self.start
    }

    pub fn is_empty(self) -> bool {
        self.end <= self.start
    }

    pub fn contains(self, address: Address) -> bool {
        self.start <= address && address < self.end
    }

    pub fn intersection(self, other: Self) -> Self {
        let start = self.start.max(other.start);
        Self { start, end: self.end.min(other.end).max(start) }
    }

    pub fn overlaps(self, other: Self) -> bool {
        !self.intersection(other).is_empty()
    }

    /// The start of each page of `size` bytes.
    pub fn pages(self, size: u64) -> impl Iterator<Item = Address> {
        (self.start.0..self.end.0).step_by(size as usize).map(Address)
    }

    /// Joins the spans that follow each other without a gap.
    pub fn runs(spans: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut runs: Vec<Self> = Vec::new();
        for span in spans {
            match runs.last_mut() {
                Some(run) if run.end == span.start => run.end = span.end,
                _ => runs.push(span),
            }
        }
        runs
    }
}
