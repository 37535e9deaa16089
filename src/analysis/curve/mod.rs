//! Faults at every size of memory, and what follows from them.

mod distances;
mod locality;
mod measure;
pub(crate) mod shape;
mod steps;
mod target;
#[cfg(test)]
mod tests;

use rayon::prelude::*;

use measure::Measurement;
pub(crate) use steps::MAX_STEPS;
pub(crate) use target::Target;

use super::simulator::setup_for;
use crate::page::Page;
use crate::policy::Spec;
use crate::stack;
use crate::trace::{Trace, TraceError};
use shape::{Answer, Curve, Method, Point, Size, WorkingSet};

const MAX_INNER_KNEES: usize = 5;
/// Up to this many pages, every size is listed.
const FEW_PAGES: usize = 16;
/// How many references may be read in all to count k-phases.
const PHASE_BUDGET: usize = 2_000_000_000;

pub(crate) struct Request {
    /// The sizes to report; `None` for all.
    pub sizes: Option<Vec<usize>>,
    pub target: Target,
    /// In references.
    pub fault_cost: f64,
    /// The working set's window; `None` to suit the trace.
    pub delta: Option<usize>,
    pub page_size: u64,
    pub seed: u64,
    pub wants_steps: bool,
}

/// A trace, with what all its curves share.
pub(crate) struct Study<'a> {
    trace: &'a Trace,
    request: &'a Request,
    string: Vec<Page>,
    pages: usize,
    working_set: WorkingSet,
}

impl<'a> Study<'a> {
    pub fn new(trace: &'a Trace, request: &'a Request) -> Self {
        let (string, pages) = (trace.page_string(), trace.about.pages as usize);
        let delta = request.delta.unwrap_or_else(|| locality::default_delta(string.len()));
        let working_set = locality::working_set(&string, pages, delta);
        Self { trace, request, string, pages, working_set }
    }

    /// Whether `policy` came only as one of `all`, and would take far longer than the rest.
    pub fn leaves_out(&self, policy: &Spec) -> bool {
        policy.may_be_left_out() && self.affordable_sizes(policy) < self.pages.min(measure::SAMPLES)
    }

    pub fn curve(&self, policy: &Spec) -> Result<Curve, TraceError> {
        let (about, request) = (&self.trace.about, self.request);
        let setup = setup_for(policy, request.seed, about, Some(self.trace))?;
        let mut measured = Measurement::take(self, policy, &setup);
        let mut curve = Curve {
            name: about.name.clone(),
            policy: policy.text().into(),
            references: about.references,
            pages: about.pages,
            first_touches: measured.at(self.pages).faults,
            page_size: request.page_size,
            method: measured.method,
            exact: measured.inexact_because.is_empty(),
            inexact_because: std::mem::take(&mut measured.inexact_because),
            seed: request.seed,
            fault_cost: request.fault_cost,
            working_set: self.working_set.clone(),
            is_complete: request.sizes.is_none() && measured.method != Method::Sample,
            characteristic_vector: std::mem::take(&mut measured.distance_counts),
            ..Curve::default()
        };
        let enough = measured.smallest(|point| request.target.is_met(&curve, point));
        let half = (enough.frames > 1).then(|| measured.at(enough.frames as usize / 2));
        curve.answer = Answer {
            target: request.target.to_string(),
            size: curve.size(enough),
            half: half.map(|point| curve.size(point)),
        };
        find_knees(&mut curve, measured.known());
        let listed = request.sizes.clone().unwrap_or_else(|| self.notable_sizes(&curve));
        let listed: Vec<_> = listed.into_iter().map(|frames| measured.at(frames)).collect();
        curve.sizes = self.with_phases(&curve, &listed);
        curve.points = match request.sizes {
            Some(_) => listed,
            None => measured.into_points(),
        };
        if request.wants_steps {
            let rule = policy.rule(&setup).filter(|rule| self.follows(&**rule));
            curve.steps = self.steps(rule, &curve.sizes);
        }
        Ok(curve)
    }

    fn notable_sizes(&self, curve: &Curve) -> Vec<usize> {
        if self.pages <= FEW_PAGES {
            return (1..=self.pages).collect();
        }
        let enough = curve.answer.size.frames;
        let found = [enough / 2, enough, curve.knee, curve.least_space_time];
        let found = found.iter().chain(&curve.inner_knees).map(|&frames| frames as usize);
        let shares = [100, 10, 4, 2, 1].map(|parts| self.pages / parts);
        let mut sizes: Vec<_> = found.chain(shares).filter(|&frames| frames > 0).collect();
        sizes.sort_unstable();
        sizes.dedup();
        sizes
    }

    fn with_phases(&self, curve: &Curve, points: &[Point]) -> Vec<Size> {
        let is_affordable = points.len() <= (PHASE_BUDGET / self.string.len()).max(FEW_PAGES);
        let size = |&point: &Point| {
            let starts = || locality::phase_starts(&self.string, self.pages, point.frames as usize);
            Size { phases: is_affordable.then(|| starts().count() as u64), ..curve.size(point) }
        };
        points.par_iter().map(size).collect()
    }
}

fn find_knees(curve: &mut Curve, points: &[Point]) {
    let pairs = || points.iter().map(|point| (point.frames as usize, point.faults));
    curve.knee = stack::knee(pairs()).unwrap_or(1) as u64;
    let inner = stack::inner_knees(pairs()).into_iter().take(MAX_INNER_KNEES);
    curve.inner_knees = inner.map(|frames| frames as u64).collect();
    let least =
        points.iter().min_by(|&&a, &&b| curve.space_time(a).total_cmp(&curve.space_time(b)));
    curve.least_space_time = least.map_or(1, |point| point.frames);
}
