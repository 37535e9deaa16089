//! Estimated curves for a person: the answer first, then the table, then what they rest on.

use super::{Confirmed, Estimate, EstimatedCurve, Kinds, Method, Summary};
use crate::report::curve::is_notable;
use crate::report::simulated::reading;
use crate::report::table::Table;
use crate::report::text::{count, duration, grouped, printable, size};

/// The curves of one command, process or trace.
pub(crate) fn render(curves: &[EstimatedCurve], summary: Option<&Summary>) -> String {
    let Some(first) = curves.first() else { return String::new() };
    let lines = |lines: Vec<String>, gap| {
        Vec::from_iter(lines.iter().map(|line| printable(line))).join(gap) + "\n"
    };
    let mut sentences = answer(first, summary);
    if summary.is_some_and(|summary| summary.is_too_small) {
        return lines(sentences, "\n  ");
    }
    sentences.extend(curves[1..].iter().map(|curve| {
        format!("With {} it needs {}.", curve.policy, amount(curve, enough(curve, None)))
    }));
    let table = table(&Vec::from_iter(curves)).text();
    [lines(sentences, "\n  "), table, lines(notes(first, summary), "\n")].join("\n")
}

/// The frames that are enough, and their interval.
pub(crate) fn enough(curve: &EstimatedCurve, summary: Option<&Summary>) -> (u64, u64, u64) {
    let answer = &curve.answer;
    let of_curve = (answer.size.frames, answer.frames_low, answer.frames_high);
    summary.map_or(of_curve, |summary| (summary.frames, summary.low, summary.high))
}

/// In sentences, of which the first can stand alone.
pub(crate) fn answer(curve: &EstimatedCurve, summary: Option<&Summary>) -> Vec<String> {
    let (name, policy, target) = (&curve.name, &curve.policy, &curve.answer.target);
    let enough = enough(curve, summary);
    let beside =
        summary.and_then(|summary| outside(summary, bytes(curve, enough.0))).unwrap_or_default();
    let whole = match summary {
        Some(summary) if summary.covers_all() => {
            format!("its resident {}", memory(curve, curve.pages))
        }
        Some(summary)
            if !counts_more(curve, summary) && bytes(curve, enough.0) <= summary.covered_peak() =>
        {
            let kinds =
                if summary.has_covered("shared") { "private and shared" } else { "private" };
            format!("its {kinds} peak of {}", size(summary.covered_peak()))
        }
        _ => format!("its peak of {}", memory(curve, curve.pages)),
    };
    let mut sentences = vec![match summary {
        Some(summary) if summary.is_too_small => format!(
            "{name} needs at most {}{beside}. That is too small to sample; `upager curve` counts it exactly.",
            memory(curve, enough.0)
        ),
        _ if curve.answer.is_out_of_reach => {
            format!("{name} misses {target} with {policy}, even in all of {whole}{beside}.")
        }
        _ => format!(
            "{name} needs {} of {whole}{beside}, for {target} with {policy}.",
            amount(curve, enough)
        ),
    }];
    sentences.extend(summary.into_iter().flat_map(|summary| summary.warnings.clone()));
    if !summary.is_some_and(|summary| summary.is_too_small) {
        let half = &curve.answer.half;
        sentences.push(match cost(curve, half) {
            Some(cost) => {
                format!("Half of that, {}, would cost {cost}.", memory(curve, half.frames))
            }
            None => format!(
                "Half of that is below {}, the least size that was seen.",
                memory(curve, curve.seen_from)
            ),
        });
    }
    sentences.extend(summary.map(kinds));
    sentences
}

fn amount(curve: &EstimatedCurve, (frames, low, high): (u64, u64, u64)) -> String {
    let text = |frames| memory(curve, frames);
    match low {
        0 if high <= frames => format!("at most {}", text(frames)),
        0 => format!("{} (at most {})", text(frames), text(high)),
        _ if low == high => text(frames),
        _ => {
            let (low, high) = (text(low), text(high));
            let unit = &high[high.len() - " MiB".len()..];
            format!("{} ({} to {high})", text(frames), low.trim_end_matches(unit))
        }
    }
}

