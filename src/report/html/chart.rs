//! A line chart as SVG. It needs no script, but carries the values that one shows on hover.

use serde_json::json;

use super::Style;
use super::axis::{Axis, BOTTOM, HEIGHT, Scale, TOP, frame};
use super::bars::WHISKER_ROOM;
use super::gallery::{Figure, LETTER, LINE, fitted};
use super::markup::escape;
use crate::result::text::printable;

const WIDTH: f64 = 540.0;
/// A series with more points than this has markers only on a few, and only beside other series.
const MAX_DOTS: usize = 24;
const FEW_DOTS: usize = 5;
/// How far the error bars of neighbouring series stand apart.
const DODGE: f64 = 4.0;
const TAG_HEIGHT: f64 = 12.0;

pub(super) struct Series {
    pub name: String,
    pub style: Style,
    /// The points, from left to right.
    pub points: Vec<(f64, f64)>,
    /// Whether a value holds until the next point.
    pub is_stepped: bool,
    /// For each x, from left to right: the low and the high end of an interval.
    pub band: Vec<(f64, f64, f64)>,
    /// The same, drawn as error bars.
    pub whiskers: Vec<(f64, f64, f64)>,
    /// Whether the band is a layer of a stack, whose value is its thickness.
    pub is_layer: bool,
    /// Written into a layer where that is thickest, so that no colour is needed to know it.
    pub tag: String,
}

impl Series {
    pub fn new(name: &str, style: Style, points: Vec<(f64, f64)>) -> Self {
        Self {
            name: name.into(),
            style,
            points,
            is_stepped: false,
            band: Vec::new(),
            whiskers: Vec::new(),
            is_layer: false,
            tag: String::new(),
        }
    }

    /// Layers, from the bottom up. Each has a name, and a value at each of the `times`.
    pub fn stack(times: &[f64], layers: impl IntoIterator<Item = (String, Vec<u64>)>) -> Vec<Self> {
        let mut tops = vec![0.0; times.len()];
        let layers = layers.into_iter().enumerate().map(|(nth, (name, values))| {
            let edges = times.iter().zip(&mut tops).zip(values).map(|((&time, top), value)| {
                (time, std::mem::replace(top, *top + value as f64), *top)
            });
            let band = Vec::from_iter(edges);
            let points = band.iter().map(|&(time, _, top)| (time, top)).collect();
            Self { band, is_layer: true, ..Self::new(&name, Style::Nth(nth), points) }
        });
        layers.collect()
    }

    /// The value that the point at `x` and `y` stands for.
    fn value(&self, x: f64, y: f64) -> f64 {
        let layer = self.is_layer.then(|| self.band.iter().find(|band| band.0 == x)).flatten();
        y - layer.map_or(0.0, |&(_, low, _)| low)
    }
}

/// A point worth naming.
pub(super) struct Mark {
    pub at: (f64, f64),
    pub style: Style,
    /// It stands in the legend, where it covers no curve. May be empty.
    pub label: String,
}

pub(super) struct Chart {
    pub title: &'static str,
    pub note: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    pub marks: Vec<Mark>,
}

impl Chart {
    pub fn new(title: &'static str, note: &str, x: Axis, y: Axis, series: Vec<Series>) -> Self {
        Self { title, note: note.into(), x, y, series, marks: Vec::new() }
    }

