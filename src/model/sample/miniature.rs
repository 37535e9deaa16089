//! One policy on one sample, at some sizes.

use std::collections::BTreeMap;

use rayon::prelude::*;
use rustc_hash::FxHashSet;

use super::log::{Id, Sample, Step};
use crate::model::Spec;
use crate::model::frames::{Admission, Config, Counts, FrameTable, Outcome};
use crate::model::page::{Access, Job, Label, Page, Reference};
use crate::model::policy::{Edges, Needs, Setup};

pub(super) struct Miniature<'a> {
    sample: &'a Sample,
    policy: &'a Spec,
    setup: Setup,
    /// The next use of each step's page; empty unless the policy needs them.
    next_uses: Vec<u32>,
    /// Whether a live run hides the pages whose bit the policy clears.
    has_soft_faults: bool,
    peak: usize,
    /// The counts at each number of frames that has been simulated.
    known: BTreeMap<usize, Counts>,
}

impl<'a> Miniature<'a> {
    fn prepared(sample: &'a Sample, policy: &'a Spec, seed: u64) -> Self {
        let graph = policy.graph_source().map(|_| successive_pairs(sample));
        let setup = Setup { seed, has_timer: sample.has_ticks, graph, ..Setup::default() };
        let needs = policy.needs(&setup);
        Self {
            sample,
            policy,
            setup,
            next_uses: if needs == Needs::Future { next_uses(sample) } else { Vec::new() },
            has_soft_faults: needs == Needs::ReferenceBits,
            peak: sample.peak().max(1),
            known: BTreeMap::new(),
        }
    }

    /// How often each sampled page refaults in what stands for so many `frames`, by its [`Id`].
    pub fn refaults_by_page(
        sample: &'a Sample,
        policy: &'a Spec,
        seed: u64,
        frames: u64,
    ) -> Vec<u32> {
        let this = Self::prepared(sample, policy, seed);
        this.simulate(scaled_down(frames, sample).clamp(1, this.peak)).refaults
    }

    /// Simulates about `sizes` sizes, from the one that stands for `least` frames up to the peak.
    pub fn new(sample: &'a Sample, policy: &'a Spec, seed: u64, least: u64, sizes: usize) -> Self {
        let mut this = Self::prepared(sample, policy, seed);
        let (least, most) = ((least >> sample.shift).max(1) as f64, this.peak as f64);
        // Closer together at the small end, where the curve is steep.
        let spread = (0..=sizes).map(|step| (step as f64 / sizes as f64).powf(1.5));
        this.simulate_at(spread.map(|share| (least + share * (most - least)).round() as usize));
        this
    }

    /// In pages of the whole program.
    pub fn peak(&self) -> u64 {
        self.peak as u64 * self.sample.scale()
    }

    /// The sizes that were simulated, in frames of the whole program.
    pub fn sizes(&self) -> impl Iterator<Item = u64> {
        self.known.keys().map(|&frames| frames as u64 * self.sample.scale())
    }

    /// Simulates the sizes that stand for these.
    pub fn refine(&mut self, sizes: &[u64]) {
        let sample = self.sample;
        self.simulate_at(sizes.iter().map(|&frames| scaled_down(frames, sample)));
    }

    /// A count of the whole program with `frames`, on the line between the nearest simulations.
    pub fn at(&self, frames: f64, count: fn(&Counts) -> u64) -> f64 {
        let scale = self.sample.scale() as f64;
        let frames = frames / scale;
        let point = |(&frames, counts)| (frames as f64, count(counts) as f64 * scale);
        let below = self.known.range(..=frames as usize).next_back().map(point);
        let above = self.known.range(frames as usize + 1..).next().map(point);
        match (below, above) {
            (Some((x0, y0)), Some((x1, y1))) => y0 + (y1 - y0) * (frames - x0) / (x1 - x0),
            _ => below.or(above).map_or(0.0, |(_, count)| count),
        }
    }

    fn simulate_at(&mut self, sizes: impl Iterator<Item = usize>) {
        let mut sizes = Vec::from_iter(sizes.map(|frames| frames.clamp(1, self.peak)));
        sizes.sort_unstable();
        sizes.dedup();
        sizes.retain(|frames| !self.known.contains_key(frames));
        let counts = |at| (at, self.simulate(at).memory.counts());
        let results: Vec<_> = sizes.into_par_iter().map(counts).collect();
        self.known.extend(results);
    }