/// The words that keep the answer from being taken for all that the program needs.
fn outside(summary: &Summary, answer: u64) -> Option<String> {
    let Kinds { shared, files, .. } = summary.peak;
    let shared = if summary.has_covered("shared") { 0 } else { shared };
    let parts = [(shared, "shared memory"), (files, "mapped files")].into_iter();
    let parts = parts.filter(|&(bytes, _)| is_notable(bytes, answer) && !summary.covers_all());
    let parts = Vec::from_iter(parts.map(|(bytes, kind)| format!("{} of {kind}", size(bytes))));
    (!parts.is_empty()).then(|| format!(", plus up to {}", parts.join(" and ")))
}

fn kinds(summary: &Summary) -> String {
    let Kinds { private, shared, files } = summary.peak;
    let mut text = format!(
        "The peak is {} private, {} shared and {} of mapped files; {}.",
        size(private),
        size(shared),
        size(files),
        if summary.covers_all() {
            "the curve covers all three"
        } else if summary.has_covered("shared") {
            "the curve covers the private and the shared"
        } else {
            "the curve covers only the private"
        }
    );
    let mappings = summary.mappings.iter().map(|mapping| {
        format!(
            "{} ({}, of which {} resident)",
            mapping.name,
            size(mapping.mapped),
            size(mapping.resident)
        )
    });
    if !summary.mappings.is_empty() {
        text += &format!(" It maps {}.", Vec::from_iter(mappings).join(", "));
    }
    text
}

/// Whether a cap would count far more pages than the kernel holds.
fn counts_more(curve: &EstimatedCurve, summary: &Summary) -> bool {
    let (counted, held) = (bytes(curve, curve.pages) as f64, summary.covered_peak() as f64);
    counted > 1.1 * held + (1 << 20) as f64
}

fn cost(curve: &EstimatedCurve, at: &Estimate) -> Option<String> {
    let unit = if curve.times.is_steady { " a second" } else { "" };
    let slowdown = at.slowdown.map(|factor| format!(" and a slowdown of about {}", times(factor)));
    let (refaults, interval) = (counted(curve, at.refaults?), interval(curve, at)?);
    Some(format!("{refaults} refaults{unit} ({interval}){}", slowdown.unwrap_or_default()))
}

/// What the live run under the answer did, beside what was predicted.
pub(crate) fn confirmation(curve: &EstimatedCurve, summary: &Summary, run: &Confirmed) -> String {
    let at = &curve.answer.size;
    let first_touches =
        curve.times.costs.map_or(0.0, |costs| curve.first_touches as f64 * costs.soft_fault);
    let seconds = at.slowdown.map(|factor| duration(curve.times.seconds * factor + first_touches));
    let cells = |predicted: Option<String>, measured| [predicted.unwrap_or_default(), measured];
    let table = Table::default()
        .words("", ["predicted".into(), "measured".into()])
        .numbers("refaults", cells(at.refaults.map(rough), grouped(run.refaults)))
        .numbers("95% interval", cells(at.low.zip(at.high).map(span), String::new()))
        .numbers(
            "first touches",
            cells(Some(rough(curve.first_touches)), grouped(run.first_touches)),
        )
        .numbers("write-backs", cells(at.writebacks.map(rough), grouped(run.writebacks)))
        .numbers("time", cells(seconds, duration(run.seconds)))
        .numbers("metric", cells(None, run.metric.map(|it| it.to_string()).unwrap_or_default()));
    let is_inside =
        at.low.zip(at.high).is_some_and(|(low, high)| (low..=high).contains(&run.refaults));
    format!(
        "Under a cap of {}, the refaults lie {} the interval:\n{}",
        memory(curve, summary.frames),
        if is_inside { "inside" } else { "outside" },
        table.text()
    )
}

pub(crate) fn table(curves: &[&EstimatedCurve]) -> Table {
    let rows = || curves.iter().flat_map(|curve| curve.sizes.iter().map(move |at| (*curve, at)));
    let cells = |cell: fn(&EstimatedCurve, &Estimate) -> Option<String>| {
        rows().map(move |(curve, at)| cell(curve, at).unwrap_or_default())
    };
    let is_steady = curves.iter().any(|curve| curve.times.is_steady);
    Table::default()
        .words("policy", cells(|curve, _| Some(curve.policy.clone())))
        .numbers("memory", cells(|curve, at| Some(memory(curve, at.frames))))
        .numbers("frames", cells(|_, at| Some(grouped(at.frames))))
        .numbers(
            if is_steady { "refaults/s" } else { "refaults" },
            cells(|curve, at| Some(counted(curve, at.refaults?))),
        )
        .numbers("95% interval", cells(interval))
        .numbers(
            "window's bounds",
            cells(|curve, at| at.bounds.map(|ends| span(ends.map(|it| per(curve, it)).into()))),
        )
        .numbers(
            "write-backs",
            cells(|curve, at| Some(counted(curve, at.writebacks.filter(|&it| it > 0)?))),
        )
        .numbers("slowdown", cells(|_, at| at.slowdown.map(times)))
        .words(
            "",
            cells(|curve, at| match at.refaults {
                None => Some("not seen".into()),
                Some(_) => (at.frames == curve.answer.size.frames).then(|| "enough".into()),
            }),
        )
}

