//! The section for the results of one trace or command.

use super::axis::{Axis, Unit};
use super::bars::{self, Bar};
use super::chart::{Chart, Series};
use super::curves::{FAULTS, LIFETIME, memory_axis, read_as};
use super::gallery::Gallery;
use super::markup::{self, Tile, escape};
use super::{Palette, group_by, live};
use crate::report::steps;
use crate::report::table::{self, Table};
use crate::result::findings::Findings;
use crate::result::text::{count, duration, estimate, grouped, percent, size};
use crate::result::{Entry, Estimate};

pub(super) fn section(
    entries: &[Entry],
    findings: &Findings,
    palette: &Palette,
    gallery: &Gallery,
) -> String {
    let name = entries[0].subject();
    let anomalies = findings.anomalies.iter().filter(|anomaly| anomaly.trace == name);
    let notes = table::reasons(entries).into_iter().chain(anomalies.map(ToString::to_string));
    let departures = entries
        .iter()
        .filter(|entry| entry.live.as_ref().is_some_and(|live| live.same_output == Some(false)));
    let departures =
        departures.map(|entry| format!("The output differed under {}.", setting(entry)));
    let rounds = entries.iter().find_map(|entry| entry.repeat.as_ref()).map(|repeat| {
        format!("The figures are means of {} runs, and ± gives 95% intervals.", repeat.runs.len())
    });
    let notes = departures.chain(rounds).chain(notes);
    let mut body =
        tiles(entries) + &markup::notes(notes.take(12)) + &charts(entries, palette, gallery);
    body.extend(entries.iter().filter(|entry| !entry.steps.is_empty()).map(steps));
    let (table, details) =
        (markup::table(&table(entries)), live::details(entries, gallery, setting));
    body += &if entries.len() == 1 { details + &table } else { table + &details };
    body += &provenance(entries);
    let kind =
        if entries.iter().all(|entry| entry.sampler.is_none()) { "Simulated" } else { "Live" };
    markup::section(kind, &name, &body)
}

fn tiles(entries: &[Entry]) -> String {
    let tile = |label, value, detail| Some(Tile { label, value, detail });
    let first = &entries[0];
    let mut tiles = match entries {
        [only] => vec![
            tile("Faults", whole(only.mean_faults()), format!("{} refaults", refaults(only))),
            only.optimal_faults.filter(|&best| best > 0).and_then(|best| {
                let ratio = format!("{:.2}×", only.mean_faults() / best as f64);
                let is_bound = only.live.as_ref().is_some_and(|live| live.optimal_is_lower_bound);
                let (at_most, at_least) = if is_bound { ("≤ ", "at least ") } else { ("", "") };
                let detail = format!("min makes {at_least}{}", grouped(best));
                tile("Against optimal", format!("{at_most}{ratio}"), detail)
            }),
            match only.sampler {
                Some(_) => tile("Cap", size(only.cap_in_bytes()), setting(only)),
                None => tile("Frames", grouped(only.frames), only.method()),
            },
            tile("Write-backs", whole(only.mean_writebacks()), evictions(only)),
            only.sampler
                .as_ref()
                .and_then(|_| tile("Time", duration(only.mean_seconds()), String::new())),
        ],
        _ => vec![best(entries)],
    };
    tiles.push(first.pages.and_then(|pages| tile("Distinct pages", grouped(pages), String::new())));
    tiles.push(first.references.and_then(|length| {
        tile("References", grouped(length), read_as(first.simulated.read_as.as_ref()))
    }));
    markup::tiles(tiles.into_iter().flatten())
}

