//! Knee allocation: each job is run at the knee of its lifetime curve, measured as it goes.

use rustc_hash::FxHashMap;

use super::{Allocation, Budget, Claim, Clock, Definition, PerJob, Requests, Use, Watches};
use crate::model::distance::{LruStack, inner_knees};
use crate::model::page::{Job, Page};

pub(super) const KNEE: Definition = Definition {
    name: "knee",
    gives: "the knee of its lifetime curve; spare frames go where they save most faults",
    parameters: &[("period", "how often the curves are read, in a job's own time")],
    build: |setup| {
        Ok(Box::new(Knee {
            clock: setup.clock,
            period: setup.span("period")?,
            step: 1,
            curves: PerJob::default(),
        }))
    },
};

/// The curves have this many points between no frame and all.
const POINTS: usize = 128;
/// The weight of a period's measurements shrinks by this factor with each later period.
const FADE: f64 = 0.75;

struct Knee {
    clock: Clock,
    period: Option<u64>,
    /// The frames between two points of a curve.
    step: usize,
    curves: PerJob<Curve>,
}

#[derive(Default)]
struct Curve {
    stack: LruStack,
    /// The stack wants the job's pages numbered from 0.
    numbers: FxHashMap<Page, Page>,
    /// `reuses[i]` references would hit with `i` steps of frames, and not with fewer.
    reuses: Vec<f64>,
    /// References that would miss with every frame of the pool.
    misses: f64,
    period_start: Option<u64>,
    /// In a live run, the pages seen in this period. The others are still being watched.
    seen: Vec<Page>,
}

impl Curve {
    /// The faults saved by growing from `from` to `to` frames.
    fn saving(&self, from: usize, to: usize, step: usize) -> f64 {
        self.reuses.iter().take(to / step + 1).skip(from / step + 1).sum()
    }

    /// The best inner knee or, as a loop has none, the size from which nothing more is saved.
    fn knee(&self, step: usize) -> usize {
        let mut faults = self.misses + self.reuses.iter().sum::<f64>();
        let points = self.reuses.iter().enumerate().skip(1).map(|(at, reuses)| {
            faults -= reuses;
            (at * step, faults.round() as u64)
        });
        let last_saving = || self.reuses.iter().rposition(|&reuses| reuses >= 1.0).unwrap_or(0);
        inner_knees(points).first().copied().unwrap_or_else(|| last_saving() * step)
    }

    /// The growth from `share`, by at most `spare`, that saves most per frame: (saving, new share).
    /// It looks past flat stretches, since a loop saves nothing until all of it fits.
    fn best_growth(&self, share: usize, spare: usize, step: usize) -> Option<(f64, usize)> {
        let mut saved = 0.0;
        let reach = self.reuses.iter().enumerate().take((share + spare) / step + 1);
        let growths = reach.skip(share / step + 1).map(|(at, reuses)| {
            saved += reuses;
            (saved / (at * step - share) as f64, at * step)
        });
        growths.filter(|growth| growth.0 > 0.0).max_by(|a, b| a.0.total_cmp(&b.0))
    }
}

impl Allocation for Knee {
    fn watches(&self) -> Watches {
        Watches::References
    }

    fn divide(&mut self, budget: Budget, claims: &[Claim]) -> Vec<usize> {
        let (step, unmeasured) = (self.step, Curve::default());
        let curves: Vec<&Curve> =
            claims.iter().map(|claim| self.curves.get(claim.job).unwrap_or(&unmeasured)).collect();
        let mut shares = vec![budget.min_frames; claims.len()];
        let mut spare = budget.frames - budget.min_frames * claims.len();

        // If not all knees fit, those that save most per frame come first.
        let mut knees: Vec<(f64, usize, usize)> = Vec::new();
        for (at, curve) in curves.iter().enumerate() {
            let knee = curve.knee(step);
            if knee > shares[at] {
                let growth = knee - shares[at];
                knees.push((curve.saving(shares[at], knee, step) / growth as f64, at, growth));
            }
        }
        knees.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (_, at, growth) in knees {
            if growth <= spare {
                shares[at] += growth;
                spare -= growth;
            }
        }

        while let Some(((_, share), at)) = (0..claims.len())
            .filter_map(|at| Some((curves[at].best_growth(shares[at], spare, step)?, at)))
            .max_by(|a, b| a.0.0.total_cmp(&b.0.0))
        {
            spare -= share - shares[at];
            shares[at] = share;
        }
        // Frames for which no curve has a use yet may find one in the next period.
        shares.iter().map(|share| share + spare / claims.len()).collect()
    }

    fn observe(&mut self, job: Job, page: Page, how: Use) -> bool {
        let curve = self.curves.entry(job);
        let next_number = Page::new(curve.numbers.len());
        let distance = curve.stack.reference(*curve.numbers.entry(page).or_insert(next_number));
        if self.clock == Clock::Microseconds {
            curve.seen.push(page);
        }
        match (how, distance.map(|distance| distance.div_ceil(self.step))) {
            (Use::Present, _) => {}
            (Use::Hit | Use::Fault { .. }, Some(at @ ..=POINTS)) => {
                curve.reuses.resize(curve.reuses.len().max(at + 1), 0.0);
                curve.reuses[at] += 1.0;
            }
            _ => curve.misses += 1.0,
        }
        false
    }

    fn pass_time(&mut self, job: Job, now: u64, frames: usize, requests: &mut Requests) -> bool {
        if self.step != frames.div_ceil(POINTS) {
            self.step = frames.div_ceil(POINTS);
            self.curves.0.iter_mut().for_each(|curve| curve.reuses.clear());
        }
        let period = self.period.unwrap_or_else(|| match self.clock {
            // A curve read from fewer references follows phases that are over by then.
            Clock::References { .. } => 4 * self.clock.default_window(frames),
            Clock::Microseconds => self.clock.default_window(frames) / 2,
        });
        let curve = self.curves.entry(job);
        if now - *curve.period_start.get_or_insert(now) < period {
            return false;
        }
        curve.period_start = Some(now);
        curve.reuses.iter_mut().chain([&mut curve.misses]).for_each(|count| *count *= FADE);
        requests.watch.append(&mut curve.seen);
        true
    }

    fn forget_page(&mut self, job: Job, page: Page) {
        let curve = self.curves.entry(job);
        if let Some(&number) = curve.numbers.get(&page) {
            curve.stack.discard(number);
        }
    }

    fn forget_job(&mut self, job: Job) {
        self.curves.forget(job);
    }
}
