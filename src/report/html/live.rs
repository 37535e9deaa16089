//! What only a live run shows: its course in time, and where its faults fell.

use super::axis::{Axis, Unit};
use super::bars::{self, Bar};
use super::chart::{Chart, Series};
use super::gallery::Gallery;
use super::markup::{self, Tile};
use super::{Style, map};
use crate::result::text::{duration, grouped, percent, size};
use crate::result::{Entry, JobEntry};

/// How many runs of a section, and how many jobs of a run, are shown in detail.
const MAX_RUNS: usize = 24;
const MAX_JOBS: usize = 8;
const MAX_BARS: usize = 12;

/// The details of each live run; of several, all but the first are folded away.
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
        markup::fold(&name(entry), index == 0, &run(entry, &gallery.about(&name(entry))))
    });
    let rest = (runs.len() > MAX_RUNS)
        .then(|| format!("Only the first {MAX_RUNS} runs are shown in detail."));
    folds.collect::<String>() + &markup::notes(rest)
}

fn run(entry: &Entry, gallery: &Gallery) -> String {
    let Some(live) = &entry.live else { return String::new() };
    let jobs = || entry.jobs.iter().enumerate().take(MAX_JOBS);
    let chart = |title, note, y, points: fn(&JobEntry) -> Vec<(f64, f64)>| {
        let series = entry
            .jobs
            .iter()
            .enumerate()
            .map(|(index, job)| Series::new(&job.name, Style::Nth(index), points(job)));
        Chart::new(title, note, Axis::linear("time (s)", Unit::Seconds), y, series.collect())
            .figure()
    };
    let frames = Axis::linear("memory", Unit::Frames(entry.bytes_of(1)));
    let cap = format!("Of a cap of {}", frames.unit.text(entry.frames as f64));
    let round =
        entry.repeat.as_ref().map(|it| format!("This is the first of {} runs.", it.runs.len()));
    let mut html = markup::notes(round.into_iter().chain(live.notes.iter().cloned()));
    html += &gallery.grid([
        chart(
            "Faults over time",
            "The rate since the sample before",
            Axis::linear("faults per second", Unit::Count("faults/s")),
            fault_rate,
        ),
        chart("Frames held", &cap, frames, |job| {
            job.details.timeline.iter().map(|at| (at.seconds.into(), at.frames as f64)).collect()
        }),
    ]);
    let is_alone = entry.jobs.len() == 1;
    html.extend(jobs().map(|(index, job)| {
        gallery.about(&job.name).hang(map::figure(job, index, is_alone, entry.bytes_of(1)))
    }));
    html += &gallery.grid(jobs().flat_map(|(index, job)| {
        let note = if is_alone { "Faults" } else { &job.name };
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

/// The timeline holds the faults so far. They start again when a warm-up ends.
fn fault_rate(job: &JobEntry) -> Vec<(f64, f64)> {
    let spans = job.details.timeline.windows(2).filter(|pair| pair[1].seconds > pair[0].seconds);
    let rates = spans.map(|pair| {
        let faults = pair[1].faults.saturating_sub(pair[0].faults) as f64;
        (pair[1].seconds.into(), faults / f64::from(pair[1].seconds - pair[0].seconds))
    });
    rates.collect()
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
