//! The runs of one command, ranked by their faults at each size.

use super::result::Entry;
use super::table::Table;
use super::text::{count, duration, estimate, grouped, printable, size};
use crate::page::PAGE_SIZE;

fn is_lower_bound(entry: &Entry) -> bool {
    entry.live.as_ref().is_some_and(|live| live.optimal_is_lower_bound)
}

/// Whether a run under `min` saw every reference, and kept to its record. Forced grants make it
/// inexact too, but they bind every policy alike.
fn knew_the_future(entry: &Entry) -> bool {
    entry.references.is_some() && entry.inexact_because.iter().all(|why| !why.contains("record"))
}

/// Gives each entry the best that is known of MIN at its size: a run under `min`, or else
/// a count made online, on every reference if there is one. `is_min` tells which policies are MIN.
pub(crate) fn relate_to_optimal(entries: &mut [Entry], is_min: impl Fn(&str) -> bool) {
    let known = entries.iter().filter_map(|entry| {
        let is_run = is_min(&entry.policy) && knew_the_future(entry);
        let faults = if is_run { entry.faults } else { entry.optimal_faults? };
        Some((entry.frames, (is_run, is_run || !is_lower_bound(entry), faults)))
    });
    let known: Vec<_> = known.collect();
    for entry in entries {
        let at_size = known.iter().filter(|(frames, _)| *frames == entry.frames);
        let Some((_, is_whole, faults)) = at_size.map(|(_, optimum)| *optimum).max() else {
            continue;
        };
        entry.optimal_faults = Some(faults);
        entry.ratio_to_optimal = (faults > 0).then(|| entry.mean_faults() / faults as f64);
        entry.live.iter_mut().for_each(|live| live.optimal_is_lower_bound = !is_whole);
    }
}

pub(crate) fn text(entries: &[Entry]) -> String {
    let Some(first) = entries.first() else { return String::new() };
    let mut text = printable(&first.subject());
    if let Some(repeat) = &first.repeat {
        text += &format!(": mean and 95% interval of {} runs", repeat.runs.len());
    }
    let mut ranked: Vec<&Entry> = entries.iter().collect();
    ranked
        .sort_by(|a, b| a.frames.cmp(&b.frames).then(a.mean_faults().total_cmp(&b.mean_faults())));
    for peers in ranked.chunk_by(|a, b| a.frames == b.frames) {
        let frames = peers[0].frames;
        let memory = size(frames * PAGE_SIZE as u64);
        text += &format!("\n\n{memory} ({})\n{}", count(frames, "frame"), table(peers).trim_end());
    }
    text += "\n\n";
    notes(entries).iter().fold(text, |text, note| text + &printable(note) + "\n")
}

fn table(peers: &[&Entry]) -> String {
    let cells = |cell: fn(&Entry) -> String| peers.iter().map(move |entry| cell(entry));
    let ahead =
        |entry: &Entry| peers.partition_point(|peer| peer.mean_faults() < entry.mean_faults());
    let table = Table::default()
        .numbers("rank", peers.iter().map(|entry| (ahead(entry) + 1).to_string()))
        .words("policy", cells(|e| e.policy.clone()))
        .numbers("faults", cells(|e| estimate(e.faults, e.repeat.as_ref().map(|r| r.faults))))
        .numbers("× min", cells(ratio))
        .numbers(
            "write-backs",
            cells(|e| estimate(e.counts.writebacks, e.repeat.as_ref().map(|r| r.writebacks))),
        )
        .numbers("soft faults", cells(|e| grouped(e.counts.soft_faults)))
        .numbers("time", cells(time))
        .numbers("projected", cells(projected))
        .words("", cells(marks));
    table.text()
}

fn ratio(entry: &Entry) -> String {
    let bound = if is_lower_bound(entry) { "≤ " } else { "" };
    entry.ratio_to_optimal.map(|ratio| format!("{bound}{ratio:.2}")).unwrap_or_default()
}

fn time(entry: &Entry) -> String {
    match &entry.repeat {
        Some(runs) => format!("{} ± {}", duration(runs.seconds.mean), duration(runs.seconds.ci95)),
        None => duration(entry.seconds),
    }
}

fn projected(entry: &Entry) -> String {
    entry.live.as_ref().and_then(|live| live.projected_seconds).map(duration).unwrap_or_default()
}

fn same_output(entry: &Entry) -> Option<bool> {
    entry.live.as_ref()?.same_output
}

fn marks(entry: &Entry) -> String {
    let marks = [(!entry.exact, "inexact"), (same_output(entry) == Some(false), "OUTPUT DIFFERS")];
    marks.iter().filter(|mark| mark.0).map(|mark| mark.1).collect::<Vec<_>>().join(", ")
}

fn notes(entries: &[Entry]) -> Vec<String> {
    let mut notes = Vec::new();
    for entry in entries {
        let reasons = entry.inexact_because.iter();
        let reasons = reasons.map(|why| format!("{} is inexact: {why}.", entry.policy));
        let remarks = entry.live.iter().flat_map(|live| &live.notes);
        for note in reasons.chain(remarks.map(|note| format!("Note: {note}."))) {
            if !notes.contains(&note) {
                notes.push(note);
            }
        }
    }
    let remarks = [
        (
            entries.iter().any(is_lower_bound),
            "≤: only a lower bound for min is known. Add min to --policy, with no wider --window.",
        ),
        (
            entries.iter().all(|entry| entry.optimal_faults.is_none()),
            "For the ratio to the optimum, add min to --policy, or give --optimal.",
        ),
        (
            entries.iter().all(|entry| same_output(entry) == Some(true)),
            "Every run had the same output and exit status.",
        ),
    ];
    notes.extend(remarks.iter().filter(|remark| remark.0).map(|remark| remark.1.into()));
    notes
}
