//! `upager compare`.

mod alone;
mod args;
mod estimates;
mod runner;

use std::path::Path;

use anyhow::bail;
pub(super) use args::Args;
use runner::Runner;

use super::Usage;
use super::common::output::is_broken_pipe;
use super::common::recording::load_future;
use super::common::tell_left_out;
use super::common::values::MAX_FRAMES;
use crate::experiment::kernel;
use crate::page::PAGE_SIZE;
use crate::pager::{Journal, Settings};
use crate::policy::{Catalog, Spec, split_list};
use crate::report::ranking;
use crate::report::result::{Entry, Results, estimated, live};
use crate::stack::OnlineMin;

const MAX_RUNS: usize = 100_000;
/// With more frames than this, a search of the graph at each fault takes far longer than the fault.
const FRAMES_FOR_GRAPH_SEARCH: usize = 256;

#[allow(clippy::large_enum_variant, reason = "most trials are large ones")]
enum Trial {
    Paged(Settings),
    Kernel { frames: usize },
    Estimated(Entry),
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<()> {
    let names: Vec<_> = args.policy.iter().flat_map(|list| split_list(list)).collect();
    let kernel_at = names.iter().position(|name| kernel::is_named(name));
    let others: Vec<_> = names.iter().copied().filter(|name| !kernel::is_named(name)).collect();
    let mut policies =
        if others.is_empty() { Vec::new() } else { catalog.parse_list(&others.join(","))? };
    if kernel_at.is_some() {
        kernel::find_parent()?;
    }
    let sizes = args.sizes.require(PAGE_SIZE as u64)?;
    // What can be refused is refused before the first run, with shares taken as large.
    args.check(&policies, &sizes.resolve(MAX_FRAMES / 100))?;
    let files = args.results.open()?;
    let mut runner = Runner::new(&args)?;

    let has_min = policies.iter().any(Spec::needs_future);
    let recording = (has_min && !args.approx.approx).then(|| runner.record()).transpose()?;
    let is_estimated = |policy: &Spec| estimates::is_estimated(&args, policy);
    let sampled = args.approx.approx.then(|| {
        runner.sample(&Vec::from_iter(policies.iter().filter(|it| is_estimated(it)).cloned()))
    });
    let sampled = sampled.transpose()?;
    let pages = match (&recording, &sampled) {
        (Some((_, pages)), _) => *pages,
        (_, Some(sampled)) => sampled.pages(),
        _ if sizes.has_shares() => runner.count_pages()?,
        _ => 0,
    };
    let sizes = sizes.resolve(pages);
    leave_out_slow(&mut policies, &sizes);
    let optima = sampled.as_ref().filter(|_| has_min || args.optimal);
    let optima = optima.map(|sampled| estimates::optima(sampled, &sizes)).transpose()?;
    let mut plan = Vec::new();
    for policy in &policies {
        match sampled.as_ref().filter(|_| is_estimated(policy)) {
            Some(sampled) => {
                let entries = estimates::entries(sampled, policy, &sizes)?;
                plan.extend(entries.into_iter().map(Trial::Estimated));
            }
            None => plan.extend(args.plan(policy, &sizes)?.into_iter().map(Trial::Paged)),
        }
    }
    if let Some(at) = kernel_at {
        let before = catalog.parse_list(&names[..at].join(",")).map_or(0, |before| before.len());
        let at = plan.len().min(before * sizes.len());
        plan.splice(at..at, sizes.iter().map(|&frames| Trial::Kernel { frames }));
    }
    let future = recording.as_ref().map(|(trace, _)| trace.path());

    let mut runs = vec![Vec::new(); plan.len()];
    let finished = args.run_rounds(&plan, future, &mut runner, &mut runs);
    let mut entries =
        Vec::from_iter(runs.into_iter().filter(|runs| !runs.is_empty()).map(|mut runs| {
            let against_alone = alone::against(&runner.alone, &runs);
            for run in &mut runs {
                let own = alone::against(&runner.alone, std::slice::from_ref(run));
                run.live.iter_mut().for_each(|live| live.against_alone = own);
            }
            let mut entry = Entry::of_runs(runs);
            entry.live.iter_mut().for_each(|live| live.against_alone = against_alone);
            entry
        }));
    match optima {
        Some(optima) => entries.iter_mut().for_each(|entry| {
            if let Some(optimum) = optima.iter().find(|it| it.frames == entry.frames) {
                estimated::relate_to_optimal(entry, optimum);
            }
        }),
        None => ranking::relate_to_optimal(&mut entries, |text| {
            policies.iter().any(|policy| policy.text() == text && policy.name() == "min")
        }),
    }

    let results = Results { alone: alone::summary(&runner.alone), ..Results::new(entries) };
    let text = || ranking::text(&results);
    if finished.is_err() {
        // The runs that came before the failure are still shown.
        _ = files.print_only(text);
        return finished;
    }
    let written = files.write(&results, text);
    match runner.differences.first() {
        Some(difference) if written.as_ref().err().is_none_or(is_broken_pipe) => {
            bail!("{difference}; if the command varies by itself, add --ignore-output")
        }
        _ => written,
    }
}

fn leave_out_slow(policies: &mut Vec<Spec>, sizes: &[usize]) {
    let is_large = sizes.iter().any(|&frames| frames > FRAMES_FOR_GRAPH_SEARCH);
    let left_out = policies.extract_if(.., |policy| is_large && policy.may_be_left_out());
    tell_left_out(None, left_out.map(|policy| policy.name()));
}

impl Args {
    /// A run that `--duration` ends has no time to compare, though its load may have a metric.
    fn runs_alone(&self) -> bool {
        !self.no_alone && (self.schedule.duration.is_none() || self.schedule.load.is_some())
    }

