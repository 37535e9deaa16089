//! Every policy at every size on one trace: streamed where that can be, and on all cores.

use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use rayon::prelude::*;

use super::{Detail, Simulation, Trial, setup_for, steps};
use crate::model::frames::Config;
use crate::model::policy::{GraphSource, Setup};
use crate::model::prefetch::{self, Delivery, Tape};
use crate::model::trace::{About, MAX_STEPS, Reader, Source, Trace};
use crate::model::{Spec, Stopwatch};

/// How many simulations share one reading of a streamed trace. Each has a table of all pages.
const SIMULATIONS_PER_PASS: usize = 32;
/// The most cells in the tables of steps of one trace.
const MAX_STEP_CELLS: u64 = 1_000_000;
/// A policy that searches a graph is left out of `all` if it might visit more edges than this.
const MAX_SEARCH: u64 = 50_000_000;

pub struct Plan<'a> {
    pub policies: &'a [Spec],
    /// There is at least one.
    pub prefetchers: &'a [prefetch::Spec],
    /// What `future` follows. Without one, that is each trace itself.
    pub tape: Option<Arc<Tape>>,
    /// The caps, given the number of distinct pages.
    pub sizes: &'a (dyn Fn(u64) -> Vec<usize> + Sync),
    pub sizes_depend_on_pages: bool,
    pub seeds: &'a [u64],
    pub warmup: u64,
    pub free_pool: usize,
    pub detail: Detail,
    /// Told of references as they are simulated.
    pub progress: &'a (dyn Fn(u64) + Sync),
}

pub struct Sweep {
    pub about: About,
    /// The trials, ordered by policy, then prefetcher, then size, then seed.
    pub trials: Vec<Trial>,
    /// Policies that came with `all`, and would take far longer than the rest.
    pub left_out: Vec<Spec>,
}

