//! The section for the curves of one trace or command.

use super::Palette;
use super::Style;
use super::axis::{Axis, Unit};
use super::chart::{Chart, Mark, Series};
use super::gallery::{Figure, Gallery};
use super::markup::{self, Tile};
use crate::model::curve::{Curve, Point, Size};
use crate::model::trace::Reading;
use crate::report::curve::{answer, enough, memory, notes, table};
use crate::result::curves::Summary;
use crate::result::findings::{Anomaly, Findings};
use crate::result::limit::Footprint;
use crate::result::text::{count, grouped, size, tenths};

pub(super) const FAULTS: Axis = Axis::wide("faults", Unit::Count(""));
pub(super) const LIFETIME: Axis = Axis::wide("references per fault", Unit::Real);

/// At how many sizes, beside its corners, a curve that is not level between them is drawn.
const SIZES_DRAWN: u32 = 200;
const MAX_ANOMALIES: usize = 3;

pub(super) fn memory_axis(page_size: u64) -> Axis {
    Axis::wide("memory", Unit::Frames(page_size))
}

/// What a chart plots at one size: the value, and the ends of its interval if it has one.
type Height = fn(&Curve, &Size) -> Option<(f64, Option<[f64; 2]>)>;

pub(super) fn section(
    curves: &[&Curve],
    summary: Option<&Summary>,
    findings: &Findings,
    palette: &Palette,
    gallery: &Gallery,
) -> String {
    let first = curves[0];
    let charts = Charts { curves, palette };
    let (kind, charts) = match first.is_estimated() {
        true => ("Estimated curves", charts.estimated()),
        false => ("Fault curves", charts.counted()),
    };
    let anomalies = curves.iter().flat_map(|curve| {
        let is_own = |it: &&Anomaly| (&it.trace, &it.policy) == (&curve.name, &curve.policy);
        findings.anomalies.iter().filter(is_own).take(MAX_ANOMALIES).map(ToString::to_string)
    });
    let body = [
        tiles(first, summary),
        markup::element("p", "answer", &answer(curves, summary).join(" ")),
        gallery.grid(charts),
        markup::table(&table(curves)),
        markup::notes(notes(curves, summary).into_iter().chain(anomalies)),
    ];
    markup::section(kind, &first.name, &body.concat())
}

struct Charts<'a> {
    curves: &'a [&'a Curve],
    palette: &'a Palette,
}

impl Charts<'_> {
    fn counted(&self) -> Vec<Option<Figure>> {
        let first = self.curves[0];
        let enough = format!("Rings mark the least memory with {}", first.answer.target);
        let peak = "Rings mark the knee, where lifetime per frame peaks";
        let cost = grouped(first.locality.fault_cost as u64);
        let cost = format!("Memory held, times the time; a fault costs {cost} references");
        let space_time = Axis::wide("frames × references", Unit::Real);
        let least = |curve: &Curve| (curve.locality.least_space_time, "least");
        vec![
            self.chart(
                ("Faults", &enough),
                FAULTS,
                true,
                |_, at| Some((at.faults? as f64, None)),
                answered,
            ),
            self.chart(
                ("Lifetime", peak),
                LIFETIME,
                true,
                |_, at| Some((at.lifetime?, None)),
                knee,
            ),
            self.chart(
                ("Space-time", &cost),
                space_time,
                false,
                |_, at| Some((at.space_time?, None)),
                least,
            ),
            working_set(first),
        ]
    }

    fn estimated(&self) -> Vec<Option<Figure>> {
        let first = self.curves[0];
        let mut band = String::from("The band is the 95% interval");
        if let Some(from @ 2..) = first.seen_from {
            band += &format!("; sizes below {} were not seen", memory(first, from));
        }
        let refaults: Height = |curve, at| {
            let per = if curve.times.is_steady { curve.times.seconds } else { 1.0 };
            Some((at.refaults? as f64 / per, Some([at.low?, at.high?].map(|end| end as f64 / per))))
        };
        let slowdown: Height = |curve, at| {
            let (slowdown, likely, costs) = (at.slowdown?, at.refaults? as f64, curve.times.costs?);
            let each = (costs.refault + costs.writeback) / curve.times.seconds;
            let with = |refaults| (slowdown + (refaults as f64 - likely) * each).max(1.0);
            Some((slowdown, Some([at.low?, at.high?].map(with))))
        };
        let unit = if first.times.is_steady { "refaults a second" } else { "refaults" };
        let time = "The running time, as a multiple of that with all the memory";
        vec![
            self.chart(
                ("Refaults", &band),
                Axis::linear(unit, Unit::Count("")),
                false,
                refaults,
                answered,
            ),
            self.chart(
                ("Slowdown", time),
                Axis::wide("× the time", Unit::Real),
                false,
                slowdown,
                answered,
            ),
        ]
    }

    /// `is_level` says that the value stays the same between two counted points. `marked` gives the
    /// size that gets a ring, and its name.
    fn chart(
        &self,
        (title, note): (&'static str, &str),
        y: Axis,
        is_level: bool,
        height: Height,
        marked: fn(&Curve) -> (u64, &str),
    ) -> Option<Figure> {
        let (mut series, mut marks) = (Vec::new(), Vec::new());
        for (nth, curve) in self.curves.iter().enumerate() {
            let counted = if is_level { corners(curve) } else { outline(curve) };
            let sizes = counted.iter().map(|&point| curve.size(point));
            let sizes = sizes.chain(curve.measured().take_while(|_| curve.is_estimated()));
            let mut known =
                Vec::from_iter(sizes.filter_map(|at| Some((at.frames, height(curve, &at)?))));
            known.sort_by_key(|&(frames, _)| frames);
            let points = known.iter().map(|&(x, (y, _))| (x as f64, y));
            let band =
                known.iter().filter_map(|&(x, (_, ends))| Some((x as f64, ends?[0], ends?[1])));
            let (style, (frames, name)) = (self.palette.of(&curve.policy), marked(curve));
            let ringed = match counted.iter().rfind(|point| point.frames <= frames) {
                Some(&point) => Some(curve.size(Point { frames, ..point })),
                None => {
                    Some(curve.answer.size).filter(|_| curve.is_estimated() && !curve.is_bound())
                }
            };
            marks.extend(ringed.and_then(|at| height(curve, &at)).map(|(y, _)| Mark {
                at: (frames as f64, y),
                style,
                label: if nth == 0 {
                    format!("{name}: {}", amount(curve, frames))
                } else {
                    String::new()
                },
            }));
            series.push(Series {
                is_stepped: is_level && curve.locality.is_complete,
                band: band.collect(),
                ..Series::new(&curve.policy, style, points.collect())
            });
        }
        let first = self.curves[0];
        let x = Axis { may_be_log: !first.is_estimated(), ..memory_axis(first.page_size) };
        Chart { marks, ..Chart::new(title, note, x, y, series) }.figure()
    }
}

