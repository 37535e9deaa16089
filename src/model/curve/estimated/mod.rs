//! Curves with intervals, and the memory that they say is enough.

mod models;

use models::{Model, Steady};

use super::target::{Cost, Target};
use super::{Answer, Curve, Method, Points, Size, Times};
use crate::model::sample::{Controls, Estimator, Rate, Refaults, Sample};
use crate::model::{PolicyFailure, Spec, distance};

/// How often the gap around the answer is halved by a simulation.
const REFINEMENTS: usize = 6;
/// At how many sizes the target is tried.
const TRIALS: u64 = 128;
/// The shares of the peak that are listed, in percent.
const LISTED: [u64; 5] = [10, 25, 50, 75, 100];

pub struct Question {
    pub name: String,
    /// The sizes to report; `None` for all.
    pub sizes: Option<Vec<usize>>,
    pub target: Target,
    pub times: Times,
    pub page_size: u64,
}

impl Question {
    /// A curve for each policy.
    pub fn of_sample(
        &self,
        sample: &Sample,
        policies: &[Spec],
        seed: u64,
    ) -> Result<Vec<Curve>, PolicyFailure> {
        let controls = Controls::of(sample);
        let (one_in, window) = (sample.scale(), sample.window());
        let method = Method::Miniature { one_in, sampled_pages: sample.peak() as u64, window };
        let why = format!("it is estimated from one page in {one_in}, at some sizes");
        let curve = |policy: &Spec| {
            let mut estimator = Estimator::new(sample, &controls, policy, seed);
            let curve = self.answer(&mut estimator, policy.text(), method, &why);
            let curve = Curve { seed: Some(seed), ..curve };
            policy.take_failure().map_or(Ok(curve), Err)
        };
        policies.iter().map(curve).collect()
    }

    /// LRU's curve, for a program that has so many pages `resident`.
    pub fn of_rates(&self, rates: Vec<Rate>, resident: u64) -> Curve {
        let why =
            "it is estimated from the kernel's referenced bits, and holds for a steady program";
        self.answer(
            &mut Steady::new(rates, resident, self.times.seconds),
            "lru",
            Method::WorkingSet,
            why,
        )
    }

    fn answer(&self, model: &mut impl Model, policy: &str, method: Method, why: &str) -> Curve {
        let enough = self.refine_answer(model);
        let (seen_from, peak) = (*model.seen().start(), model.peak());
        let listed = match &self.sizes {
            Some(sizes) => sizes.iter().map(|&frames| frames as u64).collect(),
            None => {
                let mut sizes = Vec::from(LISTED.map(|percent| peak * percent / 100));
                let found = [enough / 2, enough];
                sizes.retain(|&frames| found.iter().all(|&it| it.abs_diff(frames) > peak / 50));
                sizes.extend(found);
                sizes.retain(|&frames| frames >= seen_from);
                sizes.sort_unstable();
                sizes.dedup();
                sizes
            }
        };
        let mut wanted = [&listed[..], &[enough / 2]].concat();
        wanted.retain(|&frames| frames >= seen_from);
        model.refine(&wanted);

        let estimates =
            |sizes: &[u64]| Vec::from_iter(sizes.iter().map(|&at| self.estimate(model, at)));
        let (sizes, all) = (estimates(&listed), estimates(&model.sizes()));
        let faults = all.iter().filter_map(|point| Some((point.frames as usize, point.faults?)));
        let low = self.least(model, |refaults| refaults.low);
        Curve {
            name: self.name.clone(),
            policy: policy.into(),
            method,
            inexact_because: vec![why.into()],
            pages: peak,
            first_touches: model.first_touches() as u64,
            page_size: self.page_size,
            seen_from: Some(seen_from),
            knee: distance::inner_knees(faults).first().map(|&frames| frames as u64),
            times: self.times,
            answer: Answer {
                target: self.target.to_string(),
                size: self.estimate(model, enough),
                frames_low: Some(if low <= seen_from && seen_from > 1 {
                    0
                } else {
                    low.min(enough)
                }),
                frames_high: Some(
                    self.least(model, |refaults| refaults.high).min(peak).max(enough),
                ),
                is_range: false,
                is_out_of_reach: !self.is_met(model, peak, |refaults| refaults.likely),
                half: Some(self.estimate(model, enough / 2)),
            },
            points: Points::Estimated(if self.sizes.is_some() { sizes.clone() } else { all }),
            sizes,
            ..Curve::default()
        }
    }

    fn refine_answer(&self, model: &mut impl Model) -> u64 {
        let enough = |model: &_| self.least(model, |refaults| refaults.likely);
        for _ in 0..REFINEMENTS {
            let (sizes, enough) = (model.sizes(), enough(model));
            let above = sizes.partition_point(|&frames| frames < enough);
            if let (Some(below), Some(above)) = (sizes[..above].last(), sizes.get(above)) {
                model.refine(&[below.midpoint(*above)]);
            }
        }
        enough(model).min(model.peak())
    }

    /// The least size from which on the target is met, if the refaults are as `pick` says.
    fn least(&self, model: &impl Model, pick: fn(&Refaults) -> f64) -> u64 {
        let (from, to) = model.seen().into_inner();
        let step = ((to - from) / TRIALS).max(1) as usize;
        let sizes = (from..=to).rev().step_by(step).chain([from]);
        let mut good =
            sizes.take_while(|&frames| self.is_met(model, frames, pick)).last().unwrap_or(to);
        let mut bad = good.saturating_sub(step as u64).max(from);
        while good - bad > 1 {
            let middle = bad.midpoint(good);
            if self.is_met(model, middle, pick) { good = middle } else { bad = middle }
        }
        good
    }

    fn is_met(&self, model: &impl Model, frames: u64, pick: fn(&Refaults) -> f64) -> bool {
        let refaults = model.at(frames);
        self.target.is_met(Cost {
            refaults: pick(&refaults).round(),
            first_touches: model.first_touches(),
            slowdown: self.slowdown(&refaults, pick(&refaults)).unwrap_or(f64::INFINITY),
            seconds: self.times.seconds,
        })
    }

    /// The slowdown with `count` refaults, and with the other costs in proportion.
    fn slowdown(&self, refaults: &Refaults, count: f64) -> Option<f64> {
        let costs = self.times.costs?;
        let rest = refaults.writebacks * costs.writeback + refaults.soft_faults * costs.soft_fault;
        let share = (count + 1.0) / (refaults.likely + 1.0);
        Some(1.0 + (count * costs.refault + rest * share.min(2.0)) / self.times.seconds)
    }

    fn estimate(&self, model: &impl Model, frames: u64) -> Size {
        if frames < *model.seen().start() {
            return Size { frames, ..Size::default() };
        }
        let (refaults, whole) = (model.at(frames), |count: f64| count.round() as u64);
        Size {
            frames,
            faults: Some(whole(model.first_touches() + refaults.likely)),
            refaults: Some(whole(refaults.likely)),
            low: Some(whole(refaults.low)),
            high: Some(whole(refaults.high)),
            bounds: refaults.bounds.map(|bounds| bounds.map(whole)),
            writebacks: (model.first_touches() > 0.0).then(|| whole(refaults.writebacks)),
            soft_faults: Some(whole(refaults.soft_faults)).filter(|&count| count > 0),
            refaults_per_second: Some(refaults.likely / self.times.seconds),
            slowdown: self.slowdown(&refaults, refaults.likely),
            ..Size::default()
        }
    }
}
