//! The section for the curves of one trace or command.

use super::Palette;
use super::axis::{Axis, Unit};
use super::chart::{Chart, Mark, Series};
use super::markup::{self, Tile};
use crate::report::curve::{Curve, Point};
use crate::report::table::Table;
use crate::report::text::{count, grouped, size, tenths};

pub(super) const FAULTS: Axis = Axis::wide("faults", Unit::Count(""));
pub(super) const LIFETIME: Axis = Axis::wide("references per fault", Unit::Real);

pub(super) fn memory_axis(page_size: u64) -> Axis {
    Axis::wide("memory (frames)", Unit::Frames(page_size))
}

pub(super) fn section(curves: &[&Curve], palette: &Palette) -> String {
    let first = curves[0];
    let chart = |title,
                 note: &str,
                 y,
                 height: fn(&Curve, Point) -> f64,
                 marked: fn(&Curve) -> (u64, &str)| {
        let place = |curve: &Curve, point: Point| (point.frames as f64, height(curve, point));
        let series = curves.iter().map(|curve| Series {
            name: curve.policy.clone(),
            colour: palette.of(&curve.policy),
            points: corners(curve).map(|point| place(curve, point)).collect(),
            is_stepped: curve.is_complete,
        });
        let marks = curves.iter().enumerate().filter_map(|(index, curve)| {
            let (frames, name) = marked(curve);
            let Point { faults, .. } =
                *curve.points.iter().rfind(|point| point.frames <= frames)?;
            Some(Mark {
                at: place(curve, Point { frames, faults }),
                colour: palette.of(&curve.policy),
                label: if index == 0 {
                    format!("{name}: {}", grouped(frames))
                } else {
                    String::new()
                },
            })
        });
        let chart = Chart::new(title, note, memory_axis(first.page_size), y, series.collect());
        Chart { marks: marks.collect(), ..chart }.html()
    };
    let space_time = Axis::wide("frames × references", Unit::Real);
    let cost = format!(
        "Memory held, times the time; a fault costs {} references",
        grouped(first.fault_cost as u64)
    );
    let charts = [
        chart(
            "Faults",
            &format!("Rings mark the least memory with {}", first.answer.target),
            FAULTS,
            |_, point| point.faults as f64,
            |curve| (curve.answer.size.frames, "enough"),
        ),
        chart(
            "Lifetime",
            "Rings mark the knee, where lifetime per frame peaks",
            LIFETIME,
            Curve::lifetime,
            |curve| (knee(curve), "knee"),
        ),
        chart("Space-time", &cost, space_time, Curve::space_time, |curve| {
            (curve.least_space_time, "least")
        }),
        working_set(first),
    ];
    let mut reasons: Vec<&String> =
        curves.iter().flat_map(|curve| &curve.inexact_because).collect();
    reasons.dedup();
    let body = [
        tiles(first),
        markup::grid(charts),
        markup::table(&table(curves)),
        markup::notes(reasons.iter().map(|reason| format!("Inexact: {reason}."))),
    ];
    markup::section("Fault curves", &first.name, &body.concat())
}

/// The points and, since a complete curve has one only where it changes, its end.
fn corners(curve: &Curve) -> impl Iterator<Item = Point> {
    let last = curve.points.last().filter(|last| curve.is_complete && last.frames < curve.pages);
    curve.points.iter().copied().chain(last.map(|&last| Point { frames: curve.pages, ..last }))
}

/// The knee at either end says little, so an inner one goes first.
fn knee(curve: &Curve) -> u64 {
    curve.inner_knees.first().copied().unwrap_or(curve.knee)
}

fn bytes(curve: &Curve, frames: u64) -> String {
    size(frames.saturating_mul(curve.page_size))
}

fn tiles(curve: &Curve) -> String {
    let tile = |label, value, detail| Tile { label, value, detail };
    let (enough, policy) = (curve.answer.size.frames, &curve.policy);
    let half = curve.answer.half.as_ref().map(|half| {
        let detail = format!("refaults, against {}", grouped(curve.answer.size.refaults));
        tile("With half of that", grouped(half.refaults), detail)
    });
    let at = |label, frames| {
        tile(label, bytes(curve, frames), format!("{} under {policy}", count(frames, "frame")))
    };
    let all = [
        Some(at("Enough memory", enough)),
        half,
        curve.inner_knees.first().map(|&frames| at("Knee", frames)),
        Some(tile("Footprint", bytes(curve, curve.pages), count(curve.pages, "page"))),
        Some(tile("References", grouped(curve.references), String::new())),
    ];
    markup::tiles(all.into_iter().flatten())
}

fn working_set(curve: &Curve) -> String {
    let set = &curve.working_set;
    let points = set.samples.iter().map(|sample| (sample.after as f64, sample.pages as f64));
    let series = Series {
        name: "working set".into(),
        colour: Palette::nth(0),
        points: points.collect(),
        is_stepped: false,
    };
    let note = format!(
        "Pages in the last {}: {} on average, {} at most",
        count(set.delta, "reference"),
        tenths(set.mean),
        grouped(set.peak)
    );
    let x = Axis::linear("time (references)", Unit::Count("references"));
    Chart::new("Working set", &note, x, Axis::linear("pages", Unit::Count("pages")), vec![series])
        .html()
}

fn table(curves: &[&Curve]) -> Table {
    let rows =
        || curves.iter().flat_map(|curve| curve.sizes.iter().map(move |size| (*curve, size)));
    let remark = |curve: &Curve, frames: u64| {
        let remarks = [
            (frames == curve.answer.size.frames, "enough"),
            (frames == curve.knee || curve.inner_knees.contains(&frames), "knee"),
            (frames == curve.least_space_time, "least space-time"),
        ];
        remarks
            .iter()
            .filter(|remark| remark.0)
            .map(|remark| remark.1)
            .collect::<Vec<_>>()
            .join(", ")
    };
    Table::default()
        .words("policy", rows().map(|(curve, _)| curve.policy.clone()))
        .numbers("frames", rows().map(|(_, size)| grouped(size.frames)))
        .numbers("memory", rows().map(|(curve, size)| bytes(curve, size.frames)))
        .numbers("faults", rows().map(|(_, size)| grouped(size.faults)))
        .numbers("refaults", rows().map(|(_, size)| grouped(size.refaults)))
        .numbers("lifetime", rows().map(|(_, size)| tenths(size.lifetime)))
        .numbers("slowdown", rows().map(|(_, size)| tenths(size.slowdown) + "×"))
        .words("", rows().map(|(curve, size)| remark(curve, size.frames)))
}
