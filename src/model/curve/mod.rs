//! Faults at every size of memory, and what follows from them.

mod distances;
pub mod estimated;
mod locality;
mod measure;
mod shape;
mod steps;
mod target;
#[cfg(test)]
mod tests;

use rayon::prelude::*;

use measure::Measurement;
pub use measure::shortfalls;
pub use shape::*;
pub use steps::MAX_STEPS;
use target::Cost;
pub use target::Target;

use super::page::Page;
use super::sample::window_bounds;
use super::simulator::setup_for;
use super::trace::Trace;
use super::{Spec, distance};

const MAX_INNER_KNEES: usize = 5;
/// Up to this many pages, every size is listed.
const FEW_PAGES: usize = 16;
/// How many references may be read in all to count k-phases.
const PHASE_BUDGET: usize = 2_000_000_000;

pub struct Request<'a> {
    /// The sizes to report; `None` for all.
    pub sizes: Option<Vec<usize>>,
    pub target: Target,
    /// In references.
    pub fault_cost: f64,
    /// The running time with no refault; `None` for a program whose time is unknown.
    pub seconds: Option<f64>,
    /// The working set's window; `None` to suit the trace.
    pub delta: Option<usize>,
    pub page_size: u64,
    pub seed: u64,
    pub wants_steps: bool,
    /// Called with the sizes begun so far and their total. If it returns false, that size is left
    /// out.
    pub go_on: &'a (dyn Fn(usize, usize) -> bool + Sync),
}

/// A trace, with what all its curves share.
pub struct Study<'a> {
    trace: &'a Trace,
    request: &'a Request<'a>,
    string: Vec<Page>,
    pages: usize,
    /// The window of the recording, if it is more than a page.
    window: Option<u64>,
    working_set: WorkingSet,
    wider_working_set: Option<WorkingSet>,
}

impl<'a> Study<'a> {
    pub fn new(trace: &'a Trace, request: &'a Request<'a>) -> Self {
        let (string, pages) = (trace.page_string(), trace.about.pages as usize);
        let delta = request.delta.unwrap_or_else(|| locality::default_delta(string.len()));
        let working_set = locality::working_set(&string, pages, delta);
        let widen = || locality::wider_working_set(&string, pages, &working_set);
        let wider_working_set = request.delta.is_none().then(widen).flatten();
        let window = trace.about.sampling.as_ref().and_then(|sampling| sampling.window);
        let window = window.filter(|&window| window > 1).map(|window| window as u64);
        Self { trace, request, string, pages, window, working_set, wider_working_set }
    }

    /// Whether `policy` came only as one of `all`, and would take far longer than the rest.
    pub fn leaves_out(&self, policy: &Spec) -> bool {
        policy.may_be_left_out()
            && measure::affordable_sizes(self, policy) < self.pages.min(measure::SAMPLES)
    }

