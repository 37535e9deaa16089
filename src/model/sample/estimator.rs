//! A policy's refaults at any size, and how far off they may be.

use super::choice::PARTS;
use super::log::Sample;
use super::miniature::Miniature;
use crate::model::Spec;
use crate::model::frames::Counts;
use crate::model::policy::PolicyError;

/// The 97.5th percentile of Student's t, for the mean of [`PARTS`] values.
const STUDENT_T: f64 = 2.365;
/// How many sizes are simulated for the estimate, and for its error.
const SIZES: usize = 24;
const SIZES_FOR_ERROR: usize = 12;
/// A simulation of fewer frames than this is not like the memory that it stands for.
const MIN_FRAMES: u64 = 12;
/// In a memory no wider than the window, every policy looks like FIFO.
const FRAMES_PER_WINDOW: f64 = 1.2;
/// What the window hides is judged by what a second one, this many times as wide, hides behind it.
const BLUR: f64 = 1.25;
/// The least error of a size, and of a count, as shares: two runs of one program differ too.
const SIZE_ERROR: f64 = 0.01;
const COUNT_ERROR: f64 = 0.02;

/// An estimate for the whole program, at one size.
#[derive(Clone, Copy, Debug, Default)]
pub struct Refaults {
    pub likely: f64,
    /// The 95% interval.
    pub low: f64,
    pub high: f64,
    /// The least and the most that the window allows, where a theorem tells.
    pub bounds: Option<[f64; 2]>,
    pub writebacks: f64,
    /// The soft faults that a live run would take, if the policy needs reference bits.
    pub soft_faults: f64,
}

/// The samples by which the error of another is judged.
pub struct Controls {
    parts: Vec<Sample>,
    blurred: Option<Sample>,
}

impl Controls {
    pub fn of(sample: &Sample) -> Self {
        Self {
            parts: if sample.shift > 0 { sample.parts() } else { Vec::new() },
            blurred: (sample.window > 0).then(|| sample.blurred(BLUR)),
        }
    }
}

pub struct Estimator<'a> {
    sample: &'a Sample,
    policy: &'a Spec,
    whole: Miniature<'a>,
    parts: Vec<Miniature<'a>>,
    blurred: Option<Miniature<'a>>,
    /// The error of any size, as a share.
    size_error: f64,
}

impl<'a> Estimator<'a> {
    pub fn new(sample: &'a Sample, controls: &'a Controls, policy: &'a Spec, seed: u64) -> Self {
        let least = seen_from(sample);
        // Each simulation of a policy in another process starts one.
        let thrift = if policy.is_external() { 3 } else { 1 };
        let simulate = |sample, sizes| Miniature::new(sample, policy, seed, least, sizes / thrift);
        let whole = simulate(sample, SIZES);
        let parts =
            Vec::from_iter(controls.parts.iter().map(|part| simulate(part, SIZES_FOR_ERROR)));
        let blurred = controls.blurred.as_ref().map(|blurred| simulate(blurred, SIZES));
        let size_error = match parts.is_empty() {
            true => 0.0,
            false => {
                SIZE_ERROR
                    + margin(parts.iter().map(|part| part.peak() as f64)) / whole.peak() as f64
            }
        };
        Self { sample, policy, whole, parts, blurred, size_error }
    }

    /// The smallest size of which the sample tells.
    pub fn seen_from(&self) -> u64 {
        seen_from(self.sample).min(self.peak())
    }

    /// The most pages that existed at once.
    pub fn peak(&self) -> u64 {
        self.whole.peak()
    }

    /// The size beyond which not even the interval changes.
    pub fn seen_to(&self) -> u64 {
        (self.peak() as f64 / (1.0 - self.size_error.min(0.5))).ceil() as u64
    }

    pub fn first_touches(&self) -> f64 {
        self.whole.at(self.peak() as f64, |counts| counts.first_touches)
    }

    /// The sizes that were simulated. Between them the curve is taken to be straight.
    pub fn sizes(&self) -> impl Iterator<Item = u64> {
        self.whole.sizes()
    }

    pub fn refine(&mut self, sizes: &[u64]) {
        self.whole.refine(sizes);
    }

    pub fn at(&self, frames: u64) -> Refaults {
        let (frames, scale) = (frames as f64, self.sample.scale() as f64);
        let refaults =
            |miniature: &Miniature, frames| miniature.at(frames, |counts: &Counts| counts.refaults);
        let likely = refaults(&self.whole, frames);
        let nearby = [-1.0, 0.0, 1.0].map(|side| frames * (1.0 + side * self.size_error));
        let near = nearby.map(|frames| refaults(&self.whole, frames));
        let (least, most) =
            (near.into_iter().fold(likely, f64::min), near.into_iter().fold(likely, f64::max));
        let is_tight = nearby[0] < self.peak() as f64;
        let mut error = 0.0;
        if is_tight && !self.parts.is_empty() {
            let sampling = margin(self.parts.iter().map(|part| refaults(part, frames)));
            // Refaulting pages may be missing from the sample altogether. By the rule of three,
            // that is at most three sampled pages' worth.
            error = sampling.hypot(COUNT_ERROR * likely).hypot(3.0 * scale);
        }
        if let Some(blurred) = self.blurred.as_ref().filter(|_| is_tight) {
            error = error.hypot(refaults(blurred, frames) - likely);
        }
        let seen = |frames: f64| refaults(&self.whole, frames);
        let window = self.sample.window;
        let bounds = window_bounds(self.policy, frames as u64, window)
            .filter(|[_, smaller]| *smaller >= self.seen_from());
        Refaults {
            likely,
            low: (likely - error.hypot(likely - least)).max(0.0),
            high: likely + error.hypot(most - likely),
            bounds: bounds.map(|sizes| sizes.map(|frames| seen(frames as f64))),
            writebacks: self.whole.at(frames, |counts| counts.writebacks),
            soft_faults: self.whole.at(frames, |counts| counts.soft_faults),
        }
    }
}

/// The two sizes that bound a `window`'s error. The true faults of LRU or MIN with `frames` are at
/// least those of the string that was seen at the first size, and at most those at the second.
pub fn window_bounds(policy: &Spec, frames: u64, window: u64) -> Option<[u64; 2]> {
    let slack = window.checked_sub(1).filter(|&slack| slack > 0 && frames >= 2 * window)?;
    match policy.name() {
        "lru" => Some([frames + slack, frames - slack]),
        "min" => Some([frames, frames - slack]),
        _ => None,
    }
}

/// Refuses a policy that cannot run on a sample.
pub fn check(policy: &Spec) -> Result<(), PolicyError> {
    match policy.graph_source() {
        Some(crate::model::policy::GraphSource::File(_)) => Err(PolicyError(format!(
            "{}: a sample lacks most pages of the graph; leave out graph=, or use `upager curve` \
             without --approx",
            policy.text()
        ))),
        _ => Ok(()),
    }
}

fn seen_from(sample: &Sample) -> u64 {
    // Locked pages leave the policy only the frames beyond them.
    let least = if sample.shift > 0 { MIN_FRAMES } else { 1 } + sample.most_locked() as u64;
    let least = least * sample.scale();
    least.max((sample.window as f64 * FRAMES_PER_WINDOW) as u64).next_multiple_of(sample.scale())
}

/// Half the 95% interval of the mean of the parts' values.
fn margin(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let count = PARTS as f64;
    let mean = values.clone().sum::<f64>() / count;
    let variance = values.map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    STUDENT_T * (variance / count).sqrt()
}
