//! What the user has asked for, as the experiments take it: the caps and the costs.

#[cfg(target_os = "linux")]
mod live;

use std::time::Duration;

#[cfg(target_os = "linux")]
pub(crate) use live::{Command, PagerOptions};

use super::{Usage, refuse};

/// The largest cap, in frames.
pub(crate) const MAX_FRAMES: u64 = 1 << 31;

/// How long a reference is assumed to take, unless the user says otherwise.
pub(crate) const REFERENCE_TIME: Duration = Duration::from_nanos(100);
/// Shares are kept in millionths, so that rounding them is exact.
pub(crate) const WHOLE: u64 = 1_000_000;

#[derive(Clone, Copy)]
pub(crate) enum FaultCost {
    References(u64),
    Time(Duration),
}

pub(crate) fn check_minimum(min_frames: usize, frames: usize) -> Result<(), Usage> {
    if min_frames > frames {
        refuse!(
            "no job could run: --min-frames {min_frames} is more than the cap of {frames} frames"
        );
    }
    Ok(())
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Size {
    Frames(usize),
    Millionths(u64),
}

/// The sizes of memory that were asked for, in that order. There is at least one.
#[derive(Clone, Debug)]
pub(crate) struct Sizes(pub Vec<Size>);

impl Sizes {
    /// Whether [`Self::resolve`] needs the number of distinct pages.
    pub fn has_shares(&self) -> bool {
        self.0.iter().any(|size| matches!(size, Size::Millionths(_)))
    }

    /// For each size, the percentage that it was given as.
    pub fn percentages(&self) -> Vec<Option<f64>> {
        let percentage = |size: &Size| match *size {
            Size::Frames(_) => None,
            Size::Millionths(share) => Some(share as f64 / (WHOLE / 100) as f64),
        };
        self.0.iter().map(percentage).collect()
    }

    /// The caps in frames. A share is rounded down, but not to 0.
    pub fn resolve(&self, distinct_pages: u64) -> Vec<usize> {
        let frames = self.0.iter().map(|size| match *size {
            Size::Frames(frames) => frames,
            Size::Millionths(share) => (distinct_pages * share / WHOLE).max(1) as usize,
        });
        frames.collect()
    }
}