/// The points and, since a complete curve has one only where it changes, its end.
fn corners(curve: &Curve) -> Vec<Point> {
    let mut points = curve.seen_points();
    points.sort_by_key(|point| point.frames);
    let last = points.last().filter(|last| curve.locality.is_complete && last.frames < curve.pages);
    points.extend(last.map(|&last| Point { frames: curve.pages, ..last }));
    points
}

/// The corners and, where the count is known between them, enough of those sizes too.
fn outline(curve: &Curve) -> Vec<Point> {
    let corners = corners(curve);
    if !curve.locality.is_complete {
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

fn answered(curve: &Curve) -> (u64, &str) {
    (curve.answer.size.frames, "enough")
}

/// A knee at either end of the curve says little, so an inner one is preferred.
fn knee(curve: &Curve) -> (u64, &str) {
    (curve.locality.inner_knees.first().copied().or(curve.knee).unwrap_or(1), "knee")
}

/// In the unit of the axis.
fn amount(curve: &Curve, frames: u64) -> String {
    if curve.bytes(curve.pages) >= 1 << 20 { memory(curve, frames) } else { grouped(frames) }
}

pub(super) fn read_as(reading: Option<&Reading>) -> String {
    let words = |it: &Reading| format!("{}, read as {}", count(it.writes, "write"), it.format);
    reading.map(words).unwrap_or_default()
}

fn tiles(curve: &Curve, summary: Option<&Summary>) -> String {
    let tile = |label, value, detail| Tile { label, value, detail };
    let at = |label, [frames, low, high]: [u64; 3]| {
        let detail = match low {
            _ if low == high => count(frames, "frame"),
            0 => "or less,".into(),
            _ => format!("{} to {},", memory(curve, low), memory(curve, high)),
        };
        tile(label, memory(curve, frames), format!("{detail} under {}", curve.policy))
    };
    let enough = enough(curve, summary);
    let mut tiles = vec![at("Enough memory", enough)];
    tiles.extend(curve.locality.inner_knees.first().map(|&frames| at("Knee", [frames; 3])));
    match summary {
        None => {
            tiles.push(tile("Footprint", memory(curve, curve.pages), count(curve.pages, "page")))
        }
        Some(summary @ Summary { footprint: Footprint { peak, .. }, .. }) => tiles.extend(
            [
                ("Private, at the peak", "private", peak.private),
                ("Shared", "shared", peak.shared),
                ("Mapped files", "files", peak.files),
            ]
            .map(|(label, kind, bytes)| {
                let detail =
                    if summary.has_covered(kind) { "in the curve" } else { "not in the curve" };
                tile(label, size(bytes), detail.into())
            }),
        ),
    }
    let read_as = read_as(curve.read_as.as_ref());
    tiles.extend(curve.references.map(|it| tile("References", grouped(it), read_as)));
    markup::tiles(tiles)
}

fn working_set(curve: &Curve) -> Option<Figure> {
    let set = curve.locality.telling_working_set();
    let points = set.samples.iter().map(|sample| (sample.after as f64, sample.pages as f64));
    let series = Series::new("working set", Style::Nth(0), points.collect());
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
