//! Estimates from a sample of the pages, as a result or a part of one.

use super::live::here;
use crate::experiment::size::Watched;
use crate::model::curve::Size;
use crate::model::frames::Counts;
use crate::result::figures::Live;
use crate::result::{ESTIMATED, Entry, JobEntry};

/// The range of the faults: the 95% interval, widened to the bounds of the window.
fn range(estimate: &Size) -> Option<[u64; 2]> {
    let first_touches = estimate.faults?.saturating_sub(estimate.refaults?);
    let (low, high) = (estimate.low?, estimate.high?);
    let [least, most] = estimate.bounds.unwrap_or([low, high]);
    Some([low.min(least), high.max(most)].map(|refaults| first_touches + refaults))
}

/// A run that was not made, and so has no time but a projected one.
pub(crate) fn entry(name: String, policy: &str, estimate: &Size, watched: &Watched) -> Entry {
    let (faults, refaults) = (estimate.faults.unwrap_or(0), estimate.refaults.unwrap_or(0));
    let counts = Counts {
        first_touches: faults.saturating_sub(refaults),
        refaults,
        writebacks: estimate.writebacks.unwrap_or(0),
        ..Counts::default()
    };
    let mut live = Live {
        fault_bounds: range(estimate),
        projected_seconds: estimate.slowdown.map(|by| by * watched.own_seconds),
        ..here(0, 0.0)
    };
    let peak = watched.footprint.peak;
    live.figures.unpaged_shared_bytes = if watched.include.shared { 0 } else { peak.shared };
    live.figures.unpaged_bytes = live.figures.unpaged_shared_bytes + peak.files;
    live.load.refaults_per_second = watched.outcome.load.as_ref().and(estimate.refaults_per_second);
    let frames = estimate.frames;
    Entry {
        policy: policy.into(),
        frames,
        allocation: "global".into(),
        sampler: Some(ESTIMATED.into()),
        inexact_because: vec!["it was not run, but estimated from a sample of the pages".into()],
        faults,
        counts,
        live: Some(live),
        jobs: vec![JobEntry { name, faults, frames, counts, ..JobEntry::default() }],
        ..super::stamped()
    }
}

/// `optimum` is of MIN, at the entry's size.
pub(crate) fn relate_to_optimal(entry: &mut Entry, optimum: &Size) {
    entry.optimal_faults = optimum.faults;
    let best = optimum.faults.filter(|&faults| faults > 0);
    entry.ratio_to_optimal = best.map(|best| entry.mean_faults() / best as f64);
    if let Some(live) = &mut entry.live {
        (live.optimal_bounds, live.optimal_is_lower_bound) = (range(optimum), false);
        live.notes.extend(optimum.faults.is_none().then(|| {
            "the cap is too small for a sample to estimate the optimum; give a larger --overhead, or \
             leave out --approx"
                .into()
        }));
    }
}
