//! A curve's sizes as a table, and its numbers as they are shown.

use super::memory;
use crate::model::curve::{Curve, Size};
use crate::report::table::Table;
use crate::result::curves::Confirmed;
use crate::result::text::{duration, grouped};

/// A row for each listed size of each curve. Columns that no row fills are left out.
pub(in crate::report) fn table(curves: &[&Curve]) -> Table {
    let rows = || curves.iter().flat_map(|curve| curve.sizes.iter().map(move |at| (*curve, at)));
    let cells = |cell: fn(&Curve, &Size) -> Option<String>| {
        rows().map(move |(curve, at)| cell(curve, at).unwrap_or_default())
    };
    let refaults = if curves[0].times.is_steady { "refaults/s" } else { "refaults" };
    Table::default()
        .words("policy", cells(|curve, _| Some(curve.policy.clone())))
        .numbers("memory", cells(|curve, at| Some(memory(curve, at.frames))))
        .numbers("frames", cells(|_, at| Some(grouped(at.frames))))
        .numbers(
            "faults",
            cells(|curve, at| at.faults.filter(|_| !curve.is_estimated()).map(grouped)),
        )
        .numbers(refaults, cells(|curve, at| Some(amount(curve, at.refaults?))))
        .numbers("95% interval", cells(|curve, at| Some(span(curve, [at.low?, at.high?]))))
        .numbers("window's bounds", cells(|curve, at| Some(span(curve, at.bounds?))))
        .numbers(
            "write-backs",
            cells(|curve, at| Some(amount(curve, at.writebacks.filter(|&n| n > 0)?))),
        )
        .numbers("soft faults", cells(|curve, at| Some(amount(curve, at.soft_faults?))))
        .numbers("lifetime", cells(|_, at| at.lifetime.map(rounded)))
        .numbers("space-time", cells(|_, at| Some(format!("{:.2e}", at.space_time?))))
        .numbers("slowdown", cells(slowdown))
        .numbers("k-phases", cells(|_, at| at.phases.map(grouped)))
        .words(
            "",
            cells(|curve, at| match at.refaults {
                None => Some("not seen".into()),
                Some(_) => (at.frames == curve.answer.size.frames).then(|| "enough".into()),
            }),
        )
}

/// What the live run under a cap of `frames` did, beside what the curve predicted.
pub(crate) fn confirmation(curve: &Curve, frames: u64, run: &Confirmed) -> String {
    let (at, times) = (&curve.answer.size, curve.times);
    let first_touches =
        times.costs.map_or(0.0, |costs| curve.first_touches as f64 * costs.soft_fault);
    let seconds = at.slowdown.map(|factor| duration(times.seconds * factor + first_touches));
    let cells = |predicted: Option<String>, measured| [predicted.unwrap_or_default(), measured];
    let interval = at.low.zip(at.high);
    let ends = interval.map(|(low, high)| format!("{} to {}", rough(low), rough(high)));
    let table = Table::default()
        .words("", ["predicted".into(), "measured".into()])
        .numbers("refaults", cells(at.refaults.map(rough), grouped(run.refaults)))
        .numbers("95% interval", cells(ends, String::new()))
        .numbers(
            "first touches",
            cells(Some(rough(curve.first_touches)), grouped(run.first_touches)),
        )
        .numbers("write-backs", cells(at.writebacks.map(rough), grouped(run.writebacks)))
        .numbers("time", cells(seconds, duration(run.seconds)))
        .numbers("metric", cells(None, run.metric.map(|it| it.to_string()).unwrap_or_default()));
    let is_inside = interval.is_some_and(|(low, high)| (low..=high).contains(&run.refaults));
    let (cap, side) = (memory(curve, frames), if is_inside { "inside" } else { "outside" });
    format!("Under a cap of {cap}, the refaults lie {side} the interval:\n{}", table.text())
}

/// A count of events. An estimate is rounded, and that of a steady program is given per second.
pub(super) fn amount(curve: &Curve, count: u64) -> String {
    match curve.is_estimated() {
        false => grouped(count),
        true if curve.times.is_steady => rough((count as f64 / curve.times.seconds).round() as u64),
        true => rough(count),
    }
}

pub(super) fn span(curve: &Curve, [low, high]: [u64; 2]) -> String {
    format!("{} to {}", amount(curve, low), amount(curve, high))
}

pub(super) fn slowdown(curve: &Curve, at: &Size) -> Option<String> {
    Some(match at.slowdown.filter(|_| !curve.locality.is_untimed)? {
        factor if !curve.is_estimated() => rounded(factor) + "x",
        factor @ ..2.0 => format!("{factor:.2}x"),
        factor @ ..20.0 => format!("{factor:.1}x"),
        factor => rough(factor as u64) + "x",
    })
}

/// Rounds to three digits, which is all that a sample can tell.
pub(in crate::report) fn rough(count: u64) -> String {
    let unit = 10u64.pow(count.max(100).ilog10() - 2);
    grouped(count.saturating_add(unit / 2) / unit * unit)
}

pub(super) fn rounded(value: f64) -> String {
    if value < 100.0 { format!("{value:.2}") } else { grouped(value.round() as u64) }
}
