//! Refuses a result that no run can have given, before anything is computed from it.

use super::{Entry, JobEntry};

/// Far beyond any run, and small enough to be summed over jobs or turned into bytes.
const MOST: u64 = 1 << 50;
const MOST_JOBS: usize = 1 << 12;
/// Of a policy or an allocation, which tables repeat in every row.
const LONGEST_NAME: usize = 1 << 14;

#[derive(Debug, thiserror::Error)]
#[error("`{0}` has a value that no run can give")]
pub(super) struct Absurd(&'static str);

fn require<const N: usize>(rules: [(&'static str, bool); N]) -> Result<(), Absurd> {
    rules.iter().find(|(_, holds)| !holds).map_or(Ok(()), |(field, _)| Err(Absurd(field)))
}

pub(super) fn entry(entry: &Entry) -> Result<(), Absurd> {
    let frames = entry.steps.first().map_or(0, |step| step.frames.len());
    require([
        ("policy", entry.policy.len() <= LONGEST_NAME),
        ("allocation", entry.allocation.len() <= LONGEST_NAME),
        ("frames", entry.frames <= MOST),
        ("peak_resident", entry.counts.peak_resident <= MOST),
        ("cpu_use", entry.sharing.cpu_use.is_none_or(|share| (0.0..=1.001).contains(&share))),
        ("writebacks", entry.steps.iter().all(|it| it.writebacks <= it.victims.len() as u64)),
        ("steps", entry.steps.iter().all(|step| step.frames.len() == frames)),
        ("jobs", entry.jobs.len() <= MOST_JOBS),
    ])?;
    entry.jobs.iter().try_for_each(job)
}

fn job(job: &JobEntry) -> Result<(), Absurd> {
    require([("suspensions", job.suspensions <= MOST), ("frames", job.frames <= MOST)])
}
