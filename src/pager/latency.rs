//! How long faults take, as a histogram of bounded size.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Buckets for each power of two.
const PER_OCTAVE: u64 = 8;

/// In microseconds.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Latency {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub max: f64,
}

#[derive(Debug, Default)]
pub(super) struct Histogram(Vec<u64>);

impl Histogram {
    pub fn add(&mut self, stall: Duration) {
        let nanoseconds = (stall.as_nanos() as u64).max(PER_OCTAVE);
        let shift = nanoseconds.ilog2() - PER_OCTAVE.ilog2();
        let bucket = (u64::from(shift) * PER_OCTAVE + (nanoseconds >> shift) - PER_OCTAVE) as usize;
        self.0.resize(self.0.len().max(bucket + 1), 0);
        self.0[bucket] += 1;
    }

    pub fn add_all(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), 0);
        self.0.iter_mut().zip(&other.0).for_each(|(sum, count)| *sum += count);
    }

    pub fn latency(&self) -> Latency {
        let [p50, p90, p99, max] = [0.5, 0.9, 0.99, 1.0].map(|share| self.percentile(share));
        Latency { p50, p90, p99, max }
    }

    /// The middle of the bucket below which `share` of the stalls lie.
    fn percentile(&self, share: f64) -> f64 {
        let rank = (self.0.iter().sum::<u64>() as f64 * share).ceil() as u64;
        let mut below = self.0.iter().scan(0, |below, count| {
            *below += count;
            Some(*below)
        });
        let middle = |bucket: u64| {
            ((PER_OCTAVE + bucket % PER_OCTAVE) as f64 + 0.5)
                * (1u64 << (bucket / PER_OCTAVE)) as f64
        };
        below
            .position(|below| below >= rank)
            .map_or(0.0, |bucket| middle(bucket as u64).round() / 1000.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_within_a_bucket_of_the_truth() {
        let (mut one, mut all) = (Histogram::default(), Histogram::default());
        (1..=1000).for_each(|microseconds| one.add(Duration::from_micros(microseconds)));
        all.add_all(&one);
        let latency = all.latency();
        for (found, truth) in [(latency.p50, 500.0), (latency.p90, 900.0), (latency.max, 1000.0)] {
            assert!((found / truth - 1.0f64).abs() < 0.07, "{found} for {truth}");
        }
    }
}
