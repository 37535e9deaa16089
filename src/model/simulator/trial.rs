//! What one simulation found.

use std::time::Duration;

use super::{Simulation, Step};
use crate::model::Spec;
use crate::model::frames::{Config, Counts};
use crate::model::page::Job;
use crate::model::policy::Needs;
use crate::model::trace::{About, Sampling};

/// One policy, at one size, with one seed.
#[derive(Clone, Debug)]
pub struct Trial {
    pub policy: Spec,
    pub prefetch: String,
    pub frames: usize,
    pub seed: u64,
    pub counts: Counts,
    pub overdraft: u64,
    /// The counts of each job that had a page, and the frames that it held at the end.
    pub jobs: Vec<(Counts, u64)>,
    /// Under a policy that chooses how many frames to use.
    pub mean_resident: Option<f64>,
    pub inexact_because: Vec<String>,
    /// What the prefetcher has to say.
    pub remark: Option<String>,
    /// Without the reading of the trace.
    pub time: Duration,
    pub steps: Vec<Step>,
}

impl Trial {
    pub(super) fn of(simulation: &Simulation, about: &About, time: Duration) -> Self {
        let memory = simulation.memory();
        let config = memory.config();
        let jobs = (0..simulation.jobs()).map(Job::new);
        let coarse =
            about.sampling.as_ref().and_then(|sampling| shortfall(sampling, about, config));
        let samples = about.doubt_about_samples().map(Into::into);
        let grants = simulation.has_grants().then(|| {
            "in the recorded run, forced grants let an instruction have several pages at once"
                .into()
        });
        Self {
            policy: config.policy.clone(),
            prefetch: config.prefetch.text().into(),
            frames: config.frames,
            seed: config.setup.seed,
            counts: memory.counts(),
            overdraft: memory.overdraft(),
            mean_resident: jobs.clone().map(|job| memory.mean_resident(job)).sum(),
            jobs: jobs.map(|job| (memory.counts_of(job), memory.held_by(job))).collect(),
            inexact_because: [coarse, samples, grants, simulation.doubt_about_fetches()]
                .into_iter()
                .flatten()
                .collect(),
            remark: simulation.remark(),
            time,
            steps: Vec::new(),
        }
    }
}

/// Why a recording is too coarse for this replay, if it is. One that missed references can still
/// repeat its own run, since those made no difference there.
fn shortfall(sampling: &Sampling, about: &About, config: &Config) -> Option<String> {
    let Sampling { sees, sampler, window, policy, frames, seed, .. } = sampling;
    let is_same_run = policy == config.policy.text()
        && *frames == config.frames
        && config.prefetch.is_none()
        && (*seed == config.setup.seed || !config.policy.definition().is_random);
    let needs = || config.policy.needs(&config.setup);
    if let Some(doubt) = about.doubt_about_threads() {
        return (!is_same_run || needs() > Needs::ReferenceBits.min(*sees)).then(|| doubt.into());
    }
    if *sees >= Needs::EveryReference || is_same_run && *sees >= needs() {
        return None;
    }
    let window = window.map(|pages| format!(" and a window of {pages} pages")).unwrap_or_default();
    Some(format!(
        "the trace was recorded under {policy} at {frames} frames, with the sampler {sampler}{window}, \
         and lacks some references; record it with --window 1"
    ))
}
