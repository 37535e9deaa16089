//! A live run as a result.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::experiment::profile::Profile;
use crate::experiment::supervisor::Outcome;
use crate::linux::pager::{JobReport, Report, Settings};
use crate::linux::tracer::{Mode, Permit};
use crate::machine::address::PAGE;
use crate::model::policy::Needs;
use crate::model::prefetch::Delivery;
use crate::result::figures::{Compression, Figures, Function, Live, LoadFigures, Setting, Warmup};
use crate::result::{Entry, Fetches, JobEntry};

const LEAST_TO_SUGGEST: u64 = 2 << 20;

pub(crate) fn entry(settings: &Settings, permit: Permit, outcome: &Outcome) -> Entry {
    let mut entry = of_report(settings, &outcome.report, outcome.seconds);
    add_permit(&mut entry, permit);
    add_outcome(&mut entry, outcome);
    entry
}

/// Adds the faults that the window allows, and the functions that faulted most.
pub(crate) fn add_observations(entry: &mut Entry, bounds: Option<[u64; 2]>, profile: &Profile) {
    // The bounds are proved for one window, not for a window in each thread.
    let has_threads = entry.inexact_because.iter().any(|why| why.contains("threads"));
    entry.live.iter_mut().for_each(|live| live.fault_bounds = bounds.filter(|_| !has_threads));
    entry.jobs[0].functions = functions(profile);
}

/// Adds what was paged and how, and what `--include` would add if that is much.
pub(crate) fn add_permit(entry: &mut Entry, Permit { mode, include, .. }: Permit) {
    let Some(live) = &mut entry.live else { return };
    live.setting.mode = mode.name().into();
    let Figures { unpaged_shared_bytes, unpaged_stack_bytes, .. } = live.figures;
    let much = LEAST_TO_SUGGEST.max(entry.frames * *PAGE / 4);
    for (kind, name, is_included, bytes) in [
        ("shared", "shared memory", include.shared, unpaged_shared_bytes),
        ("stack", "main stacks", include.stack, unpaged_stack_bytes),
    ] {
        if is_included {
            live.setting.include.push(kind.into());
        } else if bytes > much && (kind == "shared" || mode == Mode::Full) {
            live.notes.push(format!(
                "much of what lay outside the cap was {name}; --include {kind} pages that too"
            ));
        }
    }
}

/// The start of a live result, for a run on this machine.
pub(super) fn here(faults: u64, seconds: f64) -> Live {
    let release = nix::sys::utsname::uname().map(|it| it.release().to_string_lossy().into());
    let faults_per_second = rate(faults, seconds);
    Live { kernel: release.unwrap_or_default(), faults_per_second, ..Live::default() }
}

fn rate(count: u64, seconds: f64) -> f64 {
    if seconds > 0.0 { count as f64 / seconds } else { 0.0 }
}

/// Adds how the run went through its schedule, and how it ended.
pub(super) fn add_outcome<Reading>(entry: &mut Entry, outcome: &Outcome<Reading>) {
    let live = entry.live.as_mut().expect("the entry is live");
    live.ran_out_of_time = outcome.ran_out_of_time;
    live.warmup = outcome.left_out.map(|it| Warmup { seconds: it.seconds, faults: it.faults });
    live.notes.extend((!outcome.is_warm).then(|| match outcome.load {
        Some(_) => "the load ended during the warm-up, so the counts are of the whole load".into(),
        None => "the program ended during the warm-up, so the counts are of the whole run".into(),
    }));
    if let Some(load) = &outcome.load {
        live.notes.extend(load.metric.clone().and_then(Result::err));
        live.load = LoadFigures {
            load_seconds: Some(load.seconds),
            metric: load.metric.clone().and_then(Result::ok),
            refaults_per_second: Some(rate(entry.counts.refaults, entry.seconds)),
        };
    }
    for (job, finished) in entry.jobs.iter_mut().zip(&outcome.finished) {
        job.exit_code = Some(finished.ending.exit_code());
        live.notes.extend(finished.notes.iter().cloned());
    }
}

