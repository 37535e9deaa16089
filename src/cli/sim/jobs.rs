//! `upager sim --allocation`: the traces run as jobs.

use std::time::Instant;

use rayon::prelude::*;

use crate::allocation::{self, Clock};
use crate::analysis::multiprogram::{self, Machine, Outcome, Script};
use crate::analysis::simulator::{Plan, setup_for};
use crate::cli::Usage;
use crate::cli::common::input::tell_warnings;
use crate::cli::common::pool;
use crate::cli::common::values;
use crate::memory::{Config, Memory};
use crate::policy::{self, GraphSource, Setup};
use crate::report::pool::{JobSharing, Sharing};
use crate::report::result::{Entry, JobEntry};
use crate::trace::{About, MAX_PAGES, Source};

/// What a fault costs on the curve of CPU use, unless `--fault-cost` says.
const CURVE_FAULT_COST: u64 = 1000;

const MAX_SIMULATIONS: usize = 100_000;

#[derive(clap::Args)]
#[command(next_help_heading = "Traces as jobs that share the frames")]
pub(crate) struct JobFlags {
    /// Run the traces together, under each of these: global, equal, proportional, priority,
    /// working-set, pff, knee or all
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    #[arg(long_help = pool::allocation_help("Run the traces together, under each of these, or all"))]
    allocation: Vec<String>,
    /// A weight for each trace
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = pool::priority)]
    #[arg(requires = "allocation")]
    priority: Vec<u32>,
    /// A job runs with at least N frames, or waits
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::min_frames)]
    #[arg(requires = "allocation")]
    min_frames: usize,
    /// The references in a job's turn
    #[arg(long, value_name = "N", default_value = "100", value_parser = quantum)]
    #[arg(requires = "allocation")]
    quantum: u64,
    /// Draw CPU use against the number of jobs, like 1..12; the traces are repeated as needed
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = job_counts)]
    #[arg(requires = "allocation")]
    jobs: Vec<std::ops::RangeInclusive<usize>>,
}

fn quantum(text: &str) -> Result<u64, String> {
    let quantum = Some(values::count(text)?).filter(|quantum| (1..=1 << 40).contains(quantum));
    quantum.ok_or_else(|| "a turn has from 1 to 1e12 references".into())
}

fn job_counts(text: &str) -> Result<std::ops::RangeInclusive<usize>, String> {
    let (low, high) = text.split_once("..").unwrap_or((text, text));
    let (low, high) = (values::count(low)? as usize, values::count(high)? as usize);
    let is_valid = 1 <= low && low <= high && high <= Memory::MAX_JOBS;
    is_valid.then_some(low..=high).ok_or(format!("give from 1 to {} jobs", Memory::MAX_JOBS))
}

/// The traces, and what all simulations of them have in common.
struct Bench<'a> {
    plan: &'a Plan<'a>,
    scripts: Vec<Script>,
    priorities: Vec<u32>,
    machine: Machine,
}

impl JobFlags {
    pub fn are_given(&self) -> bool {
        !self.allocation.is_empty()
    }

    /// The results by policy, size, allocation and number of jobs, and what is known of the traces.
    pub fn simulate(
        &self,
        plan: &Plan,
        sources: &[Source],
        fault_cost: Option<u64>,
    ) -> anyhow::Result<(Vec<Entry>, Vec<About>)> {
        let mut counts: Vec<usize> = self.jobs.iter().cloned().flatten().collect();
        let fault_cost = fault_cost.unwrap_or(if counts.is_empty() { 0 } else { CURVE_FAULT_COST });
        counts.extend(counts.is_empty().then_some(sources.len()));
        let allocations = pool::allocations(&self.allocation, Clock::References { fault_cost })?;
        let machine = Machine { quantum: self.quantum, fault_cost, warmup: plan.warmup };
        let priorities = pool::priorities(&self.priority, sources.len())?;
        let policies = policies(plan)?;
        let bench = Bench { plan, scripts: load(plan, sources)?, priorities, machine };
        bench.check(&counts)?;

        let sizes = (plan.sizes)(bench.scripts.iter().map(Script::pages).sum());
        let settings = [policies.len(), sizes.len(), allocations.len(), counts.len()];
        if settings.iter().fold(plan.seeds.len(), |n, m| n.saturating_mul(*m)) > MAX_SIMULATIONS {
            let cause = format!("that makes over {MAX_SIMULATIONS} simulations; ask for fewer");
            return Err(Usage(cause).into());
        }
        let mut configs = Vec::new();
        for policy in policies {
            let setup = setup_for(policy, plan.seeds[0], &bench.scripts[0].about, None)?;
            for &frames in &sizes {
                pool::check_minimum(self.min_frames, frames)?;
                let setup = Setup { has_timer: false, ..setup.clone() };
                let config = Config::new(frames, policy.clone(), setup);
                configs.push(Config {
                    free_pool: plan.free_pool,
                    min_frames: self.min_frames,
                    ..config
                });
            }
        }
        let entries =
            configs.par_iter().flat_map(|config| bench.run(config, &allocations, &counts));
        let entries = entries.collect();
        plan.check_policies()?;
        Ok((entries, bench.scripts.into_iter().map(|script| script.about).collect()))
    }
}

fn policies<'a>(plan: &'a Plan) -> Result<Vec<&'a policy::Spec>, Usage> {
    let policies: Vec<_> = plan.policies.iter().filter(|spec| !spec.may_be_left_out()).collect();
    if plan.with_steps {
        return Err(Usage("--steps shows one trace by itself; leave out --allocation".into()));
    }
    match policies.iter().find(|spec| spec.graph_source() == Some(GraphSource::Trace)) {
        Some(spec) => Err(Usage(format!("with --allocation, write {}:graph=FILE", spec.name()))),
        None => Ok(policies),
    }
}

