//! What several programs show together: each method against the first, as a geometric mean.

use serde::{Deserialize, Serialize};

use super::{Entry, Estimate, method};

/// One policy and prefetcher at one size, over programs that each weigh the same.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Across {
    pub policy: String,
    pub prefetch: String,
    /// The cap, if all programs had the same, and else its share of each.
    pub frames: Option<u64>,
    pub bytes: Option<u64>,
    pub share: Option<f64>,
    pub programs: usize,
    /// The method that `faults` and `seconds` are multiples of.
    pub baseline: String,
    pub faults: Option<Ratio>,
    pub seconds: Option<Ratio>,
    pub slowdown: Option<Ratio>,
}

/// A geometric mean, and its 95% interval if the programs are taken as a sample of their kind.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Ratio {
    pub mean: f64,
    pub low: f64,
    pub high: f64,
}

impl Across {
    pub fn method(&self) -> String {
        method(&self.policy, &self.prefetch)
    }
}

impl Ratio {
    /// `None` unless each has a value above 0.
    fn of(values: impl Iterator<Item = Option<f64>>) -> Option<Self> {
        let logarithms = values.map(|value| Some(value?.ln()).filter(|it| it.is_finite()));
        let Estimate { mean, ci95 } = Estimate::of(&logarithms.collect::<Option<Vec<_>>>()?)?;
        Some(Self {
            mean: mean.exp(),
            low: (mean - ci95).exp(),
            high: (mean + ci95).min(700.0).exp(),
        })
    }
}

/// Empty unless `compare` has run several programs. What one of them lacks is left out.
pub(crate) fn across(entries: &[Entry]) -> Vec<Across> {
    let compared = |entry: &&Entry| entry.live.is_some() && entry.jobs.len() == 1;
    let entries = Vec::from_iter(entries.iter().filter(compared));
    let programs = Vec::from_iter(entries.chunk_by(|a, b| a.subject() == b.subject()));
    let [first, _, ..] = programs[..] else { return Vec::new() };
    let peers = |of: &Entry| {
        let is_peer = |it: &&Entry| {
            (&it.policy, it.prefetcher()) == (&of.policy, of.prefetcher())
                && (it.frames == of.frames || it.share.is_some() && it.share == of.share)
        };
        let found = programs.iter().map(|program| program.iter().copied().find(is_peer));
        found.collect::<Option<Vec<_>>>()
    };
    let mean_of = |entry: &&Entry| {
        let baseline = first.iter().find(|it| it.frames == entry.frames)?;
        let (own, base) = (peers(entry)?, peers(baseline)?);
        let ratio = |of: fn(&Entry) -> f64| {
            Ratio::of(own.iter().zip(&base).map(|(own, base)| Some(of(own) / of(base))))
        };
        let has_one_cap = own.iter().all(|it| it.frames == entry.frames);
        Some(Across {
            policy: entry.policy.clone(),
            prefetch: entry.prefetch.clone(),
            frames: has_one_cap.then_some(entry.frames),
            bytes: has_one_cap.then_some(entry.cap_in_bytes()),
            share: entry.share.filter(|_| !has_one_cap),
            programs: programs.len(),
            baseline: baseline.method(),
            faults: ratio(Entry::mean_faults),
            seconds: ratio(Entry::mean_seconds),
            slowdown: Ratio::of(own.iter().map(|it| it.live.as_ref()?.against_alone.slowdown)),
        })
    };
    first.iter().filter_map(mean_of).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::result::{JobEntry, Live};

    fn run(program: &str, policy: &str, frames: u64, faults: u64) -> Entry {
        let jobs = vec![JobEntry { name: program.into(), ..JobEntry::default() }];
        let (live, share) = (Some(Live::default()), Some(0.5));
        Entry { policy: policy.into(), frames, share, faults, live, jobs, ..Entry::default() }
    }

    #[test]
    fn each_program_weighs_the_same_whatever_its_size() {
        let entries = [
            run("a", "clock", 10, 100),
            run("a", "arc", 10, 50),
            run("a", "lru", 10, 50),
            run("b", "clock", 900, 80_000),
            run("b", "arc", 900, 10_000),
        ];
        let [clock, arc] = &across(&entries)[..] else { panic!("lru lacks a program") };
        assert_eq!((clock.faults.unwrap().high, arc.share, arc.frames), (1.0, Some(0.5), None));
        let Ratio { mean, low, high } = arc.faults.unwrap();
        assert!((mean - 0.25).abs() < 1e-9 && low < 0.125 && high > 0.5);
        assert!(arc.seconds.is_none() && across(&entries[..3]).is_empty());
    }
}
