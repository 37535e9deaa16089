//! Several runs of one experiment, with different seeds.

use serde::{Deserialize, Serialize};

use super::result::Entry;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Repeat {
    pub faults: Estimate,
    pub writebacks: Estimate,
    pub seconds: Estimate,
    pub runs: Vec<Run>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Run {
    pub seed: u64,
    pub faults: u64,
    pub refaults: u64,
    pub evictions: u64,
    pub writebacks: u64,
    pub seconds: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Estimate {
    pub mean: f64,
    /// Half the width of the mean's 95% confidence interval, by Student's t.
    pub ci95: f64,
}

impl Entry {
    /// The first of at least one run, which speaks for all.
    pub(crate) fn of_runs(runs: Vec<Self>) -> Self {
        let (repeat, mut runs) = (Repeat::of(&runs), runs.into_iter());
        let mut entry = Self { repeat, ..runs.next().expect("there is a run") };
        for run in runs {
            if entry.exact && !run.exact {
                (entry.exact, entry.inexact_because) = (false, run.inexact_because);
            }
            if let Some((live, other)) = entry.live.as_mut().zip(run.live) {
                live.same_output = live.same_output.into_iter().chain(other.same_output).min();
            }
        }
        entry
    }
}

impl Repeat {
    /// `None` unless there are several runs.
    fn of(entries: &[Entry]) -> Option<Self> {
        let run = |entry: &Entry| Run {
            seed: entry.seed,
            faults: entry.faults,
            refaults: entry.counts.refaults,
            evictions: entry.counts.evictions,
            writebacks: entry.counts.writebacks,
            seconds: entry.seconds,
        };
        let runs: Vec<Run> = entries.iter().map(run).collect();
        let estimate = |of: fn(&Run) -> f64| Estimate::of(&runs.iter().map(of).collect::<Vec<_>>());
        Some(Self {
            faults: estimate(|run| run.faults as f64)?,
            writebacks: estimate(|run| run.writebacks as f64)?,
            seconds: estimate(|run| run.seconds)?,
            runs,
        })
    }
}

impl Estimate {
    fn of(values: &[f64]) -> Option<Self> {
        let freedom = values.len().checked_sub(1).filter(|&freedom| freedom > 0)?;
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let variance =
            values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / freedom as f64;
        Some(Self { mean, ci95: student_t(freedom) * (variance / count).sqrt() })
    }
}

/// The 97.5th percentile: from a table, and then by the Cornish-Fisher expansion.
fn student_t(freedom: usize) -> f64 {
    const FIRST: [f64; 9] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262];
    let n = freedom as f64;
    let expansion = 1.959_96 + 2.372_27 / n + 2.822_5 / n.powi(2) + 2.555_8 / n.powi(3);
    FIRST.get(freedom - 1).copied().unwrap_or(expansion)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_follows_students_t() {
        assert_eq!(Estimate::of(&[4.0]), None);
        let estimate = Estimate::of(&[10.0, 12.0, 14.0]).unwrap();
        assert_eq!(estimate.mean, 12.0);
        assert!((estimate.ci95 - 4.968).abs() < 1e-3);
        assert!((student_t(10) - 2.228).abs() < 1e-3 && (student_t(30) - 2.042).abs() < 1e-3);
    }

    #[test]
    fn a_mean_is_exact_only_if_every_run_is() {
        let exact = Entry { exact: true, faults: 3, ..Entry::default() };
        let inexact = Entry { inexact_because: vec!["why".into()], ..Entry::default() };
        let mean = Entry::of_runs(vec![exact, inexact]);
        assert_eq!((mean.faults, mean.exact, mean.inexact_because), (3, false, vec!["why".into()]));
    }
}
