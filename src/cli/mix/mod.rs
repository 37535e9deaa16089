//! `upager mix`.

mod args;
mod jobs;

pub(super) use args::Args;
use jobs::Runner;

use super::Usage;
use super::common::output::tell;
use super::common::pool;
use crate::allocation::{self, Clock};
use crate::daemon::check_policy;
use crate::memory::Memory;
use crate::page::PAGE_SIZE;
use crate::pager::Settings;
use crate::policy::{Catalog, Spec, split_list};
use crate::report::pool::sum_up;
use crate::report::result::Entry;
use crate::report::text::printable;

const MOST_RUNS: usize = 10_000;

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<()> {
    let policies = policies(&args, catalog)?;
    let allocations = pool::allocations(&args.allocation, Clock::Microseconds)?;
    let sizes = args.sizes.require(PAGE_SIZE as u64)?;
    let priorities = pool::priorities(&args.priority, args.job.len())?;
    let runs = [policies.len(), sizes.percentages().len(), allocations.len(), args.repeat];
    if args.job.len() > Memory::MAX_JOBS || runs.iter().product::<usize>() > MOST_RUNS {
        let cause = format!("the limit is {} jobs and {MOST_RUNS} runs", Memory::MAX_JOBS);
        return Err(Usage(cause).into());
    }
    let files = args.results.open()?;
    let runner = Runner::new(&args, priorities)?;

    let demand = if sizes.has_shares() { measure_demand(&args, &runner)? } else { 0 };
    let mut plans: Vec<(String, Settings)> = Vec::new();
    for policy in &policies {
        for frames in sizes.resolve(demand) {
            pool::check_minimum(args.min_frames, frames)?;
            for allocation in &allocations {
                let parts =
                    [policy.text(), &frames.to_string(), allocation.text()].map(String::from);
                let is_telling = [runs[0] > 1, runs[1] > 1, true];
                let parts = parts.into_iter().zip(is_telling).filter(|part| part.1);
                let label = Vec::from_iter(parts.map(|part| part.0)).join(".");
                let settings =
                    pool::live_settings(&args.pager, frames, policy, allocation, args.min_frames)?;
                plans.push((label, settings));
            }
        }
    }

    let mut entries = run_together(&args, &runner, &plans)?;
    if !args.no_alone && args.duration.is_none() {
        let groups = entries.chunks_mut(allocations.len());
        for (group, (_, settings)) in groups.zip(plans.iter().step_by(allocations.len())) {
            compare_with_alone(&args, &runner, settings, group)?;
        }
    }
    files.write_pools(entries)
}

/// `all` leaves out those that a pool cannot run.
fn policies(args: &Args, catalog: &Catalog) -> anyhow::Result<Vec<Spec>> {
    let text = args.policy.join(",");
    for name in split_list(&text).into_iter().filter_map(|name| catalog.parse(name).ok()) {
        check_policy(&name).map_err(|refusal| Usage(refusal.to_string()))?;
    }
    let mut policies = catalog.parse_list(&text)?;
    policies.retain(|policy| !policy.may_be_left_out() && check_policy(policy).is_ok());
    Ok(policies)
}

/// The pages of all jobs, from a run with no cap to speak of.
fn measure_demand(args: &Args, runner: &Runner) -> anyhow::Result<u64> {
    Ok(runner.together("uncapped", args.pager.uncapped(None)?)?.sharing.demand.unwrap_or(0))
}

fn run_together(
    args: &Args,
    runner: &Runner,
    plans: &[(String, Settings)],
) -> anyhow::Result<Vec<Entry>> {
    let mut runs = vec![Vec::new(); plans.len()];
    for round in 0..args.repeat {
        for ((label, settings), runs) in plans.iter().zip(&mut runs) {
            let mut settings = settings.clone();
            settings.memory.setup.seed = args.pager.seed().wrapping_add(round as u64);
            let label =
                if args.repeat > 1 { format!("{label}.run{}", round + 1) } else { label.clone() };
            runs.push(runner.together(&label, settings)?);
        }
    }
    Ok(runs.into_iter().map(Entry::of_runs).collect())
}

/// `entries` have the policy and the cap of `settings`.
fn compare_with_alone(
    args: &Args,
    runner: &Runner,
    settings: &Settings,
    entries: &mut [Entry],
) -> anyhow::Result<()> {
    let (frames, policy) = (settings.memory.frames, &settings.memory.policy);
    let settings =
        pool::live_settings(&args.pager, frames, policy, &allocation::Spec::default(), 1)?;
    let mut alone: Vec<Entry> = Vec::new();
    for (index, command) in args.job.iter().enumerate() {
        alone.push(match args.job[..index].iter().position(|other| other == command) {
            Some(twin) => alone[twin].clone(),
            None => runner.alone(index, settings.clone())?,
        });
    }
    for (index, alone) in alone.iter().map(|entry| &entry.jobs[0]).enumerate() {
        let mut is_comparable = true;
        for job in entries.iter_mut().map(|entry| &mut entry.jobs[index]) {
            match alone.sharing.time.filter(|_| job.exit_code == alone.exit_code) {
                Some(time) => job.sharing.compare_with_alone(time, alone.faults),
                None => is_comparable = false,
            }
        }
        if !is_comparable {
            tell(&format!(
                "upager: warning: job {} ({}) did not end the same way each time, so a slowdown is missing; a job must be able to run again\n",
                index + 1,
                printable(&alone.name)
            ));
        }
    }
    entries.iter_mut().for_each(sum_up);
    Ok(())
}
