//! The section for the curves of one trace or command.

use super::Palette;
use super::axis::{Axis, Unit};
use super::chart::{Chart, Mark, Series};
use super::gallery::{Figure, Gallery};
use super::markup::{self, Tile};
use crate::report::curve::{Curve, Point, bounds, reasons, unpaged};
use crate::report::findings::Findings;
use crate::report::table::Table;
use crate::report::text::{count, grouped, size, tenths};
use crate::trace::Reading;

pub(super) const FAULTS: Axis = Axis::wide("faults", Unit::Count(""));
pub(super) const LIFETIME: Axis = Axis::wide("references per fault", Unit::Real);

/// At how many sizes, beside its corners, a curve that is not level between them is drawn.
const SIZES_DRAWN: u32 = 200;
const MAX_ANOMALIES: usize = 3;

pub(super) fn memory_axis(page_size: u64) -> Axis {
    Axis::wide("memory", Unit::Frames(page_size))
}

pub(super) fn section(
    curves: &[&Curve],
    findings: &Findings,
    palette: &Palette,
    gallery: &Gallery,
) -> String {
    let first = curves[0];
    let chart = |title,
                 note: &str,
                 y,
                 is_level: bool,
                 height: fn(&Curve, Point) -> f64,
                 marked: fn(&Curve) -> (u64, &str)| {
        let place = |curve: &Curve, point: Point| (point.frames as f64, height(curve, point));
        let series = curves.iter().map(|curve| {
            let points = if is_level { corners(curve) } else { outline(curve) };
            let points = points.into_iter().map(|point| place(curve, point)).collect();
            let series = Series::new(&curve.policy, palette.of(&curve.policy), points);
            Series { is_stepped: is_level && curve.is_complete, ..series }
        });
        let marks = curves.iter().enumerate().filter_map(|(index, curve)| {
            let (frames, name) = marked(curve);
            let Point { faults, .. } =
                *curve.points.iter().rfind(|point| point.frames <= frames)?;
            Some(Mark {
                at: place(curve, Point { frames, faults }),
                colour: palette.of(&curve.policy),
                label: if index == 0 {
                    format!("{name}: {}", amount(curve, frames))
                } else {
                    String::new()
                },
            })
        });
        let chart = Chart::new(title, note, memory_axis(first.page_size), y, series.collect());
        Chart { marks: marks.collect(), ..chart }.figure()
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
            true,
            |_, point| point.faults as f64,
            |curve| (curve.answer.size.frames, "enough"),
        ),
        chart(
            "Lifetime",
            "Rings mark the knee, where lifetime per frame peaks",
            LIFETIME,
            true,
            Curve::lifetime,
            |curve| (knee(curve), "knee"),
        ),
        chart("Space-time", &cost, space_time, false, Curve::space_time, |curve| {
            (curve.least_space_time, "least")
        }),
        working_set(first),
    ];
    let reasons = reasons(curves.iter().copied()).into_iter().map(|why| format!("Inexact: {why}."));
    let anomalies = curves.iter().flat_map(|curve| {
        let all = findings
            .anomalies
            .iter()
            .filter(|it| (&it.trace, &it.policy) == (&curve.name, &curve.policy));
        all.take(MAX_ANOMALIES).map(ToString::to_string)
    });
    let body = [
        tiles(first),
        markup::notes(unpaged(first)),
        gallery.grid(charts),
        markup::table(&table(curves)),
        markup::notes(reasons.chain(anomalies)),
    ];
    markup::section("Fault curves", &first.name, &body.concat())
}

/// The points and, since a complete curve has one only where it changes, its end.
fn corners(curve: &Curve) -> Vec<Point> {
    let mut points = curve.seen_points();
    points.sort_by_key(|point| point.frames);
    let last = points.last().filter(|last| curve.is_complete && last.frames < curve.pages);
    points.extend(last.map(|&last| Point { frames: curve.pages, ..last }));
    points
}

/// The corners and, where the count is known between them, enough of those sizes too.
fn outline(curve: &Curve) -> Vec<Point> {
    let corners = corners(curve);
    if !curve.is_complete {
        return corners;
    }
    let shares = (1..SIZES_DRAWN).map(|step| f64::from(step) / f64::from(SIZES_DRAWN));
    let spread =
        shares.flat_map(|share| [curve.pages as f64 * share, (curve.pages as f64).powf(share)]);
    let around = corners.iter().flat_map(|point| [point.frames.saturating_sub(1), point.frames]);
    let mut sizes = Vec::from_iter(around.chain(spread.map(|frames| frames as u64)));
    sizes.sort_unstable();
    sizes.dedup();
    let at = |frames| {
        let known = corners.partition_point(|point| point.frames <= frames).checked_sub(1)?;
        Some(Point { frames, ..corners[known] })
    };
    sizes.into_iter().filter_map(at).collect()
}

/// The knee at either end says little, so an inner one goes first.
fn knee(curve: &Curve) -> u64 {
    curve.inner_knees.first().copied().unwrap_or(curve.knee)
}

fn bytes(curve: &Curve, frames: u64) -> String {
    size(frames.saturating_mul(curve.page_size))
}

/// In the unit of the axis.
fn amount(curve: &Curve, frames: u64) -> String {
    let is_large = curve.pages.saturating_mul(curve.page_size) >= 1 << 20;
    if is_large { bytes(curve, frames) } else { grouped(frames) }
}

pub(super) fn read_as(reading: Option<&Reading>) -> String {
    let words = |it: &Reading| format!("{}, read as {}", count(it.writes, "write"), it.format);
    reading.map(words).unwrap_or_default()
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
        Some(tile("References", grouped(curve.references), read_as(curve.read_as.as_ref()))),
    ];
    markup::tiles(all.into_iter().flatten())
}

fn working_set(curve: &Curve) -> Option<Figure> {
    let set = curve.telling_working_set();
    let points = set.samples.iter().map(|sample| (sample.after as f64, sample.pages as f64));
    let series = Series::new("working set", Palette::nth(0), points.collect());
    let note = format!(
        "Pages in the last {}: {} on average, {} at most",
        count(set.delta, "reference"),
        tenths(set.mean),
        grouped(set.peak)
    );
    let x = Axis::linear("time (references)", Unit::Count("references"));
    let y = Axis::linear("memory", Unit::Frames(curve.page_size));
    Chart::new("Working set", &note, x, y, vec![series]).figure()
}

fn table(curves: &[&Curve]) -> Table {
    let rows =
        || curves.iter().flat_map(|curve| curve.sizes.iter().map(move |size| (*curve, size)));
    let remark = |curve: &Curve, frames: u64| {
        let remarks = [
            (frames == curve.answer.size.frames, "enough"),
            (frames == knee(curve), "knee"),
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
        .numbers("window's bounds", rows().map(|(_, size)| bounds(size).unwrap_or_default()))
        .numbers("lifetime", rows().map(|(_, size)| tenths(size.lifetime)))
        .numbers(
            "slowdown",
            rows().map(
                |(curve, size)| {
                    if curve.is_untimed { String::new() } else { tenths(size.slowdown) + "×" }
                },
            ),
        )
        .words("", rows().map(|(curve, size)| remark(curve, size.frames)))
}
