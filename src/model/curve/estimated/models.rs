//! The two sources of estimates: a sample of the pages, and a sample of the time.

use std::ops::RangeInclusive;

use crate::model::sample::{Estimator, Rate, Refaults};

pub(super) trait Model {
    /// The sizes from the smallest size that is known to one beyond which nothing changes.
    fn seen(&self) -> RangeInclusive<u64>;
    fn peak(&self) -> u64;
    fn first_touches(&self) -> f64;
    /// The sizes that were measured, in order. The others are interpolated.
    fn sizes(&self) -> Vec<u64>;
    /// Measures these too, if that can be done.
    fn refine(&mut self, _sizes: &[u64]) {}
    fn at(&self, frames: u64) -> Refaults;
}

impl Model for Estimator<'_> {
    fn seen(&self) -> RangeInclusive<u64> {
        self.seen_from()..=self.seen_to()
    }

    fn peak(&self) -> u64 {
        self.peak()
    }

    fn first_touches(&self) -> f64 {
        self.first_touches()
    }

    fn sizes(&self) -> Vec<u64> {
        self.sizes().collect()
    }

    fn refine(&mut self, sizes: &[u64]) {
        self.refine(sizes);
    }

    fn at(&self, frames: u64) -> Refaults {
        self.at(frames)
    }
}

/// Rates, as the counts of so many seconds.
pub(super) struct Steady {
    /// The last is at the resident size.
    rates: Vec<Rate>,
    seconds: f64,
}

impl Steady {
    /// Beyond the last of the `rates`, all that is known is that they fall to nothing at `resident`.
    pub fn new(mut rates: Vec<Rate>, resident: u64, seconds: f64) -> Self {
        let resident = resident as f64;
        rates.retain(|rate| rate.frames < resident);
        if let Some(&last) = rates.last().filter(|last| last.frames + 2.0 < resident) {
            rates.push(Rate { frames: last.frames + 1.0, low: 0.0, ..last });
            rates.push(Rate { frames: resident - 1.0, likely: 0.0, low: 0.0, ..last });
        }
        rates.push(Rate { frames: resident, likely: 0.0, low: 0.0, high: 0.0 });
        Self { rates, seconds }
    }
}

impl Model for Steady {
    fn seen(&self) -> RangeInclusive<u64> {
        (self.rates[0].frames.ceil() as u64).max(1)..=self.peak().max(1)
    }

    fn peak(&self) -> u64 {
        self.rates[self.rates.len() - 1].frames as u64
    }

    fn first_touches(&self) -> f64 {
        0.0
    }

    fn sizes(&self) -> Vec<u64> {
        self.rates.iter().map(|rate| rate.frames.ceil() as u64).collect()
    }

    fn at(&self, frames: u64) -> Refaults {
        let after = self.rates.partition_point(|rate| rate.frames <= frames as f64);
        let [from, to] =
            [after.saturating_sub(1), after.min(self.rates.len() - 1)].map(|at| self.rates[at]);
        let share = (frames as f64 - from.frames) / (to.frames - from.frames).max(1e-9);
        let count =
            |of: fn(&Rate) -> f64| self.seconds * (of(&from) + share * (of(&to) - of(&from)));
        Refaults {
            likely: count(|rate| rate.likely),
            low: count(|rate| rate.low),
            high: count(|rate| rate.high),
            ..Refaults::default()
        }
    }
}