/// What the curve rests on, and what it leaves out.
pub(crate) fn notes(curve: &EstimatedCurve, summary: Option<&Summary>) -> Vec<String> {
    let (seen_from, seconds) = (memory(curve, curve.seen_from), duration(curve.times.seconds));
    let mut notes = vec![match curve.method {
        Method::Miniature { one_in: 1, window: 0, .. } => {
            "All pages fit in the sample; the curve is drawn between the sizes simulated.".into()
        }
        Method::Miniature { one_in, sampled_pages, window, .. } => {
            let is_for_time = summary.is_some() && window > 12 * one_in;
            format!(
                "Estimated from {}, one in {}. Sizes below {seen_from} were not seen{}.",
                count(sampled_pages, "page"),
                grouped(one_in),
                if is_for_time { "; a larger --overhead sees more" } else { "" }
            )
        }
        Method::WorkingSet => format!(
            "Estimated from the referenced bits, over {seconds}. Sizes below {seen_from} were not seen."
        ),
    }];
    if let Some(costs) = curve.times.costs {
        let mut note = format!("Slowdowns set {} a refault", duration(costs.refault));
        if costs.writeback > 0.0 {
            note += &format!(" and {} a write-back, as measured here,", duration(costs.writeback));
        }
        note += &format!(" against {seconds} of its own.");
        if costs.soft_fault > 0.0 && !curve.times.is_steady {
            let added = duration(curve.first_touches as f64 * costs.soft_fault);
            note += &format!(" `upager run` also takes {added} for the first touches.");
        }
        notes.push(note);
    }
    if let Some(summary) = summary.filter(|summary| !summary.covers_all()) {
        let unpaged = summary.covered_peak().saturating_sub(bytes(curve, curve.pages));
        if counts_more(curve, summary) {
            notes.push("A cap counts a page once for each process that inherits it, and counts pages that are only read.".into());
        } else if is_notable(unpaged, bytes(curve, curve.pages)) {
            notes.push(format!("About {} of that peak is not in the curve, such as main stacks and written pages of files.", size(unpaged)));
        }
        if !summary.has_covered("shared")
            && is_notable(summary.peak.shared, bytes(curve, curve.pages))
        {
            notes.push("--include shared puts the shared memory in the curve.".into());
        }
    }
    notes.extend(
        summary
            .and_then(|it| it.metric)
            .map(|it| format!("The metric was {it} while it was watched.")),
    );
    notes.extend(curve.read_as.as_ref().map(|it| format!("The trace has {}.", reading(it))));
    notes.extend(curve.inexact_because.iter().skip(1).map(|why| format!("Not exact: {why}.")));
    notes
}

fn bytes(curve: &EstimatedCurve, frames: u64) -> u64 {
    frames.saturating_mul(curve.page_size)
}

fn memory(curve: &EstimatedCurve, frames: u64) -> String {
    size(bytes(curve, frames))
}

/// A count or, for a steady program, its rate.
fn per(curve: &EstimatedCurve, count: u64) -> u64 {
    if curve.times.is_steady { (count as f64 / curve.times.seconds).round() as u64 } else { count }
}

fn counted(curve: &EstimatedCurve, count: u64) -> String {
    rough(per(curve, count))
}

fn interval(curve: &EstimatedCurve, at: &Estimate) -> Option<String> {
    Some(span((per(curve, at.low?), per(curve, at.high?))))
}

fn span((low, high): (u64, u64)) -> String {
    format!("{} to {}", rough(low), rough(high))
}

/// To three digits, since a sample knows no more.
fn rough(count: u64) -> String {
    let unit = 10u64.pow(count.max(100).ilog10() - 2);
    grouped(count.saturating_add(unit / 2) / unit * unit)
}

fn times(factor: f64) -> String {
    match factor {
        ..2.0 => format!("{factor:.2}x"),
        ..20.0 => format!("{factor:.1}x"),
        _ => format!("{}x", rough(factor as u64)),
    }
}
