//! A live run as a result.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Entry, JobEntry};
use crate::experiment::{self, Outcome};
use crate::pager::{Figures, JobReport, Report, Settings};
use crate::policy::Needs;
use crate::process::Mode;

pub(super) const NEVER_WARM: &str =
    "the program ended during the warm-up, so the counts are of the whole run";

/// What only a live run has.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Live {
    /// Its presence marks a result as live; the other fields may be missing.
    pub kernel: String,
    #[serde(flatten)]
    pub setting: Setting,
    #[serde(flatten)]
    pub figures: Figures,
    #[serde(default)]
    pub faults_per_second: f64,
    /// MIN was counted on the references seen, and those were not all.
    #[serde(default)]
    pub optimal_is_lower_bound: bool,
    /// The program was ended by `--duration`.
    #[serde(default)]
    pub ran_out_of_time: bool,
    /// With `--fault-cost`: the run without its stalls, and with that cost for each refault.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub projected_seconds: Option<f64>,
    /// With `compare`: whether output and exit status were those of the first run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub same_output: Option<bool>,
    #[serde(default)]
    pub notes: Vec<String>,
    #[serde(skip)]
    pub trace_error: Option<String>,
}

impl Live {
    /// Of a run on this machine.
    pub(super) fn here(faults: u64, seconds: f64) -> Self {
        let release = nix::sys::utsname::uname().map(|it| it.release().to_string_lossy().into());
        let faults_per_second = if seconds > 0.0 { faults as f64 / seconds } else { 0.0 };
        Self { kernel: release.unwrap_or_default(), faults_per_second, ..Self::default() }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Setting {
    pub mode: String,
    pub window: Option<usize>,
    pub free_pool: usize,
    pub read_ahead: usize,
    pub store: String,
    /// Whether the store went through the page cache.
    pub page_cache: bool,
}

pub(crate) fn entry(settings: &Settings, mode: Mode, outcome: &Outcome) -> Entry {
    let mut entry = of_report(settings, &outcome.report, outcome.seconds);
    let live = entry.live.as_mut().expect("the entry is live");
    live.setting.mode = mode.name().into();
    live.ran_out_of_time = outcome.ran_out_of_time;
    live.trace_error = outcome.trace_error.as_ref().map(ToString::to_string);
    live.notes.extend((!outcome.is_warm).then(|| NEVER_WARM.into()));
    for (job, finished) in entry.jobs.iter_mut().zip(&outcome.finished) {
        job.exit_code = Some(finished.ending.exit_code());
        live.notes.extend(finished.notes.iter().cloned());
    }
    entry
}

/// The jobs have no exit code yet, and the run no mode.
pub(crate) fn of_report(settings: &Settings, report: &Report, seconds: f64) -> Entry {
    let (config, faults) = (&settings.memory, report.counts.faults());
    let sees_all = settings.sampling.sees() >= Needs::EveryReference;
    let references = sees_all.then_some(report.references_seen);
    let setting = Setting {
        mode: String::new(),
        window: settings.sampling.window,
        free_pool: config.free_pool,
        read_ahead: settings.read_ahead,
        store: settings.store.directory.to_string_lossy().into(),
        page_cache: !settings.store.direct,
    };
    let live = Live {
        setting,
        figures: report.figures,
        optimal_is_lower_bound: report.optimal_faults.is_some()
            && (!sees_all || report.figures.forced_grants > 0),
        ..Live::here(faults, seconds)
    };
    Entry {
        policy: config.policy.text().into(),
        frames: config.frames as u64,
        allocation: config.allocation.text().into(),
        sampler: Some(settings.sampling.name().into()),
        exact: report.inexact_because.is_empty(),
        inexact_because: report.inexact_because.clone(),
        faults,
        counts: report.counts,
        overdraft: report.overdraft,
        references,
        hit_rate: references
            .filter(|&references| references > 0)
            .map(|references| 1.0 - faults as f64 / references as f64),
        optimal_faults: report.optimal_faults,
        ratio_to_optimal: report
            .optimal_faults
            .filter(|&optimal| optimal > 0)
            .map(|optimal| faults as f64 / optimal as f64),
        seconds,
        seed: config.setup.seed,
        live: Some(live),
        jobs: report.jobs.iter().map(of_job).collect(),
        ..Entry::stamped()
    }
}

fn of_job(job: &JobReport) -> JobEntry {
    JobEntry {
        name: job.name.clone(),
        faults: job.counts.faults(),
        frames: job.view.frames,
        counts: job.counts,
        suspensions: job.view.suspensions,
        details: job.details.clone(),
        functions: experiment::functions(&job.sites),
        ..JobEntry::default()
    }
}

/// What the run would take if each refault cost `cost`.
pub(crate) fn project(entry: &mut Entry, cost: Duration) {
    if let Some(live) = &mut entry.live {
        let computing = (entry.seconds - live.figures.stalled_seconds).max(0.0);
        live.projected_seconds =
            Some(computing + entry.counts.refaults as f64 * cost.as_secs_f64());
    }
}