    pub fn curve(&self, policy: &Spec) -> anyhow::Result<Curve> {
        let (about, request) = (&self.trace.about, self.request);
        let setup = setup_for(policy, request.seed, about, Some(self.trace))?;
        let mut measured = Measurement::take(self, policy, &setup);
        let mut curve = Curve {
            name: about.name.clone(),
            read_as: Some(about.reading()),
            policy: policy.text().into(),
            references: Some(about.references),
            pages: about.pages,
            first_touches: measured.first_touches,
            page_size: request.page_size,
            method: measured.method,
            exact: measured.inexact_because.is_empty(),
            inexact_because: std::mem::take(&mut measured.inexact_because),
            seed: Some(request.seed),
            seen_from: self.window.map(|window| window.min(about.pages)),
            locality: Locality {
                fault_cost: request.fault_cost,
                is_untimed: request.seconds.is_none(),
                wider_working_set: self.wider_working_set.clone(),
                working_set: self.working_set.clone(),
                is_complete: request.sizes.is_none() && measured.method != Method::SomeSizes,
                characteristic_vector: std::mem::take(&mut measured.distance_counts),
                ..Locality::default()
            },
            ..Curve::default()
        };
        let seen_from = curve.seen_from.unwrap_or(1);
        let enough =
            measured.smallest(|point| point.frames >= seen_from && self.is_met(&curve, point));
        let half =
            (enough.frames / 2 >= seen_from).then(|| measured.at(enough.frames as usize / 2));
        curve.answer = Answer {
            target: request.target.to_string(),
            size: self.bounded(&curve, policy, &mut measured, enough),
            half: half.map(|point| self.bounded(&curve, policy, &mut measured, point)),
            is_out_of_reach: !self.is_met(&curve, enough),
            ..Answer::default()
        };
        let unseen = measured.known().partition_point(|point| point.frames < seen_from);
        find_knees(&mut curve, &measured.known()[unseen..]);
        let listed = request.sizes.clone().unwrap_or_else(|| self.notable_sizes(&curve));
        let listed: Vec<_> = listed.into_iter().map(|frames| measured.at(frames)).collect();
        let sizes = listed.iter().map(|&point| self.bounded(&curve, policy, &mut measured, point));
        curve.sizes = self.with_phases(sizes.collect());
        curve.locality.anomalies = measured.rises();
        curve.points =
            Points::Counted(if request.sizes.is_some() { listed } else { measured.into_points() });
        if request.wants_steps {
            let rule = policy.rule(&setup).filter(|rule| self.follows(&**rule));
            curve.locality.steps = self.steps(rule, &curve.sizes);
        }
        policy.take_failure().map_or(Ok(curve), |failure| Err(failure.into()))
    }

    fn is_met(&self, curve: &Curve, point: Point) -> bool {
        self.request.target.is_met(Cost {
            refaults: curve.refaults(point) as f64,
            first_touches: curve.first_touches as f64,
            slowdown: curve.size(point).slowdown.unwrap_or(1.0),
            seconds: self.request.seconds.unwrap_or(0.0),
        })
    }

    fn bounded(
        &self,
        curve: &Curve,
        policy: &Spec,
        measured: &mut Measurement,
        point: Point,
    ) -> Size {
        let sizes = self.window.and_then(|window| window_bounds(policy, point.frames, window));
        let refaults = |frames| curve.refaults(measured.at(frames as usize));
        Size { bounds: sizes.map(|sizes| sizes.map(refaults)), ..curve.size(point) }
    }

    fn notable_sizes(&self, curve: &Curve) -> Vec<usize> {
        if self.pages <= FEW_PAGES {
            return (1..=self.pages).collect();
        }
        let enough = curve.answer.size.frames;
        let found = [enough / 2, enough, curve.knee.unwrap_or(1), curve.locality.least_space_time];
        let found = found.iter().chain(&curve.locality.inner_knees).map(|&frames| frames as usize);
        let shares = [100, 10, 4, 2, 1].map(|parts| self.pages / parts);
        let mut sizes: Vec<_> = found.chain(shares).collect();
        sizes.retain(|&frames| frames as u64 >= curve.seen_from.unwrap_or(1));
        sizes.sort_unstable();
        sizes.dedup();
        sizes
    }

    fn with_phases(&self, mut sizes: Vec<Size>) -> Vec<Size> {
        if sizes.len() <= (PHASE_BUDGET / self.string.len()).max(FEW_PAGES) {
            sizes.par_iter_mut().for_each(|size| {
                let starts = locality::phase_starts(&self.string, self.pages, size.frames as usize);
                size.phases = Some(starts.count() as u64);
            });
        }
        sizes
    }
}

fn find_knees(curve: &mut Curve, points: &[Point]) {
    let pairs = || points.iter().map(|point| (point.frames as usize, point.faults));
    curve.knee = Some(distance::knee(pairs()).unwrap_or(1) as u64);
    let inner = distance::inner_knees(pairs()).into_iter().take(MAX_INNER_KNEES);
    curve.locality.inner_knees = inner.map(|frames| frames as u64).collect();
    let least =
        points.iter().min_by(|&&a, &&b| curve.space_time(a).total_cmp(&curve.space_time(b)));
    curve.locality.least_space_time = least.map_or(1, |point| point.frames);
}
