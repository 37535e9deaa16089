//! Runs one command under several policies, prefetchers and caps.

mod alone;
mod estimates;
mod runner;

use std::collections::HashMap;
use std::collections::hash_map::Entry::Vacant;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use runner::Runner;

use super::console::tell_left_out;
use super::entries::{estimated, live};
use super::files::recording::load_future;
use super::limiter::{InCgroup, Paged, kernel};
use super::options::{Command, MAX_FRAMES, PagerOptions, Sizes};
use super::refuse;
use super::size::Sampled;
use super::supervisor::Schedule;
use crate::linux::pager::Settings;
use crate::model::Spec;
use crate::model::distance::OnlineMin;
use crate::model::frames::Config;
use crate::model::policy::{Needs, Setup};
use crate::result::{Entry, KERNEL, Results, method};

const MAX_RUNS: usize = 100_000;
/// With more frames than this, a search of the graph at each fault takes far longer than the fault.
const FRAMES_FOR_GRAPH_SEARCH: usize = 256;

#[allow(clippy::large_enum_variant, reason = "most trials are large ones")]
enum Trial {
    Paged(Settings),
    Kernel { frames: usize },
    Estimated(Entry),
}

pub(crate) struct Comparison {
    pub command: Command,
    /// If it is, it gets no input, and its runs are called by its name.
    pub is_one_of_several: bool,
    pub schedule: Schedule,
    /// One for each prefetcher, and at least one. They differ in nothing else.
    pub pagers: Vec<PagerOptions>,
    pub policies: Vec<Spec>,
    /// If Linux's own reclaim takes part: how many of the policies come before it.
    pub kernel_after: Option<usize>,
    pub sizes: Sizes,
    pub rounds: usize,
    /// Whether each run also counts what MIN would have done.
    pub counts_optimal: bool,
    /// Whether the policies that are slow to run are estimated from one sampled run, and what
    /// share of time the sampling may add.
    pub estimates: bool,
    pub overhead: Option<f64>,
    pub checks_output: bool,
    /// Whether each round also runs the command without upager.
    pub runs_alone: bool,
    /// Whether it is worth another run to learn what share of the program each cap is.
    pub needs_shares: bool,
    pub fault_cost: Option<Duration>,
}

pub(crate) struct Compared {
    pub results: Results,
    /// What ended the comparison before its last run.
    pub failure: Option<anyhow::Error>,
    /// How a run first differed from the first one, in its output or its exit status.
    pub difference: Option<String>,
}

impl Comparison {
    /// Refuses all that can be refused before the first run. Shares are taken to be large.
    pub fn check(&self) -> anyhow::Result<()> {
        self.kernel_after.map(|_| kernel::find_parent()).transpose()?;
        let sizes = self.sizes.resolve(MAX_FRAMES / 100);
        if self.policies.len() * self.pagers.len() * sizes.len() > MAX_RUNS / self.rounds {
            refuse!("that makes over {MAX_RUNS} runs; ask for fewer sizes or rounds");
        }
        for policy in &self.policies {
            let settings = self.settings(policy, &sizes)?;
            let prefetchers = || settings.iter().map(|it| &it.memory.prefetch);
            if self.is_estimated(policy)
                && self.pagers.iter().any(|it| it.prefetch.as_ref().is_some_and(|it| !it.is_none()))
            {
                refuse!(
                    "--approx estimates {} without a prefetcher; leave out one of the two",
                    policy.text()
                );
            }
            if self.schedule.is_partial() && prefetchers().any(|it| it.needs_tape()) {
                refuse!(
                    "`future` repeats a whole recorded run, so it takes no --duration, --ready or --load"
                );
            }
            let is_blind = settings.iter().any(|it| it.sampling.window.is_none());
            if policy.needs_future() && !self.estimates && (is_blind || self.schedule.is_partial())
            {
                refuse!(
                    "{} repeats a whole recorded run under the sampler `trap`, so it takes no \
                     --duration, --ready, --load or other --sampler; use --optimal or --approx instead",
                    policy.text()
                );
            }
        }
        Ok(())
    }

    pub fn run(&self) -> Compared {
        self.try_run().unwrap_or_else(|failure| Compared {
            results: Results::new(Vec::new()),
            failure: Some(failure),
            difference: None,
        })
    }

    fn pager(&self) -> &PagerOptions {
        &self.pagers[0]
    }

