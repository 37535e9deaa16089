//! The flags that say how jobs share a pool.

use super::live::PagerFlags;
use super::values;
use crate::allocation::{ALLOCATIONS, Clock, Spec};
use crate::cli::Usage;
use crate::daemon::check_sampling;
use crate::memory::{Config, Memory};
use crate::pager::Settings;
use crate::policy;
use crate::sampler::Sampling;

pub(crate) const MAX_PRIORITY: u64 = 1_000_000;

/// The long help of `--allocation`.
pub(crate) fn allocation_help(opening: &str) -> String {
    let mut help = format!("{opening}\n\nA job gets, under");
    for allocation in ALLOCATIONS {
        help += &format!("\n  {}: {}", allocation.name, allocation.gives);
        help.extend(
            allocation.parameters.iter().map(|(key, use_)| format!("\n      :{key}= {use_}")),
        );
    }
    help
}

pub(crate) fn allocations(texts: &[String], clock: Clock) -> Result<Vec<Spec>, Usage> {
    Spec::parse_list(texts, clock).map_err(|error| Usage(error.to_string()))
}

pub(crate) fn priority(text: &str) -> Result<u32, String> {
    let weight = values::count(text).ok().filter(|weight| (1..=MAX_PRIORITY).contains(weight));
    weight.map(|weight| weight as u32).ok_or(format!("a priority is from 1 to {MAX_PRIORITY}"))
}

/// What to tell a user who gives a priority to a job in a daemon with this allocation.
pub(crate) fn ignored_priority(allocation: &str) -> Option<String> {
    let spec = Spec::parse(allocation, Clock::Microseconds).ok()?;
    (!spec.heeds_priority()).then(|| {
        format!(
            "the allocation {allocation} ignores priorities; `upager set --allocation priority` \
             makes them count"
        )
    })
}

/// One for each job.
pub(crate) fn priorities(given: &[u32], jobs: usize) -> Result<Vec<u32>, Usage> {
    match given.len() {
        0 => Ok(vec![1; jobs]),
        count if count == jobs => Ok(given.to_vec()),
        count => Err(Usage(format!(
            "--priority has {count} values for {jobs} jobs; give one for each, like --priority 1,3"
        ))),
    }
}

pub(crate) fn check_minimum(min_frames: usize, frames: usize) -> Result<(), Usage> {
    if min_frames > frames {
        return Err(Usage(format!(
            "no job could run: --min-frames {min_frames} is more than the cap of {frames} frames"
        )));
    }
    Ok(())
}

/// The settings of a pager whose jobs share the pool.
pub(crate) fn live_settings(
    pager: &PagerFlags,
    frames: usize,
    policy: &policy::Spec,
    allocation: &Spec,
    min_frames: usize,
) -> anyhow::Result<Settings> {
    let alone = pager.settings(frames, policy)?;
    let memory = Config { allocation: allocation.clone(), min_frames, ..alone.memory.clone() };
    let sampling =
        Sampling::choose(Memory::new(memory.clone()).needs(), pager.sampler, pager.window);
    check_sampling(allocation, sampling).map_err(|refusal| Usage(refusal.to_string()))?;
    Ok(Settings { memory, sampling, ..alone })
}
