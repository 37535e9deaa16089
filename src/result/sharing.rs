//! What a result says beyond its counts when jobs shared a pool.

use serde::{Deserialize, Serialize};

use crate::model::frames::JobView;
use crate::model::multiprogram::Moment;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Sharing {
    /// The frames that the jobs would fill if there were no cap.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub demand: Option<u64>,
    /// The frames held now, in a daemon's status.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub held: Option<u64>,
    /// The jobs' times alone, added up, over the time that they took together.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub throughput: Option<f64>,
    /// Jain's index of the jobs' speeds: 1 if all were slowed alike, 1/n if one had it all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fairness: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thrashing: Option<bool>,
    /// In a simulation, the part of the time in which the processor ran a job.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cpu_use: Option<f64>,
    /// In a simulation, when the last job ended, in references.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub simulated_time: Option<u64>,
    /// In a simulation that is one of few, the frames of each job over time.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub course: Vec<Moment>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct JobSharing {
    /// The number by which `set` knows it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<u64>,
    /// Left out once it has ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<JobState>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub priority: Option<u32>,
    /// The job's own cap, from `--max-memory`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_frames: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub held: Option<u64>,
    /// Pages touched and still mapped: now, or at most if it has ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<u64>,
    /// From its start to its end, or to now: seconds, or references in a simulation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<f64>,
    /// The same with the whole pool to itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_alone: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub faults_alone: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slowdown: Option<f64>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum JobState {
    Running,
    Waiting,
    Suspended,
}

impl JobSharing {
    pub fn ended(view: &JobView, time: f64) -> Self {
        let (priority, size) = (Some(view.priority), Some(view.peak_size));
        Self { priority, max_frames: view.max_frames, size, time: Some(time), ..Self::default() }
    }

    pub fn compare_with_alone(&mut self, time: f64, faults: u64) {
        (self.time_alone, self.faults_alone) = (Some(time), Some(faults));
        self.slowdown = self.time.filter(|_| time > 0.0).map(|together| together / time);
    }
}

impl Sharing {
    /// Adds up what is known of every job.
    pub fn sum_up(&mut self, jobs: &[&JobSharing]) {
        let all = |figure: fn(&JobSharing) -> Option<f64>| -> Option<Vec<f64>> {
            jobs.iter().map(|job| figure(job)).collect()
        };
        self.demand = jobs.iter().map(|job| job.size).sum();
        let longest = jobs.iter().filter_map(|job| job.time).fold(0.0, f64::max);
        self.throughput = all(|job| job.time_alone)
            .filter(|_| longest > 0.0)
            .map(|alone| alone.iter().sum::<f64>() / longest);
        self.fairness = all(|job| job.slowdown.map(f64::recip))
            .filter(|speeds| !speeds.is_empty())
            .map(|speeds| jains_index(&speeds));
    }
}

fn jains_index(values: &[f64]) -> f64 {
    let squares: f64 = values.iter().map(|value| value * value).sum();
    values.iter().sum::<f64>().powi(2) / (values.len() as f64 * squares)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn throughput_and_fairness_compare_with_running_alone() {
        let job = |time, alone| {
            let mut job = JobSharing::ended(&JobView { peak_size: 7, ..JobView::default() }, time);
            job.compare_with_alone(alone, 0);
            job
        };
        let mut sharing = Sharing::default();
        sharing.sum_up(&[&job(2.0, 2.0), &job(8.0, 2.0)]);
        assert_eq!((sharing.demand, sharing.throughput), (Some(14), Some(0.5)));
        assert_eq!(sharing.fairness, Some(1.25 * 1.25 / (2.0 * 1.0625)));
    }
}