/// The online policy with the fewest faults over all sizes, if all were run at the same ones.
fn best(entries: &[Entry]) -> Option<Tile> {
    let mut policies = group_by(entries, Entry::method);
    policies.retain(|runs| !Palette::is_optimal(&runs[0].policy));
    let sizes = |runs: &[&Entry]| runs.iter().map(|run| run.frames).collect::<Vec<_>>();
    if policies.len() < 2 || policies.iter().any(|runs| sizes(runs) != sizes(&policies[0])) {
        return None;
    }
    let total = |runs: &[&Entry]| runs.iter().map(|run| run.mean_faults()).sum::<f64>();
    let least = policies.iter().map(|runs| total(runs)).fold(f64::MAX, f64::min);
    policies.retain(|runs| total(runs) == least);
    let winner = policies.first()?;
    let mut detail = count(least as u64, "fault");
    if winner.len() > 1 {
        detail += &format!(" over {} sizes", winner.len());
    }
    if policies.len() > 1 {
        detail += &format!("; {} more tie", policies.len() - 1);
    }
    Some(Tile { label: "Best online policy", value: winner[0].method(), detail })
}

fn charts(entries: &[Entry], palette: &Palette, gallery: &Gallery) -> String {
    let mut policies = group_by(entries, Entry::method);
    policies.iter_mut().for_each(|runs| runs.sort_by_key(|run| run.frames));
    let is_live = entries[0].sampler.is_some();
    let chart = |title, note, y, height: &dyn Fn(&Entry) -> Option<Estimate>| {
        let series = policies.iter().map(|runs| {
            let points = || runs.iter().filter_map(|run| Some((run.frames as f64, height(run)?)));
            let whiskers = points().map(|(x, it)| (x, it.mean - it.ci95, it.mean + it.ci95));
            let (name, means) = (runs[0].method(), points().map(|(x, it)| (x, it.mean)).collect());
            Series { whiskers: whiskers.collect(), ..Series::new(&name, palette.of(&name), means) }
        });
        Chart::new(
            title,
            note,
            memory_axis(if is_live { entries[0].bytes_of(1) } else { 0 }),
            y,
            series.collect(),
        )
        .figure()
    };
    let bars = |title, note: &str, unit: Unit, value: fn(&Entry) -> Estimate| {
        let bars = entries.iter().map(|entry| {
            let Estimate { mean, ci95 } = value(entry);
            Bar {
                name: entry.method(),
                value: mean,
                interval: Some((mean - ci95, mean + ci95)),
                text: unit.text(mean),
                detail: detail(entry),
                style: palette.of(&entry.method()),
            }
        });
        bars::bars(title, note, bars.collect(), true)
    };
    let has_writes = entries.iter().any(|entry| entry.mean_writebacks() > 0.0);
    if entries.iter().any(|entry| entry.frames != entries[0].frames) {
        let of_writes = Axis::wide("write-backs", Unit::Count(""));
        let share = Axis::linear("share", Unit::Share);
        gallery.grid([
            chart("Faults", "Fewer is better", FAULTS, &|e| Some(faults(e))),
            chart("Lifetime", "References between faults", LIFETIME, &|e| {
                Some(once(e.references? as f64 / e.mean_faults()))
            }),
            chart(
                "Against optimal",
                "Faults, as a multiple of min's",
                Axis::linear("× min", Unit::Real),
                &|e| e.ratio_to_optimal.map(once),
            ),
            chart("Write-backs", "Dirty victims", of_writes, &|e| {
                has_writes.then_some(writebacks(e))
            }),
            chart("Time", "From start to exit", Axis::SECONDS, &|e| is_live.then_some(seconds(e))),
            chart("Accuracy", "Fetched pages that were used", share, &|e| {
                e.mean_of("accuracy", e.fetches.accuracy).map(once)
            }),
            chart("Coverage", "Faults that a fetch forestalled", share, &|e| {
                e.mean_of("coverage", e.fetches.coverage).map(once)
            }),
        ])
    } else if entries.len() > 1 {
        let note = format!("With {}; less is better", count(entries[0].frames, "frame"));
        gallery.grid([
            bars("Faults", &note, Unit::Count(""), faults),
            match is_live {
                true => bars("Time", &note, Unit::Seconds, seconds),
                false => bars("Write-backs", &note, Unit::Count(""), writebacks),
            },
        ])
    } else {
        String::new()
    }
}

fn once(mean: f64) -> Estimate {
    Estimate { mean, ci95: 0.0 }
}