    /// `None` if there is nothing to draw.
    pub fn figure(mut self) -> Option<Figure> {
        for series in &mut self.series {
            series.points.retain(|(x, y)| x.is_finite() && y.is_finite());
            series.band.retain(|(x, low, high)| (x + low + high).is_finite());
            series.whiskers.retain(|(x, low, high)| (x + low + high).is_finite() && low < high);
        }
        self.series.retain(|series| !series.points.is_empty());
        if self.series.is_empty() {
            return None;
        }
        let points = || self.series.iter().flat_map(|series| &series.points);
        let x = Scale::across(self.x, points().map(|point| point.0), WIDTH);
        let tops = self.series.iter().flat_map(|series| &series.band).map(|band| band.2);
        let room = WHISKER_ROOM * points().fold(0.0, |most, point| point.1.max(most));
        let whiskers = self.series.iter().flat_map(|series| &series.whiskers);
        let tops = tops.chain(whiskers.map(|whisker| whisker.2.min(room)));
        let y = Scale::upwards(self.y, points().map(|point| point.1).chain(tops));
        let mut svg = frame(&x, &y.ticks(), &y.label());
        let (mut legend, mut hover) = (String::new(), Vec::new());
        for (nth, series) in self.series.iter().enumerate() {
            let kept = thin(&series.points, &x);
            let places: Vec<(f64, f64)> =
                kept.iter().map(|&(a, b)| (x.place(a), y.place(b))).collect();
            let dodge = DODGE * (nth as f64 - (self.series.len() - 1) as f64 / 2.0);
            let errors = band(series, &x, &y) + &error_bars(series, dodge, &x, &y);
            svg += &line(series, &places, &errors, self.series.len() == 1);
            let (name, style) = (escape(&series.name), series.style);
            legend += &format!(
                "<li tabindex=\"0\"><svg class=\"series {style}\" viewBox=\"0 0 26 10\" \
                 aria-hidden=\"true\">{}</svg>{name}</li>",
                sample(series, 0.0, 5.0)
            );
            let values = kept.iter().zip(places).map(|(&(a, b), (left, top))| {
                json!([
                    (left * 10.0).round() / 10.0,
                    top.round() as i64,
                    self.x.unit.text(a),
                    self.y.unit.text(series.value(a, b))
                ])
            });
            hover.push(json!({
                "name": printable(&series.name),
                "style": style.to_string(),
                "holds": series.is_stepped,
                "thinned": kept.len() < series.points.len(),
                "points": values.collect::<Vec<_>>(),
            }));
        }
        svg.extend(self.series.iter().filter_map(|series| tag(series, &x, &y)));
        svg.extend(self.marks.iter().map(|it| ring(it.style, x.place(it.at.0), y.place(it.at.1))));
        let labels = Vec::from_iter(self.marks.iter().filter(|mark| !mark.label.is_empty()));
        legend.extend(labels.iter().map(|Mark { style, label, .. }| {
            let (ring, label) = (ring(*style, 13.0, 5.0), escape(label));
            format!("<li class=\"ringed\"><svg viewBox=\"0 0 26 10\" aria-hidden=\"true\">{ring}</svg>{label}</li>")
        }));
        let body = format!(
            "<svg viewBox=\"0 0 {WIDTH} {HEIGHT}\" role=\"img\" aria-label=\"{}\" data-top=\"{TOP}\" \
             data-bottom=\"{BOTTOM}\" data-lines='{}'>\n\
             {svg}</svg>\n<ul class=\"legend\">{legend}</ul>\n",
            self.title,
            // The attribute stands between apostrophes, so JSON's thousands of double quotes need
            // no escaping.
            escape(&json!(hover).to_string()).replace("&quot;", "\"")
        );
        let (key, height) = key(&self.series, &labels);
        let (title, drawing) = (self.title.into(), svg + &key);
        Some(Figure { title, note: self.note, body, drawing, size: (WIDTH, height) })
    }
}

/// The legend as SVG, below the chart, and where it ends.
fn key(series: &[Series], marks: &[&Mark]) -> (String, f64) {
    let (mut svg, mut left, mut top) = (String::new(), 0.0, HEIGHT + LINE / 2.0);
    let mut add = |name: &str, symbol: &dyn Fn(f64, f64) -> String| {
        let width = 48.0 + LETTER * name.chars().count() as f64;
        if left > 0.0 && left + width > WIDTH {
            (left, top) = (0.0, top + LINE);
        }
        svg += &format!(
            "{}<text x=\"{:.1}\" y=\"{}\">{}</text>\n",
            symbol(left, top),
            left + 32.0,
            top + 4.0,
            fitted(name, WIDTH - 48.0)
        );
        left += width;
    };
    for one in series {
        add(&one.name, &|left, top| {
            format!("<g class=\"series {}\">{}</g>", one.style, sample(one, left, top))
        });
    }
    for mark in marks {
        add(&mark.label, &|left, top| ring(mark.style, left + 13.0, top));
    }
    (svg, top + LINE / 2.0)
}

fn sample(series: &Series, left: f64, top: f64) -> String {
    match series.is_layer {
        true => format!("<path class=\"markers\" d=\"M{left:.1} {top}m0-4h26v8h-26z\"/>"),
        false => series.style.sample(left, top),
    }
}

fn error_bars(series: &Series, dodge: f64, x: &Scale, y: &Scale) -> String {
    let path = String::from_iter(series.whiskers.iter().map(|&(at, low, high)| {
        let (left, bottom, top) = (x.place(at) + dodge, y.place(low), y.place(high));
        // One that runs off the picture has no end.
        let end = if top > TOP { "m-2.5 0h5" } else { "" };
        format!("M{left:.1} {bottom:.1}m-2.5 0h5m-2.5 0V{top:.1}{end}")
    }));
    if path.is_empty() { path } else { format!("<path class=\"whiskers\" d=\"{path}\"/>") }
}