impl Plan<'_> {
    /// One sweep for each source, in order.
    pub fn run(&self, sources: &[Source]) -> anyhow::Result<Vec<Sweep>> {
        // Traces go side by side only if one cannot fill the cores, since each takes memory.
        if self.trials_per_trace() >= rayon::current_num_threads() {
            return sources.iter().map(|source| self.sweep(source)).collect();
        }
        let sweeps: Vec<_> = sources.par_iter().map(|source| self.sweep(source)).collect();
        sweeps.into_iter().collect()
    }

    pub fn trials_per_trace(&self) -> usize {
        self.policies.len() * self.prefetchers.len() * (self.sizes)(1).len() * self.seeds.len()
    }

    /// A policy or a prefetcher in another process may have failed, and then its counts mean nothing.
    pub fn check_policies(&self) -> anyhow::Result<()> {
        let of_prefetchers = || self.prefetchers.iter().find_map(prefetch::Spec::take_failure);
        let failure = self.policies.iter().find_map(Spec::take_failure).or_else(of_prefetchers);
        failure.map_or(Ok(()), |it| Err(it.into()))
    }

    pub fn with_steps(&self) -> bool {
        self.detail >= Detail::Steps
    }

    fn follows_own_trace(&self) -> bool {
        self.tape.is_none() && self.prefetchers.iter().any(prefetch::Spec::needs_tape)
    }

    fn uncounted(&self, about: &About) -> u64 {
        self.warmup.saturating_add(about.preloaded)
    }

    fn sweep(&self, source: &Source) -> anyhow::Result<Sweep> {
        let needs_whole = |policy: &Spec| {
            policy.needs_future() || policy.graph_source() == Some(GraphSource::Trace)
        };
        let may_be_shown = |about: &About| !self.with_steps() || about.references <= MAX_STEPS;
        let is_held =
            self.with_steps() || self.follows_own_trace() || self.policies.iter().any(needs_whole);
        let sweep = match is_held {
            true => self.sweep_held(&source.load_while(may_be_shown)?)?,
            false => self.sweep_streamed(source)?,
        };
        self.check_policies()?;
        let (name, references) = (&sweep.about.name, sweep.about.reading().references);
        ensure!(
            self.warmup < references,
            "{name}: --warmup {} leaves none of its {references} references; make it shorter",
            self.warmup
        );
        Ok(sweep)
    }

    fn sweep_held(&self, trace: &Trace) -> anyhow::Result<Sweep> {
        let about = &trace.about;
        let sizes = (self.sizes)(about.pages);
        if self.with_steps() {
            self.check_steps_fit(about, &sizes)?;
        }
        let is_too_slow = |policy: &Spec| {
            let search = |edges: u64| about.references.saturating_mul(edges) > MAX_SEARCH;
            policy.may_be_left_out()
                && (search(about.pages)
                    || search(about.pages + trace.successive_pairs().len() as u64))
        };
        let (left_out, policies): (Vec<_>, Vec<_>) =
            self.policies.iter().cloned().partition(is_too_slow);
        let next_uses = policies.iter().any(Spec::needs_future).then(|| trace.next_uses());
        let configs = self.configs(&policies, &sizes, about, Some(trace))?;
        let trials = configs.into_par_iter().with_max_len(1).map(|config| {
            let start = Stopwatch::start();
            let uses = next_uses.as_ref().filter(|_| config.policy.needs_future());
            let mut simulation = Simulation::new(config, self.uncounted(about));
            let mut steps = Vec::new();
            match self.with_steps() {
                true => steps = steps::replay(&mut simulation, trace, uses, self.detail),
                false => simulation.replay(&trace.content, uses),
            }
            (self.progress)(about.references);
            Trial { steps, ..Trial::of(&simulation, about, start.elapsed()) }
        });
        Ok(Sweep { about: about.clone(), trials: trials.collect(), left_out })
    }

    fn sweep_streamed(&self, source: &Source) -> anyhow::Result<Sweep> {
        let per_pass = SIMULATIONS_PER_PASS.max(rayon::current_num_threads());
        let is_read_again = self.sizes_depend_on_pages || self.trials_per_trace() > per_pass;
        let source = if is_read_again { source.rereadable()? } else { source.clone() };
        let pages = if self.sizes_depend_on_pages { source.open()?.survey()?.pages } else { 0 };
        let mut reader = source.open()?;
        let configs = self.configs(self.policies, &(self.sizes)(pages), reader.about(), None)?;
        let mut trials = Vec::new();
        for configs in configs.chunks(per_pass) {
            if !trials.is_empty() {
                reader = source.open()?;
            }
            trials.extend(self.pass(&mut reader, configs)?);
        }
        Ok(Sweep { about: reader.about().clone(), trials, left_out: Vec::new() })
    }

    fn pass(&self, reader: &mut Reader, configs: &[Config]) -> anyhow::Result<Vec<Trial>> {
        let uncounted = self.uncounted(reader.about());
        let start = |config: &Config| (Simulation::new(config.clone(), uncounted), Duration::ZERO);
        let mut simulations: Vec<_> = configs.iter().map(start).collect();
        while let Some(chunk) = reader.next_chunk()? {
            simulations.par_iter_mut().for_each(|(simulation, time)| {
                let start = Stopwatch::start();
                simulation.replay(chunk, None);
                *time += start.elapsed();
            });
            self.check_policies()?;
            (self.progress)((chunk.references.len() * configs.len()) as u64);
        }
        let trials = simulations
            .iter()
            .map(|(simulation, time)| Trial::of(simulation, reader.about(), *time));
        Ok(trials.collect())
    }

    fn configs(
        &self,
        policies: &[Spec],
        sizes: &[usize],
        about: &About,
        trace: Option<&Trace>,
    ) -> anyhow::Result<Vec<Config>> {
        let own_tape = || trace.filter(|_| self.follows_own_trace()).map(Trace::tape);
        let (mut configs, tape) =
            (Vec::new(), self.tape.clone().or_else(own_tape).unwrap_or_default());
        for policy in policies {
            let setup = setup_for(policy, 0, about, trace)?;
            for (prefetch, &frames) in
                self.prefetchers.iter().flat_map(|it| sizes.iter().map(move |size| (it, size)))
            {
                configs.extend(self.seeds.iter().map(|&seed| Config {
                    free_pool: self.free_pool,
                    prefetch: prefetch.following(Arc::clone(&tape)),
                    ..Config::new(frames, policy.clone(), Setup { seed, ..setup.clone() })
                }));
            }
        }
        Ok(configs)
    }

    fn check_steps_fit(&self, about: &About, sizes: &[usize]) -> anyhow::Result<()> {
        let rows: u64 = sizes.iter().map(|&frames| about.pages.min(frames as u64)).sum();
        let tables = (self.policies.len() * self.prefetchers.len() * self.seeds.len()) as u64;
        ensure!(
            self.prefetchers.iter().all(|it| it.delivery() != Delivery::Mapped),
            "--steps cannot show the pages that `stream` and `future` fetch before their first use; \
             choose another prefetcher"
        );
        ensure!(
            about.references <= MAX_STEPS && about.references * rows * tables <= MAX_STEP_CELLS,
            "{}: --steps shows at most {MAX_STEPS} references and {MAX_STEP_CELLS} cells in all; \
             use a shorter string, or fewer frames and policies",
            about.name
        );
        Ok(())
    }
}
