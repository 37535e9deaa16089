//! What a string says of itself, whatever the policy: working sets and k-phases.

use super::shape::{WorkingSet, WorkingSetSample};
use crate::model::page::Page;

const MAX_SAMPLES: usize = 500;
const MIN_DELTA: usize = 10;

/// The power of ten that is about a hundredth of the string, and at least 10.
pub(super) fn default_delta(references: usize) -> usize {
    10usize.pow((references / 100).max(MIN_DELTA).ilog10())
}

/// A window in which most references are to different pages measures itself, and not the program.
/// This widens such a one until it does not, or is half of the string.
pub(super) fn wider_working_set(
    string: &[Page],
    pages: usize,
    set: &WorkingSet,
) -> Option<WorkingSet> {
    let widen = |set: &WorkingSet| {
        let delta = (4 * set.delta as usize).min(string.len() / 2);
        let is_full = 2 * set.peak > set.delta && string.len() >= 10 * MIN_DELTA;
        (is_full && delta > set.delta as usize).then(|| working_set(string, pages, delta))
    };
    std::iter::successors(widen(set), widen).last()
}

pub(super) fn working_set(string: &[Page], pages: usize, delta: usize) -> WorkingSet {
    let stride = string.len().div_ceil(MAX_SAMPLES).max(1);
    let mut uses_in_window = vec![0u32; pages];
    let (mut size, mut peak, mut sum) = (0, 0, 0);
    let mut samples = Vec::new();
    let mut now = 0;
    for stretch in string.chunks(stride) {
        for page in stretch {
            size += u64::from(uses_in_window[page.index()] == 0);
            uses_in_window[page.index()] += 1;
            if now >= delta {
                let uses = &mut uses_in_window[string[now - delta].index()];
                *uses -= 1;
                size -= u64::from(*uses == 0);
            }
            (now, peak, sum) = (now + 1, peak.max(size), sum + size);
        }
        samples.push(WorkingSetSample { after: now as u64, pages: size });
    }
    WorkingSet { delta: delta as u64, mean: sum as f64 / string.len() as f64, peak, samples }
}

/// Where each k-phase starts. A phase is a longest stretch that uses at most k distinct pages.
pub(super) fn phase_starts(string: &[Page], pages: usize, k: usize) -> impl Iterator<Item = usize> {
    let mut last_phases = vec![0u32; pages];
    let (mut phase, mut distinct) = (0, 0);
    let later = string.iter().enumerate().filter_map(move |(position, page)| {
        let last_phase = &mut last_phases[page.index()];
        distinct += usize::from(*last_phase != phase + 1);
        let is_start = distinct > k;
        if is_start {
            (phase, distinct) = (phase + 1, 1);
        }
        *last_phase = phase + 1;
        is_start.then_some(position)
    });
    std::iter::once(0).chain(later)
}
