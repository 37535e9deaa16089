//! The runs of each command: ranked by their faults at each size or, under a load, side by side.

use super::table::{self, Table};
use crate::result::across::across;
use crate::result::text::{count, decimal, duration, estimate, grouped, printable, size};
use crate::result::{Alone, Entry, Estimate, Live, Results};

/// Unpaged memory is pointed out if it is more than this, and more than a quarter of the cap.
const MUCH_UNPAGED: u64 = 16 << 20;
/// How many rows a tie names.
const MOST_NAMED: usize = 3;

fn is_lower_bound(entry: &Entry) -> bool {
    entry.live.as_ref().is_some_and(|live| live.optimal_is_lower_bound)
}

pub(crate) fn text(programs: &[Results]) -> String {
    let means = across(&Results::joined(programs).results);
    let summary = means.first().map(|first| {
        let (heading, table) = (table::across_means(first), table::of_across(&means).text());
        format!("{}\n\n{table}", printable(&heading))
    });
    let parts = programs.iter().map(of_program).chain(summary).filter(|part| !part.is_empty());
    Vec::from_iter(parts).join("\n")
}

fn of_program(results: &Results) -> String {
    let entries = &results.results;
    let Some(first) = entries.first() else { return String::new() };
    let mut text = printable(&first.subject());
    if let Some(repeat) = entries.iter().find_map(|entry| entry.repeat.as_ref()) {
        text += &format!(": mean and 95% interval of {} runs", repeat.runs.len());
    }
    let mut ranked: Vec<&Entry> = entries.iter().collect();
    ranked
        .sort_by(|a, b| a.frames.cmp(&b.frames).then(a.mean_faults().total_cmp(&b.mean_faults())));
    if has_load(first) {
        text += &format!("\n\n{}", under_load(&ranked, results.alone).trim_end());
    } else {
        for peers in ranked.chunk_by(|a, b| a.frames == b.frames) {
            let (memory, frames) = (memory(peers[0]), count(peers[0].frames, "frame"));
            text += &format!("\n\n{memory} ({frames})\n{}", by_faults(peers).trim_end());
        }
    }
    text += "\n\n";
    let alone = results.alone.filter(|alone| alone.seconds.is_some() && !has_load(first));
    let alone = alone.map(|alone| format!("Alone, the command takes {}.", time_alone(alone)));
    alone.into_iter().chain(notes(entries)).fold(text, |text, note| text + &printable(&note) + "\n")
}

fn of_live<T>(entry: &Entry, field: impl FnOnce(&Live) -> Option<T>) -> Option<T> {
    field(entry.live.as_ref()?)
}

fn has_load(entry: &Entry) -> bool {
    of_live(entry, |live| live.load.refaults_per_second).is_some()
}

fn is_estimate(entry: &Entry) -> bool {
    entry.sampler.as_deref() == Some(crate::result::ESTIMATED)
}

fn soft_faults(entry: &Entry) -> String {
    let mean = entry.mean_of("soft_faults", Some(entry.counts.soft_faults as f64));
    mean.filter(|_| !is_estimate(entry)).map(|it| grouped(it.round() as u64)).unwrap_or_default()
}

fn memory(entry: &Entry) -> String {
    size(entry.cap_in_bytes())
}

/// Where a row's figure may truly lie.
#[derive(Clone, Copy)]
struct Range(f64, f64);

impl Range {
    fn around(Estimate { mean, ci95 }: Estimate) -> Self {
        Self(mean - ci95, mean + ci95)
    }

    /// The noise between rounds, and the bounds of a window.
    fn of_faults(entry: &Entry) -> Self {
        let once = Estimate { mean: entry.faults as f64, ci95: 0.0 };
        let noise = Self::around(entry.repeat.as_ref().map_or(once, |repeat| repeat.faults));
        let bounds = of_live(entry, |live| live.fault_bounds);
        bounds.map_or(noise, |[low, high]| Self(noise.0.min(low as f64), noise.1.max(high as f64)))
    }

    fn is_below(self, other: Self) -> bool {
        self.1 < other.0
    }
}

/// For each named row, the others whose order with it is not known.
fn ties(rows: &[(String, Option<Range>)]) -> Vec<Option<String>> {
    let of_row = |(index, (_, own)): (usize, &(String, Option<Range>))| {
        let own = (*own)?;
        let overlaps = |other: Range| !own.is_below(other) && !other.is_below(own);
        let others = rows.iter().enumerate().filter(|&(at, _)| at != index).map(|(_, row)| row);
        let tied = Vec::from_iter(others.filter(|it| it.1.is_some_and(overlaps)).map(|it| &*it.0));
        match tied.len() {
            0 => None,
            1..=MOST_NAMED => Some(format!("ties with {}", tied.join(", "))),
            many => Some(format!("ties with {many} others")),
        }
    };
    rows.iter().enumerate().map(of_row).collect()
}

