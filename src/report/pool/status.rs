//! What `status` prints.

use crate::machine::address::PAGE_SIZE;
use crate::report::table::Table;
use crate::result::text::{count, duration, grouped, printable, size};
use crate::result::{Entry, JobEntry, JobState};

/// The daemon's rules, on one line.
pub(crate) fn headline(status: &Entry) -> String {
    printable(&format!(
        "{} ({}), policy {}, allocation {}, {}",
        size(status.frames * *PAGE_SIZE as u64),
        count(status.frames, "frame"),
        status.policy,
        status.allocation,
        count(status.jobs.len() as u64, "job"),
    ))
}

pub(super) fn state_of(job: &JobEntry) -> &'static str {
    match job.sharing.state {
        Some(JobState::Running) => "running",
        Some(JobState::Waiting) => "waiting",
        Some(JobState::Suspended) => "suspended",
        None => "ended",
    }
}

pub(crate) fn status_text(status: &Entry) -> String {
    let mut text = format!(
        "{}\n{} held, for a demand of {}; {} in {}",
        headline(status),
        count(status.sharing.held.unwrap_or(0), "frame"),
        grouped(status.sharing.demand.unwrap_or(0)),
        count(status.faults, "fault"),
        duration(status.seconds),
    );
    if status.overdraft > 0 {
        text += &format!("; overdraft of at most {}", count(status.overdraft, "frame"));
    }
    text.push('\n');
    let cells = |cell: fn(&JobEntry) -> String| status.jobs.iter().map(cell);
    let jobs = Table::default()
        .numbers("job", cells(|job| job.sharing.id.unwrap_or(0).to_string()))
        .words("state", cells(|job| state_of(job).into()))
        .numbers("priority", cells(|job| job.sharing.priority.unwrap_or(1).to_string()))
        .numbers("share", cells(|job| grouped(job.frames)))
        .numbers("max", cells(|job| job.sharing.max_frames.map(grouped).unwrap_or_default()))
        .numbers("held", cells(|job| grouped(job.sharing.held.unwrap_or(0))))
        .numbers("size", cells(|job| grouped(job.sharing.size.unwrap_or(0))))
        .numbers("faults", cells(|job| grouped(job.faults)))
        .numbers("suspensions", cells(|job| grouped(job.suspensions)))
        .numbers("time", cells(|job| duration(job.sharing.time.unwrap_or(0.0))))
        .words("command", cells(|job| super::tables::shortened(&job.name)));
    if !status.jobs.is_empty() {
        text += &format!("\n{}", jobs.text());
    }
    if status.sharing.thrashing == Some(true) {
        text += "\nThrashing: most of the time goes to fetching pages again. `upager set` can raise \
                 --memory, or choose --allocation working-set or pff.\n";
    }
    text
}
