//! Simulates policies on traces, and gives the results.

mod jobs;

pub(crate) use jobs::Jobs;

use std::path::Path;
use std::sync::Arc;

use super::console::{tell_left_out, tell_warnings, warn};
use crate::model::Spec;
use crate::model::prefetch::Tape;
use crate::model::simulator::{Plan, Sweep, Trial};
use crate::model::trace::{About, Options, Source};
use crate::result::findings::{self, Findings};
use crate::result::simulated::Simulated;
use crate::result::{Entry, Fetches, JobEntry};

/// The entries of each trace, and what shows only across them. `percentages` has an item for each
/// size: the share of the pages that it was given as.
pub(crate) fn results(
    sweeps: &[Sweep],
    plan: &Plan,
    percentages: &[Option<f64>],
) -> (Vec<Vec<Entry>>, Findings) {
    let (mut traces, mut anomalies) = (Vec::new(), Vec::new());
    for sweep in sweeps {
        tell_warnings(&sweep.about);
        tell_left_out(Some(&sweep.about.name), sweep.left_out.iter().map(Spec::text));
        sweep.trials.iter().find_map(|it| it.remark.as_deref()).into_iter().for_each(warn);
        let entries = entries(sweep, plan);
        let trials = sweep.trials.iter().step_by(percentages.len() * plan.seeds.len());
        for (of_policy, trial) in entries.chunks(percentages.len()).zip(trials) {
            // A random policy may fault more with more frames by chance alone.
            if !trial.policy.definition().is_random && of_policy[0].prefetcher().is_none() {
                anomalies.extend(findings::anomalies(of_policy));
            }
        }
        traces.push(entries);
    }
    let means = findings::means(&traces, percentages);
    (traces, Findings { means, anomalies, ..Findings::default() })
}

/// The results, ordered by policy, prefetcher and size.
fn entries(sweep: &Sweep, plan: &Plan) -> Vec<Entry> {
    let entries = sweep.trials.chunks(plan.seeds.len()).map(|trials| {
        Entry::of_runs(trials.iter().map(|trial| entry(trial, &sweep.about, plan.warmup)).collect())
    });
    let mut entries: Vec<Entry> = entries.collect();
    if let Some(optimal) = plan.policies.iter().find(|policy| policy.name() == "min") {
        findings::relate_to_optimal(&mut entries, optimal.text());
    }
    entries
}

fn entry(trial: &Trial, about: &About, warmup: u64) -> Entry {
    let (faults, references) = (trial.counts.faults(), about.references - about.preloaded - warmup);
    let jobs = trial.jobs.iter().enumerate().map(|(index, &(counts, frames))| JobEntry {
        name: about
            .jobs
            .get(index)
            .filter(|_| about.sampling.is_some())
            .unwrap_or(&about.name)
            .clone(),
        faults: counts.faults(),
        frames,
        counts,
        ..JobEntry::default()
    });
    Entry {
        trace: Some(about.name.clone()),
        policy: trial.policy.text().into(),
        prefetch: trial.prefetch.clone(),
        fetches: Fetches::of(&trial.counts, false),
        frames: trial.frames as u64,
        allocation: "global".into(),
        exact: trial.inexact_because.is_empty(),
        inexact_because: trial.inexact_because.clone(),
        faults,
        counts: trial.counts,
        overdraft: trial.overdraft,
        mean_resident: trial.mean_resident,
        references: Some(references),
        pages: Some(about.pages),
        hit_rate: Some((references - faults) as f64 / references as f64),
        seconds: trial.time.as_secs_f64(),
        seed: trial.seed,
        jobs: jobs.collect(),
        steps: trial.steps.iter().skip(about.preloaded as usize).cloned().collect(),
        simulated: Simulated {
            read_as: Some(about.reading()),
            start: trial.steps.iter().take(about.preloaded as usize).next_back().cloned(),
            ..Simulated::default()
        },
        ..Entry::stamped()
    }
}

/// What the prefetcher `future` follows, here or in a live run.
pub(crate) fn load_tape(path: &Path) -> anyhow::Result<Arc<Tape>> {
    let trace = Source::file(path, Options::default()).load()?;
    tell_warnings(&trace.about);
    Ok(trace.tape())
}