    fn try_run(&self) -> anyhow::Result<Compared> {
        let mut runner = Runner::new(self)?;
        let has_min = self.policies.iter().any(Spec::needs_future);
        let recording = (has_min && !self.estimates).then(|| runner.record()).transpose()?;
        let estimated =
            Vec::from_iter(self.policies.iter().filter(|it| self.is_estimated(it)).cloned());
        let sampled = self.estimates.then(|| runner.sample(&estimated)).transpose()?;
        let pages = match (&recording, &sampled) {
            (Some((_, pages)), _) => Some(*pages),
            (_, Some(sampled)) => Some(sampled.pages()),
            _ => self.sizes.has_shares().then(|| runner.count_pages()).transpose()?,
        };
        let sizes = self.sizes.resolve(pages.unwrap_or(0));
        let mut plan = self.plan(&sizes, sampled.as_ref())?;
        give_tapes(&mut plan, &mut runner)?;
        let optima = sampled.filter(|_| has_min || self.counts_optimal);
        let optima = optima
            .map(|it| estimates::at_sizes(&it, &Spec::built_in("min"), &sizes))
            .transpose()?;

        let future = recording.as_ref().map(|(trace, _)| trace.path());
        let mut runs = vec![Vec::new(); plan.len()];
        let failure = self.run_rounds(&plan, future, &mut runner, &mut runs).err();
        let mut pages = pages.or_else(|| runs.iter().flatten().find_map(pages_touched));
        if pages.is_none() && self.needs_shares && failure.is_none() {
            pages = Some(runner.count_pages()?);
        }
        runs.retain(|runs| !runs.is_empty());
        let mut entries =
            Vec::from_iter(runs.into_iter().map(|it| alone::entry_of(it, &runner.alone)));
        match optima {
            Some(optima) => entries.iter_mut().for_each(|entry| {
                if let Some(optimum) = optima.iter().find(|it| it.frames == entry.frames) {
                    estimated::relate_to_optimal(entry, optimum);
                }
            }),
            None => relate_to_optimal(&mut entries, |text| {
                self.policies.iter().any(|policy| policy.text() == text && policy.name() == "min")
            }),
        }
        self.add_shares(&mut entries, &sizes, pages);
        let results = Results { alone: alone::summary(&runner.alone), ..Results::new(entries) };
        Ok(Compared { results, failure, difference: runner.differences.into_iter().next() })
    }

    /// A cap that was given as a share keeps that, though its frames are rounded.
    fn add_shares(&self, entries: &mut [Entry], sizes: &[usize], pages: Option<u64>) {
        let (Some(pages @ 1..), percentages) = (pages, self.sizes.percentages()) else { return };
        for entry in entries {
            let given = sizes.iter().position(|&frames| frames as u64 == entry.frames);
            let given = given.and_then(|at| percentages[at]).map(|percent| percent / 100.0);
            entry.share = given.or(Some(entry.frames as f64 / pages as f64));
            entry.pages = Some(pages);
        }
    }

    /// The other policies run under their cap at a bearable cost, and are counted exactly.
    fn is_estimated(&self, policy: &Spec) -> bool {
        self.estimates && policy.needs(&Setup::default()) >= Needs::EveryReference
    }

    fn settings(&self, policy: &Spec, sizes: &[usize]) -> anyhow::Result<Vec<Settings>> {
        let pairs = self.pagers.iter().flat_map(|pager| sizes.iter().map(move |&it| (pager, it)));
        pairs.map(|(pager, frames)| pager.settings(frames, policy)).collect()
    }

    /// The trials of one round, by policy, then by prefetcher, and then by size.
    fn plan(&self, sizes: &[usize], sampled: Option<&Sampled>) -> anyhow::Result<Vec<Trial>> {
        let is_large = sizes.iter().any(|&frames| frames > FRAMES_FOR_GRAPH_SEARCH);
        let (left_out, policies): (Vec<_>, Vec<_>) =
            self.policies.iter().partition(|it| is_large && it.may_be_left_out());
        tell_left_out(None, left_out.into_iter().map(|policy| policy.name()));
        let mut plan = Vec::new();
        for policy in policies {
            match sampled.filter(|_| self.is_estimated(policy)) {
                Some(sampled) => {
                    plan.extend(estimates::at_sizes(sampled, policy, sizes)?.iter().map(|at| {
                        Trial::Estimated(estimated::entry(
                            sampled.name(),
                            policy.text(),
                            at,
                            &sampled.watched,
                        ))
                    }))
                }
                None => plan.extend(self.settings(policy, sizes)?.into_iter().map(Trial::Paged)),
            }
        }
        let of_each = self.pagers.len() * sizes.len();
        if let Some(at) = self.kernel_after.map(|before| plan.len().min(before * of_each)) {
            plan.splice(at..at, sizes.iter().map(|&frames| Trial::Kernel { frames }));
        }
        Ok(plan)
    }