/// The jobs have no exit code yet, and the run no mode.
pub(crate) fn of_report(settings: &Settings, report: &Report, seconds: f64) -> Entry {
    let (config, faults) = (&settings.memory, report.counts.faults());
    let sees_all = settings.sampling.sees() >= Needs::EveryReference;
    let references = sees_all.then_some(report.references_seen);
    let setting = Setting {
        mode: String::new(),
        include: Vec::new(),
        window: settings.sampling.window,
        free_pool: config.free_pool,
        read_ahead: config.prefetch.read_ahead(),
        zero_page: settings.zero_page,
        store: settings.store.directory.to_string_lossy().into(),
        page_cache: !settings.store.direct,
        store_latency_seconds: Some(settings.store.latency.as_secs_f64()).filter(|&it| it > 0.0),
    };
    let live = Live {
        setting,
        figures: report.figures,
        own_bytes: report.own.map(|own| own.bytes),
        own_bytes_beside_cap: report.own.map(|own| own.beside_cap),
        compression_ratio: (report.compression.filter(|savings| savings.bytes > 0))
            .map(|savings| (savings.pages * *PAGE) as f64 / savings.bytes as f64),
        compression: report.compression.map(|savings| Compression {
            peak_bytes: savings.peak_bytes,
            saved_bytes: (savings.pages_at_peak * *PAGE).saturating_sub(savings.peak_bytes),
            incompressible_pages: savings.incompressible_pages,
            overflowed_pages: savings.overflowed_pages,
        }),
        notes: wide_window(settings).into_iter().chain(report.remark.clone()).collect(),
        optimal_is_lower_bound: report.optimal_faults.is_some()
            && (!sees_all || report.figures.forced_grants > 0),
        ..here(faults, seconds)
    };
    Entry {
        policy: config.policy.text().into(),
        prefetch: config.prefetch.text().into(),
        fetches: match settings.shortcuts().maps_fetched {
            true if config.prefetch.delivery() != Delivery::Mapped => Fetches::default(),
            are_inferred => Fetches::of(&report.counts, are_inferred),
        },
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
        mean_resident: report.jobs.iter().filter_map(|job| job.mean_resident).reduce(|a, b| a + b),
        live: Some(live),
        jobs: report.jobs.iter().map(of_job).collect(),
        ..super::stamped()
    }
}

fn wide_window(settings: &Settings) -> Option<String> {
    let (window, config) = (settings.sampling.window?, &settings.memory);
    let wants_hits = || config.policy.needs(&config.setup) >= Needs::EveryReference;
    (window > 1 && window >= config.frames && wants_hits()).then(|| {
        let effect = match config.policy.name() {
            "lru" => "turns lru into fifo".into(),
            name => format!("hides nearly every hit from {name}"),
        };
        format!("a window as wide as the cap {effect}; give a --window of at most half the cap")
    })
}

/// The faults of each innermost function, the most first.
fn functions(profile: &Profile) -> Vec<Function> {
    let mut totals = BTreeMap::<_, u64>::new();
    for (stack, faults) in profile {
        if let Some(function) = stack.functions.last() {
            *totals.entry((function, stack.in_system_call)).or_default() += faults;
        }
    }
    let named = totals.into_iter().map(|((function, in_system_call), faults)| Function {
        function: function.name.clone().unwrap_or("[unknown]".into()),
        library: function.library.clone(),
        in_system_call,
        faults,
    });
    let mut functions = Vec::from_iter(named);
    functions.sort_by_key(|function| std::cmp::Reverse(function.faults));
    functions
}

fn of_job(job: &JobReport) -> JobEntry {
    JobEntry {
        name: job.name.clone(),
        faults: job.counts.faults(),
        frames: job.view.frames,
        counts: job.counts,
        suspensions: job.view.suspensions,
        details: job.details.clone(),
        ..JobEntry::default()
    }
}

/// What the run would take if each refault, page read ahead and write-back cost `cost`.
pub(crate) fn project(entry: &mut Entry, cost: Duration) {
    if let Some(live) = &mut entry.live {
        let computing = (entry.seconds - live.figures.stalled_seconds).max(0.0);
        let reads = entry.counts.refaults.max(live.figures.store_reads);
        let transfers = reads + entry.counts.writebacks;
        live.projected_seconds = Some(computing + transfers as f64 * cost.as_secs_f64());
    }
}