fn faults(entry: &Entry) -> Estimate {
    entry.repeat.as_ref().map_or(once(entry.faults as f64), |repeat| repeat.faults)
}

fn writebacks(entry: &Entry) -> Estimate {
    entry.repeat.as_ref().map_or(once(entry.counts.writebacks as f64), |repeat| repeat.writebacks)
}

fn seconds(entry: &Entry) -> Estimate {
    entry.repeat.as_ref().map_or(once(entry.seconds), |repeat| repeat.seconds)
}

fn whole(mean: f64) -> String {
    grouped(mean.round() as u64)
}

fn mean(entry: &Entry, name: &str, first: u64) -> String {
    entry.mean_of(name, Some(first as f64)).map(whole).unwrap_or_default()
}

fn refaults(entry: &Entry) -> String {
    estimate(entry.counts.refaults, entry.repeat.as_ref().and_then(|repeat| repeat.refaults))
}

fn evictions(entry: &Entry) -> String {
    let runs = entry.repeat.iter().flat_map(|repeat| &repeat.runs);
    let mean = Estimate::of(&Vec::from_iter(runs.map(|run| run.evictions as f64)));
    count(mean.map_or(entry.counts.evictions, |it| it.mean.round() as u64), "eviction")
}

fn setting(entry: &Entry) -> String {
    format!("{}, {}", entry.method(), count(entry.frames, "frame"))
}

pub(super) fn detail(entry: &Entry) -> String {
    let faults = estimate(entry.faults, entry.repeat.as_ref().map(|repeat| repeat.faults));
    let hits = entry.mean_hit_rate().map(|rate| format!(", {} hits", percent(rate)));
    format!(
        "{faults} faults, {}{}",
        count(entry.mean_writebacks().round() as u64, "write-back"),
        hits.unwrap_or_default()
    )
}

fn table(entries: &[Entry]) -> Table {
    let if_live = |cell: fn(&Entry) -> String| {
        entries
            .iter()
            .map(move |entry| if entry.sampler.is_some() { cell(entry) } else { String::new() })
    };
    table::of_results(Table::default(), entries)
        .numbers("refaults", entries.iter().map(refaults))
        .numbers("soft faults", if_live(|it| mean(it, "soft_faults", it.counts.soft_faults)))
        .numbers("peak frames", if_live(|it| mean(it, "peak_resident", it.counts.peak_resident)))
        .numbers("time", if_live(|entry| duration(entry.mean_seconds())))
        .words("sampler", if_live(|entry| entry.sampler.clone().unwrap_or_default()))
        .words(
            "count",
            entries.iter().map(|entry| if entry.exact { "exact" } else { "inexact" }.into()),
        )
}

fn steps(entry: &Entry) -> String {
    let rows = steps::rows(&entry.steps).into_iter().map(|row| {
        let cells = row[1..].iter().zip(&entry.steps).map(|(cell, step)| {
            format!("<td{}>{}</td>", if step.fault { " class=\"fault\"" } else { "" }, escape(cell))
        });
        format!("<tr><th>{}</th>{}</tr>\n", escape(&row[0]), cells.collect::<String>())
    });
    let table = format!("<div class=\"steps\"><table>\n{}</table></div>", rows.collect::<String>());
    let reasons = steps::reasons(&entry.steps).map(|it| markup::element("p", "fact", &it));
    markup::figure(
        &setting(entry),
        &steps::legend(&entry.steps),
        &(table + &String::from_iter(reasons)),
    )
}

/// The commands that made these results.
pub(super) fn provenance(entries: &[Entry]) -> String {
    let commands = group_by(entries, |entry| &entry.arguments).into_iter().map(|runs| {
        let words = runs[0].arguments.iter().map(String::as_str);
        let line = shlex::try_join(words).unwrap_or_default();
        markup::element("pre", "command", &format!("upager {line}  # version {}", runs[0].version))
    });
    markup::fold("How to repeat it", false, &commands.collect::<String>())
}