    fn simulate(&self, frames: usize) -> Run {
        let config = Config::new(frames, self.policy.clone(), self.setup.clone());
        let mut memory =
            FrameTable::new(Config { log_cleared_bits: self.has_soft_faults, ..config });
        let job = memory.add_job();
        let mut run = Run {
            memory,
            job,
            pages: vec![None; self.sample.origins.len()],
            is_hidden: vec![false; self.peak],
            inherited: Vec::new(),
            refaults: vec![0; self.sample.origins.len()],
        };
        for (at, &step) in self.sample.steps.iter().enumerate() {
            let next_use = self.next_uses.get(at).filter(|&&next| next != u32::MAX);
            run.take(step, self.sample, next_use.map_or(Reference::NEVER, |&next| next.into()));
        }
        run
    }
}

/// The frames of the sample that stand for so many of the whole program.
fn scaled_down(frames: u64, sample: &Sample) -> usize {
    ((frames + sample.scale() / 2) / sample.scale()) as usize
}

struct Run {
    memory: FrameTable,
    job: Job,
    /// The frame table's page for each [`Id`].
    pages: Vec<Option<Page>>,
    /// Whether each page is hidden.
    is_hidden: Vec<bool>,
    /// Pages that a fork has copied. As in a live fork, they take frames after the last is copied.
    inherited: Vec<Reference>,
    /// How often each page has refaulted, by its [`Id`].
    refaults: Vec<u32>,
}

impl Run {
    #[inline]
    fn take(&mut self, step: Step, sample: &Sample, next_use: u64) {
        let Self { memory, job, pages, is_hidden, inherited, refaults } = self;
        if !inherited.is_empty() && !matches!(step, Step::Copy(_)) {
            inherited.drain(..).for_each(|copy| memory.admit(copy, Admission::Inherited));
        }
        match step {
            Step::Use(id, access) => {
                let page =
                    *pages[id as usize].get_or_insert_with(|| memory.add_page(*job, id.into()));
                let outcome = memory.reference(Reference { page, access, next_use });
                refaults[id as usize] += u32::from(outcome == Outcome::Refault);
                if std::mem::take(&mut is_hidden[page.index()]) && outcome == Outcome::Hit {
                    memory.count_soft_fault(page);
                }
            }
            Step::Dirty(id) => {
                pages[id as usize].into_iter().for_each(|page| memory.set_dirty(page, true));
            }
            Step::Copy(id) => {
                let original =
                    sample.origins[id as usize].copy_of.and_then(|of| pages[of as usize]);
                pages[id as usize] = original.map(|original| match memory.held_as(original) {
                    Some(access) => {
                        let page = memory.add_page(*job, id.into());
                        inherited.push(Reference { page, access, next_use });
                        page
                    }
                    None => memory.add_evicted_page(*job, id.into()),
                });
            }
            Step::Free(id) => {
                pages[id as usize].take().into_iter().for_each(|page| memory.discard(page))
            }
            Step::Lock(id, is_locked) => match pages[id as usize] {
                Some(page) if is_locked => {
                    memory.admit(Reference::new(page, Access::Read), Admission::Wiring);
                    memory.wire(page);
                }
                page => page.into_iter().for_each(|page| memory.unwire(page)),
            },
            Step::Tick => memory.tick(),
            Step::Restart => {
                memory.restart_counts();
                refaults.fill(0);
            }
            Step::Widen(_) | Step::End => {}
        }
        memory.drain_orders();
        if self.memory.config().log_cleared_bits {
            self.memory.drain_cleared_bits().for_each(|page| self.is_hidden[page.index()] = true);
        }
    }
}

fn next_uses(sample: &Sample) -> Vec<u32> {
    let mut upcoming = vec![u32::MAX; sample.origins.len()];
    let mut next_uses = vec![u32::MAX; sample.steps.len()];
    for (at, step) in sample.steps.iter().enumerate().rev() {
        match *step {
            Step::Use(id, _) => {
                next_uses[at] = std::mem::replace(&mut upcoming[id as usize], at as u32)
            }
            Step::Copy(id) => next_uses[at] = upcoming[id as usize],
            _ => {}
        }
    }
    next_uses
}

/// The sample's own access graph, over its [`Id`]s.
fn successive_pairs(sample: &Sample) -> Edges {
    let (mut seen, mut previous) = (FxHashSet::default(), None::<Id>);
    let pairs = sample.steps.iter().filter_map(|step| match *step {
        Step::Use(to, _) => Some((Label::from(previous.replace(to)?), Label::from(to))),
        _ => None,
    });
    pairs.filter(|&(from, to)| from != to && seen.insert((from, to))).collect()
}
