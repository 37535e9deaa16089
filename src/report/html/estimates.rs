//! The section for the estimated curves of one command, process or trace.

use super::Palette;
use super::axis::{Axis, Unit};
use super::chart::{Chart, Mark, Series};
use super::curves::memory_axis;
use super::gallery::Gallery;
use super::markup::{self, Tile};
use crate::report::curve::estimates::{self, Estimate, EstimatedCurve, Summary};
use crate::report::text::{count, size};

/// A value with its interval.
type Height = fn(&EstimatedCurve, &Estimate) -> Option<[f64; 3]>;

pub(super) fn section(
    curves: &[&EstimatedCurve],
    summary: Option<&Summary>,
    palette: &Palette,
    gallery: &Gallery,
) -> String {
    let first = curves[0];
    let bytes = |frames: u64| size(frames.saturating_mul(first.page_size));
    let chart = |title, note: &str, y, height: Height| {
        let series = curves.iter().map(|curve| {
            let known =
                curve.points.iter().filter_map(|at| Some((at.frames as f64, height(curve, at)?)));
            let mut known = Vec::from_iter(known);
            known.sort_by(|a, b| a.0.total_cmp(&b.0));
            let points = known.iter().map(|&(x, [_, y, _])| (x, y)).collect();
            let band = known.iter().map(|&(x, [low, _, high])| (x, low, high)).collect();
            Series { band, ..Series::new(&curve.policy, palette.of(&curve.policy), points) }
        });
        let enough = &first.answer.size;
        let mark = height(first, enough).filter(|_| !first.is_bound()).map(|[_, y, _]| Mark {
            at: (enough.frames as f64, y),
            colour: palette.of(&first.policy),
            label: format!("enough: {}", bytes(enough.frames)),
        });
        let x = Axis { may_be_log: false, ..memory_axis(first.page_size) };
        Chart { marks: Vec::from_iter(mark), ..Chart::new(title, note, x, y, series.collect()) }
            .figure()
    };
    let band = match first.seen_from {
        0 | 1 => "The band is the 95% interval".into(),
        from => format!("The band is the 95% interval; sizes below {} were not seen", bytes(from)),
    };
    let refaults = match first.times.is_steady {
        true => chart(
            "Refaults",
            &band,
            Axis::linear("refaults a second", Unit::Count("")),
            |curve, at| Some(interval(at)?.map(|count| count / curve.times.seconds)),
        ),
        false => chart("Refaults", &band, Axis::linear("refaults", Unit::Count("")), |_, at| {
            interval(at)
        }),
    };
    let note = "The running time, as a multiple of that with all the memory";
    let slowdown = chart("Slowdown", note, Axis::wide("× the time", Unit::Real), |curve, at| {
        let (slowdown, likely, costs) = (at.slowdown?, at.refaults? as f64, curve.times.costs?);
        let each = (costs.refault + costs.writeback) / curve.times.seconds;
        Some(interval(at)?.map(|count| (slowdown + (count - likely) * each).max(1.0)))
    });
    let body = [
        tiles(first, summary),
        markup::element("p", "answer", &estimates::answer(first, summary).join(" ")),
        gallery.grid([refaults, slowdown]),
        markup::table(&estimates::table(curves)),
        markup::notes(estimates::notes(first, summary)),
    ];
    markup::section("Estimated curves", &first.name, &body.concat())
}

fn interval(at: &Estimate) -> Option<[f64; 3]> {
    Some([at.low?, at.refaults?, at.high?].map(|count| count as f64))
}

fn tiles(curve: &EstimatedCurve, summary: Option<&Summary>) -> String {
    let bytes = |frames: u64| size(frames.saturating_mul(curve.page_size));
    let tile = |label, value, detail| Tile { label, value, detail };
    let (frames, low, high) = estimates::enough(curve, summary);
    let detail = match low {
        0 => "or less".into(),
        _ => format!("{} to {}", bytes(low), bytes(high)),
    };
    let mut tiles =
        vec![tile("Enough memory", bytes(frames), format!("{detail}, under {}", curve.policy))];
    match summary.map(|summary| summary.peak) {
        None => tiles.push(tile("Footprint", bytes(curve.pages), count(curve.pages, "page"))),
        Some(peak) => {
            for (label, kind, bytes) in [
                ("Private, at the peak", "private", peak.private),
                ("Shared", "shared", peak.shared),
                ("Mapped files", "files", peak.files),
            ] {
                let is_covered = summary.is_some_and(|summary| summary.has_covered(kind));
                let detail = if is_covered { "in the curve" } else { "not in the curve" };
                tiles.push(tile(label, size(bytes), detail.into()));
            }
        }
    }
    markup::tiles(tiles)
}