fn load(plan: &Plan, sources: &[Source]) -> anyhow::Result<Vec<Script>> {
    let with_future = plan.policies.iter().any(policy::Spec::needs_future);
    let load = |source: &Source| {
        let trace = source.load()?;
        tell_warnings(&trace.about);
        Ok(Script::new(&trace, with_future))
    };
    sources.iter().map(load).collect()
}

impl Bench<'_> {
    /// Which trace each of `count` jobs runs.
    fn cast(&self, count: usize) -> impl Iterator<Item = usize> {
        (0..self.scripts.len()).cycle().take(count)
    }

    fn check(&self, counts: &[usize]) -> Result<(), Usage> {
        for &count in counts {
            let total = |of: fn(&Script) -> u64| -> u64 {
                self.cast(count).map(|at| of(&self.scripts[at])).sum()
            };
            if count > Memory::MAX_JOBS || total(Script::pages) > MAX_PAGES as u64 {
                let jobs = Memory::MAX_JOBS;
                return Err(Usage(format!(
                    "the limit is {jobs} jobs, with {MAX_PAGES} pages in all"
                )));
            }
            let references = total(|script| script.about.references);
            if self.machine.warmup >= references {
                return Err(Usage(format!("--warmup leaves none of the {references} references")));
            }
        }
        Ok(())
    }

    fn run(
        &self,
        config: &Config,
        allocations: &[allocation::Spec],
        counts: &[usize],
    ) -> Vec<Entry> {
        let run_alone = |script: &Script| {
            multiprogram::run(
                config.clone(),
                self.machine_without_warmup(),
                vec![script.program(1)],
            )
        };
        let alone: Vec<Outcome> = self.scripts.par_iter().map(run_alone).collect();
        let settings: Vec<_> = (allocations.iter())
            .flat_map(|allocation| counts.iter().map(move |&count| (allocation, count)))
            .collect();
        let entries = settings.par_iter().map(|&(allocation, count)| {
            let with_seed = |&seed: &u64| {
                let setup = Setup { seed, ..config.setup.clone() };
                let config = Config { allocation: allocation.clone(), setup, ..config.clone() };
                self.entry(&config, count, &alone)
            };
            Entry::of_runs(self.plan.seeds.iter().map(with_seed).collect())
        });
        entries.collect()
    }

    fn machine_without_warmup(&self) -> Machine {
        Machine { warmup: 0, ..self.machine }
    }

    fn entry(&self, config: &Config, count: usize, alone: &[Outcome]) -> Entry {
        let started = Instant::now();
        let programs = self.cast(count).map(|at| self.scripts[at].program(self.priorities[at]));
        let outcome = multiprogram::run(config.clone(), self.machine, programs.collect());
        let references: u64 = outcome.jobs.iter().map(|job| job.references).sum();
        (self.plan.progress)(references);

        let jobs = outcome.jobs.iter().zip(self.cast(count)).map(|(job, at)| {
            let mut sharing = JobSharing::ended(&job.view, job.ended_at as f64);
            sharing.compare_with_alone(alone[at].time as f64, alone[at].counts.faults());
            JobEntry {
                name: self.scripts[at].about.name.clone(),
                faults: job.counts.faults(),
                frames: job.view.frames,
                counts: job.counts,
                suspensions: job.view.suspensions,
                sharing,
                ..JobEntry::default()
            }
        });
        let jobs: Vec<JobEntry> = jobs.collect();
        let has_cost = self.machine.fault_cost > 0;
        let mut sharing = Sharing {
            cpu_use: has_cost.then_some(outcome.cpu_use),
            thrashing: has_cost.then(|| outcome.counts.is_thrashing(1.0 - outcome.cpu_use)),
            simulated_time: Some(outcome.time),
            ..Sharing::default()
        };
        sharing.sum_up(&jobs.iter().map(|job| &job.sharing).collect::<Vec<_>>());
        let inexact_because = self.doubts(config, count);
        Entry {
            policy: config.policy.text().into(),
            frames: config.frames as u64,
            allocation: config.allocation.text().into(),
            exact: inexact_because.is_empty(),
            inexact_because,
            faults: outcome.counts.faults(),
            counts: outcome.counts,
            overdraft: outcome.overdraft,
            references: Some(references),
            pages: sharing.demand,
            hit_rate: Some(1.0 - outcome.counts.faults() as f64 / references as f64),
            seconds: started.elapsed().as_secs_f64(),
            seed: config.setup.seed,
            sharing,
            jobs,
            ..Entry::stamped()
        }
    }

    fn doubts(&self, config: &Config, count: usize) -> Vec<String> {
        let is_blind = config.policy.needs_future()
            && self.machine.fault_cost > 0
            && count > 1
            && !config.allocation.build().is_local();
        let is_recorded = self.cast(count).any(|at| self.scripts[at].about.sampling.is_some());
        let doubts = [
            (is_blind, "min cannot foresee how waiting for faults will interleave the jobs"),
            (
                is_recorded,
                "as a job, a recorded run is only its references, without its unmapping and wiring",
            ),
        ];
        let of_threads =
            self.cast(count).find_map(|at| self.scripts[at].about.doubt_about_threads());
        let doubts = doubts.iter().filter(|doubt| doubt.0).map(|doubt| doubt.1);
        let of_samples =
            self.cast(count).find_map(|at| self.scripts[at].about.doubt_about_samples());
        doubts.chain(of_threads).chain(of_samples).map(Into::into).collect()
    }
}
