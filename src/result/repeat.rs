//! Several runs of one experiment, with different seeds.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Repeat {
    pub faults: Estimate,
    pub writebacks: Estimate,
    pub seconds: Estimate,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refaults: Option<Estimate>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metric: Option<Estimate>,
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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metric: Option<f64>,
    /// The run's other numbers, by their names in a result.
    #[serde(flatten)]
    pub figures: Map<String, Value>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Estimate {
    pub mean: f64,
    /// Half the width of the mean's 95% confidence interval, by Student's t.
    pub ci95: f64,
}

impl Repeat {
    /// `None` if there is no run.
    pub(super) fn of(runs: Vec<Run>) -> Option<Self> {
        let estimate = |of: fn(&Run) -> Option<f64>| {
            Estimate::of(&runs.iter().map(of).collect::<Option<Vec<_>>>()?)
        };
        Some(Self {
            faults: estimate(|run| Some(run.faults as f64))?,
            writebacks: estimate(|run| Some(run.writebacks as f64))?,
            seconds: estimate(|run| Some(run.seconds))?,
            refaults: estimate(|run| Some(run.refaults as f64)),
            metric: estimate(|run| run.metric),
            runs,
        })
    }

    /// The mean of one of the runs' other numbers, if each has it.
    pub(super) fn mean_of(&self, figure: &str) -> Option<f64> {
        let values = self.runs.iter().map(|run| run.figures.get(figure)?.as_f64());
        Some(Estimate::of(&values.collect::<Option<Vec<_>>>()?)?.mean)
    }
}

impl Estimate {
    /// One value has no interval, and none has no mean.
    pub fn of(values: &[f64]) -> Option<Self> {
        let (freedom, count) = (values.len().checked_sub(1)?, values.len() as f64);
        let mean = values.iter().sum::<f64>() / count;
        if freedom == 0 {
            return Some(Self { mean, ci95: 0.0 });
        }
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
        assert_eq!(Estimate::of(&[]), None);
        let estimate = Estimate::of(&[10.0, 12.0, 14.0]).unwrap();
        assert_eq!(estimate.mean, 12.0);
        assert!((estimate.ci95 - 4.968).abs() < 1e-3);
        assert!((student_t(10) - 2.228).abs() < 1e-3 && (student_t(30) - 2.042).abs() < 1e-3);
    }
}
