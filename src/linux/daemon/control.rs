//! Checks and applies the changes that `upager set` asks for.

use super::protocol::{Changes, Refusal};
use crate::linux::pager::{Programs, Report, Settings};
use crate::machine::sampling::{Kind, Sampling};
use crate::model::Catalog;
use crate::model::allocation::{self, Clock, Watches};
use crate::model::frames::Config;

/// What the command line has settled for a daemon's whole life.
pub(crate) struct Rules {
    pub catalog: Catalog,
    pub most_frames: usize,
    /// The sampling for a policy and an allocation, within the user's own choices.
    pub sampling: Box<dyn Fn(&Config) -> Sampling + Send + Sync>,
    /// A report as an entry of the results, given how many seconds it covers.
    pub describe: fn(&Settings, Report, f64) -> serde_json::Value,
}

/// Whether a pool of unknown programs can run under `policy`.
pub(crate) fn check_policy(policy: &crate::model::Spec) -> Result<(), Refusal> {
    let lacking = match policy.graph_source() {
        Some(_) => "the access graph of one program",
        None if policy.needs_future() => "the future",
        None => return Ok(()),
    };
    let name = policy.name();
    Err(Refusal::Invalid(format!(
        "{name} needs {lacking}, which live jobs in a pool do not have; choose another policy, or use `upager sim --allocation`"
    )))
}

/// Whether `allocation` can measure its jobs with `sampling`.
pub(crate) fn check_sampling(
    allocation: &allocation::Spec,
    sampling: Sampling,
) -> Result<(), Refusal> {
    if allocation.watches() == Watches::References
        && matches!(sampling.kind, Kind::None | Kind::Inferred)
    {
        let (name, sampler) = (allocation.text(), sampling.name());
        return Err(invalid(format!("{name} must see references; leave out --sampler {sampler}")));
    }
    Ok(())
}

pub(super) fn too_few_frames(least: usize) -> Refusal {
    invalid(format!("--max-memory must be at least the daemon's --min-frames, {least} frames"))
}

fn invalid(error: impl ToString) -> Refusal {
    Refusal::Invalid(error.to_string())
}

impl Rules {
    pub(super) fn apply(&self, changes: &Changes, programs: &mut Programs) -> Result<(), Refusal> {
        let policy = changes.policy.as_ref().map(|text| self.catalog.parse(text));
        let policy = policy.transpose().map_err(invalid)?;
        policy.iter().try_for_each(check_policy)?;
        let allocation = (changes.allocation.as_ref())
            .map(|text| allocation::Spec::parse(text, Clock::Microseconds));
        let allocation = allocation.transpose().map_err(invalid)?;
        let config = programs.settings().memory;
        if let Some(allocation) = &allocation {
            let changed = Config { allocation: allocation.clone(), ..config.clone() };
            check_sampling(allocation, (self.sampling)(&changed))?;
        }
        let fixed_pool = if config.pool_refill.is_some() { 0 } else { config.free_pool };
        let least = config.min_frames.max(2 * fixed_pool);
        if changes.frames.is_some_and(|frames| !(least..=self.most_frames).contains(&frames)) {
            return Err(invalid(format!(
                "this daemon needs a cap from {least} to {} frames, for its --min-frames and --free-pool",
                self.most_frames
            )));
        }
        if changes.max_frames.and_then(|(_, most)| most).is_some_and(|it| it < config.min_frames) {
            return Err(too_few_frames(config.min_frames));
        }
        let find = |id| {
            let unknown = || format!("there is no job {id}; `upager status` lists them");
            programs.find_job(id).ok_or_else(|| Refusal::Unable(unknown()))
        };
        let priority = changes.priority.map(|(id, weight)| Ok((find(id)?, id, weight.max(1))));
        let max_frames = changes.max_frames.map(|(id, most)| Ok((find(id)?, id, most)));
        let (priority, max_frames) = (priority.transpose()?, max_frames.transpose()?);

        // The cap changes before the policy does, because the old policy knows which pages are
        // cold.
        if let Some(frames) = changes.frames {
            programs.change(|memory| memory.set_frames(frames));
            tracing::info!("the cap is now {frames} frames");
        }
        if let Some((job, id, priority)) = priority {
            programs.change(|memory| memory.set_priority(job, priority));
            tracing::info!("job {id} now has priority {priority}");
        }
        if let Some((job, id, most)) = max_frames {
            programs.change(|memory| memory.set_max_frames(job, most));
            match most {
                Some(frames) => tracing::info!("job {id} may now hold {frames} frames"),
                None => tracing::info!("job {id} has no cap of its own any more"),
            }
        }
        if let Some(policy) = policy {
            tracing::info!("the policy is now {}", policy.text());
            programs.change(|memory| memory.set_policy(policy));
        }
        if let Some(allocation) = allocation {
            tracing::info!("the allocation is now {}", allocation.text());
            programs.change(|memory| memory.set_allocation(allocation));
        }
        programs.set_sampling(&self.sampling);
        Ok(())
    }
}