    fn check(&self, policies: &[Spec], sizes: &[usize]) -> anyhow::Result<()> {
        if policies.len() * sizes.len() > MAX_RUNS / self.repeat {
            bail!(Usage(format!("that makes over {MAX_RUNS} runs; ask for fewer sizes or rounds")));
        }
        for policy in policies {
            let plan = self.plan(policy, sizes)?;
            let is_blind = plan.iter().any(|settings| settings.sampling.window.is_none());
            if policy.needs_future()
                && !self.approx.approx
                && (is_blind || self.schedule.is_partial())
            {
                bail!(Usage(format!(
                    "{} repeats a whole recorded run under the sampler `trap`, so it takes no \
                     --duration, --ready, --load or other --sampler; use --optimal or --approx instead",
                    policy.text()
                )));
            }
        }
        self.program.launch(&self.command).map(drop)
    }

    fn plan(&self, policy: &Spec, sizes: &[usize]) -> anyhow::Result<Vec<Settings>> {
        sizes.iter().map(|&frames| self.pager.settings(frames, policy)).collect()
    }

    /// Each round runs the whole plan, so that a drift of the machine falls on all alike.
    fn run_rounds(
        &self,
        plan: &[Trial],
        future: Option<&Path>,
        runner: &mut Runner,
        runs: &mut [Vec<Entry>],
    ) -> anyhow::Result<()> {
        let is_run = |trial: &&Trial| !matches!(trial, Trial::Estimated(_));
        let (mut number, total) = (0, plan.iter().filter(is_run).count() * self.repeat);
        for round in 0..self.repeat {
            for (trial, runs) in plan.iter().zip(&mut *runs) {
                number += usize::from(is_run(&trial));
                let label = |policy: &str, frames| {
                    format!("run {number} of {total} ({policy}, {frames} frames)")
                };
                let mut settings = match *trial {
                    Trial::Paged(ref settings) => settings.clone(),
                    Trial::Estimated(ref entry) => {
                        runs.extend((round == 0).then(|| entry.clone()));
                        continue;
                    }
                    Trial::Kernel { frames } => {
                        runs.push(runner.run_under_kernel(&label(kernel::NAME, frames), frames)?);
                        continue;
                    }
                };
                settings.memory.setup.seed = self.pager.seed().wrapping_add(round as u64);
                let (policy, frames) = (&settings.memory.policy, settings.memory.frames);
                let future = future.filter(|_| policy.needs_future());
                let future = future.map(|path| load_future(path, &settings)).transpose()?;
                // If `min` departs from the record, the optimum is still known.
                let is_counted = self.optimal && !self.approx.approx || future.is_some();
                let optimal = is_counted.then(|| OnlineMin::new(frames));
                let label = label(policy.text(), frames);
                let mut entry =
                    runner.run(&label, &settings, Journal::new(None, optimal, future))?;
                if let Some(cost) = self.fault_cost {
                    live::project(&mut entry, cost);
                }
                runs.push(entry);
            }
            // It comes last, so that a command that can run only once has been measured.
            if self.runs_alone() {
                runner.run_alone()?;
            }
        }
        Ok(())
    }
}
