//! The section for the limit of one command or process.

use super::Style;
use super::axis::{Axis, Unit};
use super::chart::{Chart, Mark, Series};
use super::gallery::{Figure, Gallery};
use super::markup::{self, Tile};
use crate::report::limit::{headline, mebibytes, processes, rows, warnings};
use crate::result::curves::Summary;
use crate::result::limit::{Footprint, Moment};
use crate::result::text::{duration, size};

const MOST_PROCESSES: usize = 6;

pub(super) fn section(summary: &Summary, gallery: &Gallery) -> String {
    let footprint = &summary.footprint;
    let peak = footprint.at_peak();
    let tile = |label, value, detail| Tile { label, value, detail };
    let tiles = [
        tile("Limit", mebibytes(footprint.limit), "without swap".into()),
        tile("Peak", size(peak.kinds.total()), format!("after {}", duration(peak.seconds))),
        tile("Files in use", size(footprint.hot_files), "at the peak".into()),
        tile("Unused", size(footprint.cold), "for a quarter of the run or more".into()),
    ];
    // The charts say what the line of bars does.
    let rows = rows(summary).into_iter().filter(|(label, _)| *label != "over time");
    let rows = rows.map(|(label, text)| {
        markup::element(
            "p",
            "fact",
            &format!("{}{}: {text}.", label[..1].to_uppercase(), &label[1..]),
        )
    });
    let body = [
        // A sample hides pages and maps them again, which looks like a use.
        markup::tiles(tiles.into_iter().filter(|it| summary.is_limit || it.label != "Unused")),
        markup::element("p", "answer", &(headline(summary) + ".")),
        rows.collect(),
        markup::notes(warnings(summary)),
        gallery.grid(vec![by_kind(footprint), by_process(footprint)]),
        processes(footprint).as_ref().map(markup::table).unwrap_or_default(),
    ];
    markup::section("Memory limit", &summary.name, &body.concat())
}

/// A name, and its bytes at each moment of the timeline.
type Layer = (String, Vec<u64>);

fn by_kind(footprint: &Footprint) -> Option<Figure> {
    let layer = |name: &str, of: fn(&Moment) -> u64| {
        (name.into(), footprint.timeline.iter().map(of).collect())
    };
    let layers = vec![
        layer("private", |it| it.kinds.private),
        layer("shared", |it| it.kinds.shared),
        layer("files in use", |it| it.kinds.files),
        layer("kernel", |it| it.kinds.kernel),
    ];
    stacked("Memory by kind", footprint, layers)
}

fn by_process(footprint: &Footprint) -> Option<Figure> {
    let mut rest = Vec::from_iter(footprint.timeline.iter().map(|moment| moment.kinds.total()));
    let mut layers =
        Vec::from_iter(footprint.processes.iter().take(MOST_PROCESSES).map(|process| {
            let of = |moment: &Moment| {
                moment.processes.iter().find(|it| it.0 == process.pid).map_or(0, |it| it.1)
            };
            let bytes = Vec::from_iter(footprint.timeline.iter().map(of));
            rest.iter_mut().zip(&bytes).for_each(|(rest, &own)| *rest = rest.saturating_sub(own));
            (format!("{} {}", process.program(), process.pid), bytes)
        }));
    layers.push(("files and the rest".into(), rest));
    stacked("Memory by process", footprint, layers)
}

fn stacked(title: &'static str, footprint: &Footprint, layers: Vec<Layer>) -> Option<Figure> {
    let times = || footprint.timeline.iter().map(|moment| moment.seconds);
    let mut series = Series::stack(&Vec::from_iter(times()), layers);
    series.retain(|layer| layer.band.iter().any(|&(_, low, high)| low < high));
    let (limit, peak) = (footprint.limit as f64, footprint.at_peak());
    let ends = times().take(1).chain(times().next_back());
    series.push(Series::new("limit", Style::Optimal, ends.map(|time| (time, limit)).collect()));
    let (x, y) = (Axis::linear("seconds", Unit::Seconds), Axis::linear("memory", Unit::Bytes));
    let mut chart = Chart::new(title, "Stacked; the ring marks the peak", x, y, series);
    let at = (peak.seconds, peak.kinds.total() as f64);
    chart.marks.push(Mark { at, style: Style::Optimal, label: String::new() });
    chart.figure()
}