fn by_faults(peers: &[&Entry]) -> String {
    let cells = |cell: fn(&Entry) -> String| peers.iter().map(move |entry| cell(entry));
    let rank = |entry: &Entry| {
        let is_ahead = |peer: &&&Entry| Range::of_faults(peer).is_below(Range::of_faults(entry));
        (peers.iter().filter(is_ahead).count() + 1).to_string()
    };
    let rows = Vec::from_iter(peers.iter().map(|e| (e.method(), Some(Range::of_faults(e)))));
    let table = Table::default()
        .numbers("rank", peers.iter().map(|entry| rank(entry)))
        .words("policy", cells(Entry::method))
        .numbers("faults", cells(|e| estimate(e.faults, e.repeat.as_ref().map(|r| r.faults))))
        .numbers("× min", cells(ratio))
        .numbers("bounds", cells(bounds))
        .numbers(
            "write-backs",
            cells(|e| estimate(e.counts.writebacks, e.repeat.as_ref().map(|r| r.writebacks))),
        )
        .numbers("soft faults", cells(soft_faults));
    let table = table::with_fetches(table, peers.iter().copied())
        .numbers("compression", cells(compression))
        .numbers("time", cells(time))
        .numbers("slowdown", cells(slowdown))
        .numbers("projected", cells(projected))
        .words("", peers.iter().zip(ties(&rows)).map(|(entry, tie)| marks(entry, tie)));
    table.text()
}

/// A slower server may do less work and so fault less, which is why these rows have no rank.
fn under_load(entries: &[&Entry], alone: Option<Alone>) -> String {
    let column = |cell: fn(&Entry) -> String, of_alone: &dyn Fn(Alone) -> String| {
        Vec::from_iter(entries.iter().map(|entry| cell(entry)).chain(alone.map(of_alone)))
    };
    let metric_alone = |alone: Alone| {
        Some(Estimate { mean: alone.metric?, ci95: alone.metric_ci95.unwrap_or(0.0) })
    };
    let seconds_alone = |alone: Alone| {
        Some(Estimate { mean: alone.seconds?, ci95: alone.seconds_ci95.unwrap_or(0.0) })
    };
    let has_policies = entries.iter().any(|entry| entry.method() != entries[0].method());
    let name = |e: &Entry| {
        if has_policies { format!("{} at {}", e.method(), memory(e)) } else { memory(e) }
    };
    let judged = |e: &Entry| metric(e).or(e.repeat.as_ref().map(|repeat| repeat.seconds));
    let rows = entries.iter().map(|entry| (name(entry), judged(entry)));
    let rows = rows.chain(alone.map(|it| ("alone".into(), metric_alone(it).or(seconds_alone(it)))));
    let ties = ties(&Vec::from_iter(rows.map(|(name, figure)| (name, figure.map(Range::around)))));
    let blank = &|_| String::new();
    let table = Table::default()
        .numbers("memory", column(memory, &|_| "alone".into()))
        .words("policy", column(Entry::method, blank))
        .numbers("metric", column(|e| plus_minus(metric(e)), &|it| plus_minus(metric_alone(it))))
        .numbers("of alone", column(share_of_alone, blank))
        .numbers("refaults", column(refaults, blank))
        .numbers("bounds of faults", column(bounds, blank))
        .numbers("refaults/s", column(refault_rate, blank))
        .numbers("× min", column(ratio, blank))
        .numbers("compression", column(compression, blank))
        .numbers("time", column(time, &time_alone))
        .numbers("slowdown", column(slowdown, blank))
        .numbers("projected", column(projected, blank))
        .words("", entries.iter().zip(ties).map(|(entry, tie)| marks(entry, tie)));
    table.text()
}

fn metric(entry: &Entry) -> Option<Estimate> {
    match &entry.repeat {
        Some(repeat) => repeat.metric,
        None => of_live(entry, |live| live.load.metric).map(|mean| Estimate { mean, ci95: 0.0 }),
    }
}

fn plus_minus(value: Option<Estimate>) -> String {
    match value {
        Some(Estimate { mean, ci95: 0.0 }) => decimal(mean),
        Some(Estimate { mean, ci95 }) => format!("{} ± {}", decimal(mean), decimal(ci95)),
        None => String::new(),
    }
}

fn share_of_alone(entry: &Entry) -> String {
    let alone = of_live(entry, |live| live.against_alone.metric_alone).filter(|&it| it != 0.0);
    let share = metric(entry).zip(alone).map(|(own, alone)| 100.0 * own.mean / alone);
    share.map(|share| format!("{share:.1}%")).unwrap_or_default()
}