fn band(series: &Series, x: &Scale, y: &Scale) -> String {
    let lows = series.band.iter().map(|&(at, low, _)| (at, low));
    let highs = series.band.iter().rev().map(|&(at, _, high)| (at, high));
    let corners = lows.chain(highs).map(|(a, b)| format!("{:.1} {:.1}", x.place(a), y.place(b)));
    match series.band.is_empty() {
        true => String::new(),
        false => format!("<path class=\"band\" d=\"M{}Z\"/>", Vec::from_iter(corners).join("L")),
    }
}

/// Keeps the lowest and the highest point of each column of the picture, and both ends.
fn thin(points: &[(f64, f64)], x: &Scale) -> Vec<(f64, f64)> {
    let columns = points.chunk_by(|a, b| x.place(a.0).floor() == x.place(b.0).floor());
    let extremes = columns.flat_map(|column| {
        let by_height = |a: &&(f64, f64), b: &&(f64, f64)| a.1.total_cmp(&b.1);
        [column.iter().min_by(by_height), column.iter().max_by(by_height)]
    });
    let mut kept: Vec<_> =
        extremes.chain([points.first(), points.last()]).flatten().copied().collect();
    kept.sort_by(|a, b| a.0.total_cmp(&b.0));
    kept.dedup();
    kept
}

fn line(series: &Series, places: &[(f64, f64)], errors: &str, is_alone: bool) -> String {
    if series.is_layer {
        // The line of an empty layer would cover that of the layer below.
        return format!("<g class=\"series layer {}\">{errors}</g>\n", series.style);
    }
    let moves = places.iter().enumerate().map(|(index, (x, y))| match index {
        0 => format!("M{x:.1} {y:.1}"),
        _ if series.is_stepped => format!("H{x:.1}V{y:.1}"),
        _ => format!("L{x:.1} {y:.1}"),
    });
    let path: String = moves.collect();
    let area = places
        .first()
        .filter(|_| is_alone && errors.is_empty())
        .map(|(left, _)| format!("<path class=\"area\" d=\"{path}V{BOTTOM}H{left:.1}Z\"/>"));
    let every = match places.len() {
        ..=MAX_DOTS if series.band.is_empty() => Some(1),
        many => (!is_alone).then_some(many.div_ceil(FEW_DOTS)),
    };
    let dots = every.map(|every| places.iter().copied().skip(every / 2).step_by(every));
    let dots = series.style.markers(dots.into_iter().flatten());
    let (style, area) = (&series.style, area.unwrap_or_default());
    format!("<g class=\"series {style}\">{area}{errors}<path d=\"{path}\"/>{dots}</g>\n")
}

fn ring(style: Style, left: f64, top: f64) -> String {
    format!("<g class=\"mark {style}\"><circle cx=\"{left:.1}\" cy=\"{top:.1}\" r=\"4.5\"/></g>\n")
}

/// `None` if the layer has no room for its tag.
fn tag(series: &Series, x: &Scale, y: &Scale) -> Option<String> {
    let edges = series.band.iter().filter(|_| !series.tag.is_empty());
    let edges =
        Vec::from_iter(edges.map(|&(at, low, high)| (x.place(at), y.place(low), y.place(high))));
    let (first, last) = (edges.first()?.0, edges.last()?.0);
    let reach = LETTER * (series.tag.len() as f64 + 1.0) / 2.0;
    let inside = edges.iter().filter(|edge| (first + reach..last - reach).contains(&edge.0));
    let rooms = inside.map(|&(left, ..)| {
        let from = edges.partition_point(|edge| edge.0 < left - reach).saturating_sub(1);
        let near = &edges[from..=edges.partition_point(|edge| edge.0 < left + reach)];
        let (bottom, top) =
            near.iter().fold((BOTTOM, TOP), |room, it| (it.1.min(room.0), it.2.max(room.1)));
        (bottom - top, left, (bottom + top) / 2.0)
    });
    let (room, left, middle) = rooms.max_by(|a, b| a.0.total_cmp(&b.0))?;
    let (top, tag) = (middle + 4.0, escape(&series.tag));
    (room >= TAG_HEIGHT)
        .then(|| format!("<text class=\"tag\" x=\"{left:.1}\" y=\"{top:.1}\">{tag}</text>\n"))
}
