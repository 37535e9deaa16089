//! What only a live run shows: its course in time, and where its faults fell.

use super::axis::{Axis, Unit};
use super::bars::{self, Bar};
use super::chart::{Chart, Series};
use super::gallery::{Figure, Gallery};
use super::markup::{self, Tile};
use super::shares::{fault_rates, job_name};
use super::{Style, map};
use crate::result::text::{duration, grouped, percent, size};
use crate::result::{Entry, JobEntry};

/// How many runs of a section, and how many jobs of a run, are shown in detail.
const MAX_RUNS: usize = 24;
const MAX_JOBS: usize = 8;
const MAX_BARS: usize = 12;

/// The details of each live run. Of several, all are folded away but a first one of a single job.
pub(super) fn details(
    entries: &[Entry],
    gallery: &Gallery,
    name: impl Fn(&Entry) -> String,
) -> String {
    let runs: Vec<&Entry> = entries.iter().filter(|entry| entry.live.is_some()).collect();
    if let [only] = runs[..] {
        return run(only, gallery);
    }
    let folds = runs.iter().take(MAX_RUNS).enumerate();
    let folds = folds.map(|(index, entry)| {
        markup::fold(
            &name(entry),
            index == 0 && entry.jobs.len() == 1,
            &run(entry, &gallery.about(&name(entry))),
        )
    });
    let rest = (runs.len() > MAX_RUNS)
        .then(|| format!("Only the first {MAX_RUNS} runs are shown in detail."));
    folds.collect::<String>() + &markup::notes(rest)
}

fn run(entry: &Entry, gallery: &Gallery) -> String {
    let Some(live) = &entry.live else { return String::new() };
    let is_alone = entry.jobs.len() == 1;
    let jobs = || entry.jobs.iter().enumerate().take(MAX_JOBS);
    let round =
        entry.repeat.as_ref().map(|it| format!("This is the first of {} runs.", it.runs.len()));
    let mut html = markup::notes(round.into_iter().chain(live.notes.iter().cloned()));
    html += &gallery.grid([fault_rates(entry), frames_alone(entry)]);
    html.extend(jobs().map(|(index, job)| {
        let name = job_name(entry, index);
        gallery.about(&name).hang(map::figure(
            job,
            index,
            (!is_alone).then_some(&name),
            entry.bytes_of(1),
        ))
    }));
    html += &gallery.grid(jobs().flat_map(|(index, job)| {
        let note = &if is_alone { "Faults".into() } else { job_name(entry, index) };
        [
            bars::bars(
                "Mappings that fault most",
                note,
                mappings(job, index, entry.bytes_of(1)),
                false,
            ),
            bars::bars(
                "Functions that fault most",
                &format!("{note}, estimated from samples"),
                functions(job, index),
                false,
            ),
        ]
    }));
    let (figures, microseconds) = (&live.figures, |value: f64| duration(value / 1e6));
    let tile = |label, value, detail: &str| Tile { label, value, detail: detail.into() };
    let latency = &figures.fault_latency_us;
    html + &markup::tiles([
        tile("Stalled", duration(figures.stalled_seconds), "summed over threads"),
        tile(
            "Median fault",
            microseconds(latency.p50),
            &format!("99% within {}", microseconds(latency.p99)),
        ),
        tile("Store reads", grouped(figures.store_reads), "pages"),
        tile("Unpaged", size(figures.unpaged_bytes), &live.setting.unpaged_kinds()),
    ])
}

/// `None` for several jobs, whose frames stand at the head of their section.
fn frames_alone(entry: &Entry) -> Option<Figure> {
    let [job] = &entry.jobs[..] else { return None };
    let points = job.details.timeline.iter().map(|at| (at.seconds.into(), at.frames as f64));
    let series = vec![Series::new(&job.name, Style::Nth(0), points.collect())];
    let y = Axis::linear("memory", Unit::Frames(entry.bytes_of(1)));
    let cap = format!("Of a cap of {}", y.unit.text(entry.frames as f64));
    Chart::new("Frames held", &cap, Axis::SECONDS, y, series).figure()
}

fn bar(name: String, faults: u64, detail: &str, job: &JobEntry, index: usize) -> Bar {
    let share = percent(faults as f64 / job.faults.max(1) as f64);
    let detail = format!("{detail}; {share} of the faults");
    Bar {
        name,
        value: faults as f64,
        text: grouped(faults),
        detail,
        style: Style::Nth(index),
        interval: None,
    }
}

fn mappings(job: &JobEntry, index: usize, page_size: u64) -> Vec<Bar> {
    let bars = job.details.mappings.iter().take(MAX_BARS).map(|mapping| {
        let name = format!("{} at {:#x}, {}", mapping.kind, mapping.start, size(mapping.bytes));
        let per_page = mapping.faults as f64 / (mapping.bytes / page_size).max(1) as f64;
        bar(name, mapping.faults, &format!("{per_page:.1} faults a page"), job, index)
    });
    bars.collect()
}

fn functions(job: &JobEntry, index: usize) -> Vec<Bar> {
    let bars = job.functions.iter().take(MAX_BARS).map(|site| {
        let library = site.library.rsplit('/').next().unwrap_or_default();
        let place = if site.in_system_call { "In a system call" } else { "In its own code" };
        bar(format!("{} ({library})", site.function), site.faults, place, job, index)
    });
    bars.collect()
}
