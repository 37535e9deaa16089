//! Simulates traces as jobs that share one processor and one pool of frames.

use rayon::prelude::*;

use crate::experiment::console::tell_warnings;
use crate::experiment::options::check_minimum;
use crate::experiment::{Usage, refuse};
use crate::model::frames::{Config, FrameTable};
use crate::model::multiprogram::{self, Outcome, Processor, Script};
use crate::model::policy::{GraphSource, Setup};
use crate::model::simulator::{Plan, setup_for};
use crate::model::trace::{About, MAX_PAGES, Source};
use crate::model::{Spec, Stopwatch, allocation};
use crate::result::{Entry, JobEntry, JobSharing, Sharing};

const MAX_SIMULATIONS: usize = 100_000;
/// Results have the frames over time if they have at most this many jobs together.
const MOST_COURSES: usize = 256;

pub(crate) struct Jobs {
    pub allocations: Vec<allocation::Spec>,
    pub processor: Processor,
    /// One for each trace.
    pub priorities: Vec<u32>,
    pub min_frames: usize,
    /// The numbers of jobs to try. The traces are repeated as needed.
    pub counts: Vec<usize>,
}

/// The traces, and what all simulations of them have in common.
struct Bench<'a> {
    plan: &'a Plan<'a>,
    scripts: Vec<Script>,
    priorities: Vec<u32>,
    processor: Processor,
    keeps_courses: bool,
}

impl Jobs {
    /// The results by policy, size, allocation and number of jobs, and what is known of the traces.
    pub fn simulate(
        self,
        plan: &Plan,
        sources: &[Source],
    ) -> anyhow::Result<(Vec<Entry>, Vec<About>)> {
        let Self { allocations, processor, priorities, min_frames, counts } = self;
        let policies = policies(plan)?;
        let scripts = load(plan, sources)?;
        let sizes = (plan.sizes)(scripts.iter().map(Script::pages).sum());
        let settings = [policies.len(), sizes.len(), allocations.len(), counts.len()];
        if settings.iter().fold(plan.seeds.len(), |n, m| n.saturating_mul(*m)) > MAX_SIMULATIONS {
            refuse!("that makes over {MAX_SIMULATIONS} simulations; ask for fewer");
        }
        let jobs =
            settings[..3].iter().fold(counts.iter().sum(), |n: usize, m| n.saturating_mul(*m));
        let bench =
            Bench { plan, scripts, priorities, processor, keeps_courses: jobs <= MOST_COURSES };
        bench.check(&counts)?;
        let mut configs = Vec::new();
        for policy in policies {
            let setup = setup_for(policy, plan.seeds[0], &bench.scripts[0].about, None)?;
            for &frames in &sizes {
                check_minimum(min_frames, frames)?;
                let setup = Setup { has_timer: false, ..setup.clone() };
                let config = Config::new(frames, policy.clone(), setup);
                configs.push(Config { free_pool: plan.free_pool, min_frames, ..config });
            }
        }
        let entries =
            configs.par_iter().flat_map(|config| bench.run(config, &allocations, &counts));
        let entries = entries.collect();
        plan.check_policies()?;
        Ok((entries, bench.scripts.into_iter().map(|script| script.about).collect()))
    }
}

fn policies<'a>(plan: &'a Plan) -> Result<Vec<&'a Spec>, Usage> {
    let policies: Vec<_> = plan.policies.iter().filter(|spec| !spec.may_be_left_out()).collect();
    if plan.prefetchers.iter().any(|prefetcher| !prefetcher.is_none()) {
        refuse!(
            "--prefetch is simulated for one trace at a time; leave out --allocation, or use `upager mix`"
        );
    }
    if plan.with_steps() {
        refuse!("--steps shows one trace by itself; leave out --allocation");
    }
    match policies.iter().find(|spec| spec.graph_source() == Some(GraphSource::Trace)) {
        Some(spec) => Err(Usage(format!("with --allocation, write {}:graph=FILE", spec.name()))),
        None => Ok(policies),
    }
}

fn load(plan: &Plan, sources: &[Source]) -> anyhow::Result<Vec<Script>> {
    let with_future = plan.policies.iter().any(Spec::needs_future);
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
            if count > FrameTable::MAX_JOBS || total(Script::pages) > MAX_PAGES as u64 {
                let jobs = FrameTable::MAX_JOBS;
                refuse!("the limit is {jobs} jobs, with {MAX_PAGES} pages in all");
            }
            let references = total(|script| script.about.references);
            if self.processor.warmup >= references {
                refuse!("--warmup leaves none of the {references} references");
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

    fn machine_without_warmup(&self) -> Processor {
        Processor { warmup: 0, ..self.processor }
    }

    fn entry(&self, config: &Config, count: usize, alone: &[Outcome]) -> Entry {
        let started = Stopwatch::start();
        let programs = self.cast(count).map(|at| self.scripts[at].program(self.priorities[at]));
        let outcome = multiprogram::run(config.clone(), self.processor, programs.collect());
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
        let has_cost = self.processor.fault_cost > 0;
        let mut sharing = Sharing {
            cpu_use: has_cost.then_some(outcome.cpu_use),
            thrashing: has_cost.then(|| outcome.counts.is_thrashing(1.0 - outcome.cpu_use)),
            simulated_time: Some(outcome.time),
            course: if self.keeps_courses { outcome.course } else { Vec::new() },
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
            && self.processor.fault_cost > 0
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
