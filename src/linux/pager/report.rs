//! What the pager reports of its jobs.

use super::stats::JobStats;
use super::{OwnMemory, Programs, thrashing};
use crate::linux::store::swap::Savings;
use crate::model::frames::{Counts, JobView};
use crate::model::page::Job;
use crate::model::policy::Needs;
use crate::result::figures::{Details, Figures};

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
    /// What the prefetcher has to say.
    pub remark: Option<String>,
    /// Whether the pool has thrashed over the whole run, and whether it does now.
    pub has_thrashed: bool,
    pub is_thrashing: bool,
    pub compression: Option<Savings>,
    /// `None` for one job of a pool.
    pub own: Option<OwnMemory>,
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
    pub mean_resident: Option<f64>,
    pub figures: Figures,
    pub details: Details,
}

pub(super) fn of_all(programs: &Programs) -> Report {
    let (frames, mut total) = (programs.machine.tables().frames(), JobStats::default());
    let mut jobs = Vec::from_iter(programs.jobs.iter().map(|(job, _)| of_job(programs, job)));
    jobs.sort_by_key(|report| report.id);
    total.add(&programs.jobs.departed);
    programs.jobs.iter().for_each(|(_, job)| total.add(&job.stats));
    let wired_frames = jobs.iter().map(|job| job.figures.wired_frames).sum();
    let (counts, figures) = (frames.counts(), Figures { wired_frames, ..total.figures() });
    let left_out = programs.jobs.warm_since.map_or(0, |(_, references)| references);
    Report {
        counts,
        overdraft: frames.overdraft(),
        held: frames.held(),
        figures,
        references_seen: programs.machine.oracle().references() - left_out,
        optimal_faults: programs.recorder.optimal_faults(),
        inexact_because: inexact_because(programs, &counts, &figures),
        remark: programs.machine.remark(),
        has_thrashed: thrashing::is_thrashing(&counts, programs.pressure.own_time),
        is_thrashing: programs.pressure.is_thrashing,
        compression: programs.swap.savings(),
        own: Some(programs.own.measured(programs.machine.tables())),
        jobs,
    }
}

/// The report of one job that has ended, as if it had been the only one.
pub(super) fn of_one(programs: &Programs, job: Job) -> Report {
    let own = of_job(programs, job);
    Report {
        counts: own.counts,
        overdraft: programs.jobs[job].ended.expect("it has ended").overdraft,
        held: 0,
        figures: own.figures,
        references_seen: own.counts.faults() + own.counts.soft_faults,
        optimal_faults: None,
        inexact_because: inexact_because(programs, &own.counts, &own.figures),
        remark: None,
        has_thrashed: thrashing::is_thrashing(&own.counts, programs.jobs[job].clock.total),
        is_thrashing: false,
        compression: None,
        own: None,
        jobs: vec![own],
    }
}

fn of_job(programs: &Programs, job: Job) -> JobReport {
    let (state, tables) = (&programs.jobs[job], programs.machine.tables());
    let (frames, mut figures) = (tables.frames(), state.stats.figures());
    let mut details =
        state.stats.details(state.spaces.iter().flat_map(|&space| tables.vmas(space)));
    let (end, view) = match state.ended {
        Some(ended) => {
            (ended, JobView { frames: programs.jobs.last_share(job), ..state.last_view })
        }
        None => {
            figures.wired_frames = frames.wired_frames(job);
            (programs.jobs.end_as_of_now(job, frames), frames.view_of(job))
        }
    };
    details.timeline.push(end.last_sample);
    JobReport {
        id: state.id,
        has_ended: state.ended.is_some(),
        name: state.name.clone(),
        seconds: (end.at - state.started).as_secs_f64(),
        counts: end.counts,
        view,
        mean_resident: end.mean_resident,
        figures,
        details,
    }
}

fn inexact_because(programs: &Programs, counts: &Counts, figures: &Figures) -> Vec<String> {
    let frames = programs.machine.tables().frames();
    let config = frames.config();
    let needs = config.policy.needs_to_be_exact(&config.setup);
    let stats = || programs.jobs.iter().map(|(_, job)| &job.stats);
    let varied = stats().filter_map(|it| it.wired_at_evictions).find(|(least, most)| least < most);
    let (least_wired, most_wired) = varied.unwrap_or_default();
    let Figures { forced_grants, refused_evictions, .. } = figures;
    let reasons = [
        (
            config.policy.build(&config.setup).wants_ticks(),
            "the policy ticks on a timer; give it tick=N to count references".into(),
        ),
        (
            stats().any(|it| it.has_shared_windows) && needs >= Needs::EveryReference,
            "several threads ran at once, each with a window of its own".into(),
        ),
        (
            *forced_grants > 0,
            format!(
                "{forced_grants} forced grant(s) let an instruction have several pages at once"
            ),
        ),
        (
            *refused_evictions > 0,
            format!(
                "{refused_evictions} victim(s) could not be evicted, being pinned, locked or remapped"
            ),
        ),
        (
            counts.wired_loads > 0,
            format!("{} page(s) were loaded to be wired, without a fault", counts.wired_loads),
        ),
        (
            varied.is_some() && *forced_grants == 0 && *refused_evictions == 0,
            format!("the number of wired pages varied, from {least_wired} to {most_wired}"),
        ),
        (frames.needs_time(), "the allocation follows the jobs' running time".into()),
        (config.free_pool > 0, "the free pool evicts ahead of need".into()),
        (
            counts.pages_fetched > 0 && programs.machine.tables().config().shortcuts.maps_fetched,
            "fetched pages are mapped at once, so their uses are not seen".into(),
        ),
    ];
    let reasons = reasons.into_iter().filter_map(|(holds, reason)| holds.then_some(reason));
    let shortfall = programs.settings.sampling.shortfall(needs);
    shortfall.into_iter().chain(programs.machine.oracle().departure()).chain(reasons).collect()
}