fn refaults(entry: &Entry) -> String {
    estimate(entry.counts.refaults, entry.repeat.as_ref().and_then(|repeat| repeat.refaults))
}

fn refault_rate(entry: &Entry) -> String {
    let of_rounds = entry.repeat.as_ref().and_then(|it| Some(it.refaults?.mean / it.seconds.mean));
    let rate = of_rounds.or(of_live(entry, |live| live.load.refaults_per_second));
    rate.map(|rate| grouped(rate.round() as u64)).unwrap_or_default()
}

fn bounds(entry: &Entry) -> String {
    let bounds = of_live(entry, |live| live.fault_bounds).map(|bounds| bounds.map(grouped));
    bounds.map(|[low, high]| format!("{low} to {high}")).unwrap_or_default()
}

fn compression(entry: &Entry) -> String {
    let first = of_live(entry, |live| live.compression_ratio);
    entry.mean_of("compression_ratio", first).map(|by| format!("{by:.2}×")).unwrap_or_default()
}

fn slowdown(entry: &Entry) -> String {
    of_live(entry, |live| live.against_alone.slowdown)
        .map(|by| format!("{by:.2}×"))
        .unwrap_or_default()
}

fn time_alone(alone: Alone) -> String {
    let interval = alone.seconds_ci95.map(|ci95| format!(" ± {}", duration(ci95)));
    alone.seconds.map(duration).unwrap_or_default() + &interval.unwrap_or_default()
}

fn ratio(entry: &Entry) -> String {
    let bound = match of_live(entry, |live| live.optimal_bounds) {
        Some(_) => "≈ ",
        None if is_lower_bound(entry) => "≤ ",
        None => "",
    };
    entry.ratio_to_optimal.map(|ratio| format!("{bound}{ratio:.2}")).unwrap_or_default()
}

fn time(entry: &Entry) -> String {
    match &entry.repeat {
        _ if is_estimate(entry) => String::new(),
        Some(runs) => format!("{} ± {}", duration(runs.seconds.mean), duration(runs.seconds.ci95)),
        None => duration(entry.seconds),
    }
}

fn projected(entry: &Entry) -> String {
    let first = of_live(entry, |live| live.projected_seconds);
    entry.mean_of("projected_seconds", first).map(duration).unwrap_or_default()
}

fn same_output(entry: &Entry) -> Option<bool> {
    entry.live.as_ref()?.same_output
}

fn marks(entry: &Entry, tie: Option<String>) -> String {
    let marks = [
        (!entry.exact, if is_estimate(entry) { "estimated" } else { "inexact" }),
        (same_output(entry) == Some(false), "OUTPUT DIFFERS"),
    ];
    let marks = marks.iter().filter(|mark| mark.0).map(|mark| mark.1);
    Vec::from_iter(marks.chain(tie.as_deref())).join(", ")
}

fn unpaged(entries: &[Entry]) -> Option<String> {
    let much = entries.iter().filter_map(|entry| {
        let least = MUCH_UNPAGED.max(entry.cap_in_bytes() / 4);
        let live = entry.live.as_ref().filter(|live| live.figures.unpaged_bytes > least)?;
        Some((live.figures.unpaged_bytes, live.setting.unpaged_kinds()))
    });
    let (bytes, kinds) = much.max()?;
    Some(format!("Up to {} more lay outside the cap, and was not paged: {kinds}.", size(bytes)))
}

fn notes(entries: &[Entry]) -> Vec<String> {
    let mut notes = Vec::new();
    for entry in entries {
        let reasons = entry.inexact_because.iter();
        let reasons = reasons.map(|why| format!("{} is inexact: {why}.", entry.method()));
        let remarks = entry.live.iter().flat_map(|live| &live.notes);
        for note in reasons.chain(remarks.map(|note| format!("Note: {note}."))) {
            if !notes.contains(&note) {
                notes.push(note);
            }
        }
    }
    notes.extend(unpaged(entries));
    let has_load = entries.iter().any(has_load);
    let remarks = [
        (
            has_load && entries.iter().all(|entry| entry.repeat.is_none()),
            "Each row is one run. To tell a difference from noise, give --repeat 3.",
        ),
        (
            entries.iter().any(is_lower_bound),
            "≤: only a lower bound for min is known. Add min to --policy, with no wider --window.",
        ),
        (
            !has_load && entries.iter().all(|entry| entry.optimal_faults.is_none()),
            "For the ratio to the optimum, add min to --policy, or give --optimal.",
        ),
        (
            entries.iter().filter(|it| !is_estimate(it)).map(same_output).min() == Some(Some(true)),
            "Every run had the same output and exit status.",
        ),
    ];
    notes.extend(remarks.iter().filter(|remark| remark.0).map(|remark| remark.1.into()));
    notes
}
