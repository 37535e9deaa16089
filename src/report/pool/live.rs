//! What the pager reports of a pool, as the figures of a result.

use crate::allocation::Standing;
use crate::pager::{JobReport, Report};
use crate::report::result::{Entry, JobSharing, JobState};

/// Adds to `entry`, which was made from `report`, how the jobs shared the pool.
pub(crate) fn add_sharing(entry: &mut Entry, report: &Report) {
    for (job, report) in entry.jobs.iter_mut().zip(&report.jobs) {
        job.sharing = of_job(report);
    }
    entry.sharing.thrashing = Some(report.has_thrashed);
    sum_up(entry);
}

/// Call this again when the jobs' figures have changed.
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
