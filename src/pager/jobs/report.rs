//! What the pager reports of its jobs.

use std::time::Instant;

use super::pool;
use crate::memory::{Counts, JobView};
use crate::page::Job;
use crate::pager::measurements::Measured;
use crate::pager::{Core, Details, Figures, Site};
use crate::policy::Needs;

/// The state of the whole pool, at one moment.
#[derive(Clone, Debug)]
pub(crate) struct Report {
    pub counts: Counts,
    pub overdraft: u64,
    pub held: u64,
    pub figures: Figures,
    /// The references that were seen; all of them only with a window of 1.
    pub references_seen: u64,
    pub optimal_faults: Option<u64>,
    pub inexact_because: Vec<String>,
    /// Over the whole run, and lately.
    pub has_thrashed: bool,
    pub is_thrashing: bool,
    pub jobs: Vec<JobReport>,
}

#[derive(Clone, Debug)]
pub(crate) struct JobReport {
    pub id: u64,
    pub has_ended: bool,
    pub name: String,
    pub seconds: f64,
    pub counts: Counts,
    pub view: JobView,
    pub figures: Figures,
    pub details: Details,
    pub sites: Vec<(Site, u64)>,
}

impl Core {
    pub fn report(&self) -> Report {
        let mut jobs: Vec<JobReport> = self.jobs.keys().map(|&job| self.report_job(job)).collect();
        jobs.sort_by_key(|report| report.id);
        let measured = self.jobs.values().map(|job| &job.measured).chain([&self.pool.departed]);
        let (counts, figures) = (self.memory.counts(), Measured::total(measured));
        Report {
            counts,
            overdraft: self.memory.overdraft(),
            held: self.memory.held(),
            figures,
            references_seen: self.journal.references(),
            optimal_faults: self.journal.optimal_faults(),
            inexact_because: self.inexact_because(&counts, &figures),
            has_thrashed: pool::is_thrashing(&counts, self.pool.own_time),
            is_thrashing: self.pool.is_thrashing,
            jobs,
        }
    }

    pub(super) fn report_job(&self, job: Job) -> JobReport {
        let state = &self.jobs[&job];
        let mut details = self.details(job);
        details
            .timeline
            .push(state.ended.map_or_else(|| self.sample(job), |ended| ended.last_sample));
        let last_frames = state.frames_together.unwrap_or(state.last_view.frames);
        JobReport {
            id: state.id,
            has_ended: state.ended.is_some(),
            name: state.name.clone(),
            seconds: (state.ended.map_or_else(Instant::now, |ended| ended.at) - state.started)
                .as_secs_f64(),
            counts: state.ended.map_or_else(|| self.memory.counts_of(job), |ended| ended.counts),
            view: match state.ended {
                Some(_) => JobView { frames: last_frames, ..state.last_view },
                None => self.memory.view_of(job),
            },
            figures: Measured::total([&state.measured].into_iter()),
            details,
            sites: state
                .measured
                .samples
                .iter()
                .map(|(site, &faults)| (site.clone(), faults))
                .collect(),
        }
    }

    pub(super) fn inexact_because(&self, counts: &Counts, figures: &Figures) -> Vec<String> {
        let config = self.memory.config();
        let policy = config.policy.build(&config.setup);
        let needs = config.policy.needs_to_be_exact(&config.setup);
        let has_shared_windows = self.jobs.values().any(|job| job.has_shared_windows);
        let reasons = [
            (
                policy.wants_ticks(),
                "the policy ticks on a timer; give it tick=N to count references".into(),
            ),
            (
                has_shared_windows && needs >= Needs::EveryReference,
                "several threads ran at once, each with a window of its own".into(),
            ),
            (
                figures.forced_grants > 0,
                format!(
                    "{} forced grant(s) let an instruction have several pages at once",
                    figures.forced_grants
                ),
            ),
            (
                figures.refused_evictions > 0,
                format!(
                    "{} victim(s) could not go, being pinned, locked or remapped",
                    figures.refused_evictions
                ),
            ),
            (
                counts.wired_loads > 0,
                format!("{} page(s) were loaded to be wired, without a fault", counts.wired_loads),
            ),
            (self.memory.needs_time(), "the allocation follows the jobs' running time".into()),
            (config.free_pool > 0, "the free pool evicts ahead of need".into()),
            (counts.pages_fetched > 0, "read-ahead loads pages without a fault".into()),
        ];
        let reasons = reasons.into_iter().filter_map(|(holds, reason)| holds.then_some(reason));
        self.settings
            .sampling
            .shortfall(needs)
            .into_iter()
            .chain(self.journal.departure())
            .chain(reasons)
            .collect()
    }
}