    /// Each round runs the whole plan, so that a drift of the machine affects all trials alike.
    fn run_rounds(
        &self,
        plan: &[Trial],
        future: Option<&Path>,
        runner: &mut Runner,
        runs: &mut [Vec<Entry>],
    ) -> anyhow::Result<()> {
        let is_run = |trial: &&Trial| !matches!(trial, Trial::Estimated(_));
        let (mut number, total) = (0, plan.iter().filter(is_run).count() * self.rounds);
        for round in 0..self.rounds {
            for (trial, runs) in plan.iter().zip(&mut *runs) {
                number += usize::from(is_run(&trial));
                let label = |policy: &str, frames| {
                    format!("run {number} of {total} ({policy}, {frames} frames)")
                };
                match trial {
                    Trial::Estimated(entry) => runs.extend((round == 0).then(|| entry.clone())),
                    &Trial::Kernel { frames } => {
                        runs.push(runner.measure(&label(KERNEL, frames), InCgroup(frames))?)
                    }
                    Trial::Paged(settings) => {
                        let Config { policy, prefetch, frames, .. } = &settings.memory;
                        let label = label(&method(policy.text(), prefetch.text()), *frames);
                        let mut entry =
                            runner.measure(&label, self.paged(settings.clone(), round, future)?)?;
                        self.fault_cost
                            .into_iter()
                            .for_each(|cost| live::project(&mut entry, cost));
                        runs.push(entry);
                    }
                }
            }
            // This comes last, so that a command that can run only once has been measured.
            if self.runs_alone {
                runner.run_alone()?;
            }
        }
        Ok(())
    }

    fn paged(
        &self,
        mut settings: Settings,
        round: usize,
        future: Option<&Path>,
    ) -> anyhow::Result<Paged> {
        settings.memory.setup.seed = self.pager().seed.wrapping_add(round as u64);
        let future = future.filter(|_| settings.memory.policy.needs_future());
        let future = future.map(|path| load_future(path, &settings)).transpose()?;
        // If a run under `min` departs from the recording, the count made online still gives the optimum.
        let is_counted = self.counts_optimal && !self.estimates || future.is_some();
        let optimal = is_counted.then(|| OnlineMin::new(settings.memory.frames));
        let mut paged = Paged::new(settings, self.command.permit()?);
        (paged.instruments.future, paged.instruments.recorder.optimal) = (future, optimal);
        Ok(paged)
    }
}

/// Records a run at each size at which `future` is tried.
fn give_tapes(plan: &mut [Trial], runner: &mut Runner) -> anyhow::Result<()> {
    let mut tapes = HashMap::new();
    for trial in plan {
        if let Trial::Paged(Settings { memory, .. }) = trial
            && memory.prefetch.needs_tape()
        {
            if let Vacant(place) = tapes.entry(memory.frames) {
                place.insert(runner.record_tape(memory.frames)?);
            }
            memory.prefetch = memory.prefetch.following(Arc::clone(&tapes[&memory.frames]));
        }
    }
    Ok(())
}

/// `None` unless the run has counted each page's first touch.
fn pages_touched(run: &Entry) -> Option<u64> {
    let live = run.live.as_ref().filter(|_| run.policy != KERNEL && run.prefetcher().is_none())?;
    let is_whole = live.warmup.is_none() && live.load.load_seconds.is_none();
    is_whole.then_some(run.counts.peak_resident.max(run.counts.first_touches))
}

/// Whether a run under `min` saw every reference, and kept to its record. Forced grants make it
/// inexact too, but they bind every policy alike.
fn knew_the_future(entry: &Entry) -> bool {
    entry.references.is_some() && entry.inexact_because.iter().all(|why| !why.contains("record"))
}

/// Gives each entry the best that is known of MIN at its size: a run under `min`, or else
/// a count made online, on every reference if there is one. `is_min` tells which policies are MIN.
fn relate_to_optimal(entries: &mut [Entry], is_min: impl Fn(&str) -> bool) {
    let known = entries.iter().filter_map(|entry| {
        let is_run =
            is_min(&entry.policy) && entry.prefetcher().is_none() && knew_the_future(entry);
        let faults = if is_run { entry.faults } else { entry.optimal_faults? };
        Some((
            entry.frames,
            (
                is_run,
                is_run || entry.live.as_ref().is_none_or(|live| !live.optimal_is_lower_bound),
                faults,
            ),
        ))
    });
    let known: Vec<_> = known.collect();
    for entry in entries {
        let at_size = known.iter().filter(|(frames, _)| *frames == entry.frames);
        let Some((_, is_whole, faults)) = at_size.map(|(_, optimum)| *optimum).max() else {
            continue;
        };
        entry.optimal_faults = Some(faults);
        entry.ratio_to_optimal = (faults > 0).then(|| entry.mean_faults() / faults as f64);
        entry.live.iter_mut().for_each(|live| live.optimal_is_lower_bound = !is_whole);
    }
}
