//! What the pager reports of a pool, as the figures of a result.

use super::live;
use crate::linux::pager::{JobReport, Report, Settings};
use crate::model::allocation::Standing;
use crate::result::{Details, Entry, JobSharing, JobState};

/// Adds to `entry`, which was made from `report`, how the jobs shared the pool.
pub(crate) fn add_sharing(entry: &mut Entry, report: &Report) {
    for (job, report) in entry.jobs.iter_mut().zip(&report.jobs) {
        job.sharing = of_job(report);
    }
    entry.sharing.thrashing = Some(report.has_thrashed);
    sum_up(entry);
}

/// Sums the jobs' figures into the entry. Call it again when they have changed.
pub(crate) fn sum_up(entry: &mut Entry) {
    entry.sharing.sum_up(&Vec::from_iter(entry.jobs.iter().map(|job| &job.sharing)));
}

fn of_job(job: &JobReport) -> JobSharing {
    let ended = JobSharing { id: Some(job.id), ..JobSharing::ended(&job.view, job.seconds) };
    if job.has_ended {
        return ended;
    }
    let state = match job.view.standing {
        Standing::Running => JobState::Running,
        Standing::Waiting => JobState::Waiting,
        Standing::Suspended => JobState::Suspended,
    };
    let (held, size) = (job.view.held, job.view.size);
    JobSharing { state: Some(state), held: Some(held), size: Some(size), ..ended }
}

/// With more jobs, a status leaves out their time series.
const MOST_TIMELINES: usize = 64;

/// The pool as it is now, or a job that has ended.
pub(crate) fn describe(settings: &Settings, report: Report, seconds: f64) -> serde_json::Value {
    let mut entry = live::of_report(settings, &report, seconds);
    add_sharing(&mut entry, &report);
    if report.jobs.iter().all(|job| !job.has_ended) {
        (entry.sharing.held, entry.sharing.thrashing) =
            (Some(report.held), Some(report.is_thrashing));
        let keeps_timelines = entry.jobs.len() <= MOST_TIMELINES;
        for job in &mut entry.jobs {
            let timeline = std::mem::take(&mut job.details).timeline;
            let timeline = if keeps_timelines { timeline } else { Vec::new() };
            job.details = Details { timeline, ..Details::default() };
        }
    }
    serde_json::json!(entry)
}
