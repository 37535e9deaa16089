//! How long faults take, as a histogram of bounded size.

use std::time::Duration;

use hdrhistogram::Histogram;

use crate::result::figures::Percentiles;

/// In nanoseconds.
pub(super) struct Stalls(Histogram<u64>);

impl Default for Stalls {
    fn default() -> Self {
        // Sixteen buckets for each power of two.
        Self(Histogram::new(1).expect("one digit is allowed"))
    }
}

impl Stalls {
    pub fn add(&mut self, stall: Duration) {
        self.0.record(stall.as_nanos() as u64).expect("it grows as needed");
    }

    pub fn add_all(&mut self, other: &Self) {
        self.0.add(&other.0).expect("it grows as needed");
    }

    pub fn latency(&self) -> Percentiles {
        let middle = |share| self.0.median_equivalent(self.0.value_at_quantile(share));
        let [p50, p90, p99, max] = [0.5, 0.9, 0.99, 1.0].map(|share| middle(share) as f64 / 1000.0);
        Percentiles { p50, p90, p99, max }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_within_a_bucket_of_the_truth() {
        let (mut one, mut all) = (Stalls::default(), Stalls::default());
        (1..=1000).for_each(|microseconds| one.add(Duration::from_micros(microseconds)));
        all.add_all(&one);
        let latency = all.latency();
        for (found, truth) in [(latency.p50, 500.0), (latency.p90, 900.0), (latency.max, 1000.0)] {
            assert!((found / truth - 1.0f64).abs() < 0.07, "{found} for {truth}");
        }
    }
}
