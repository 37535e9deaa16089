//! A line chart as SVG. It needs no script, but carries the values that one shows on hover.

use serde_json::json;

use super::Style;
use super::axis::{Axis, BOTTOM, HEIGHT, LEFT, Scale, TOP, frame};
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
        }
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
    /// May be empty, where several marks would crowd.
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
        svg.extend(self.marks.iter().map(|mark| marker(mark, &x, &y)));
        let body = format!(
            "<svg viewBox=\"0 0 {WIDTH} {HEIGHT}\" role=\"img\" aria-label=\"{}\" data-top=\"{TOP}\" \
             data-bottom=\"{BOTTOM}\" data-lines='{}'>\n\
             {svg}</svg>\n<ul class=\"legend\">{legend}</ul>\n",
            self.title,
            // The attribute stands between apostrophes, so JSON's thousands of double quotes need
            // no escaping.
            escape(&json!(hover).to_string()).replace("&quot;", "\"")
        );
        let (key, height) = key(&self.series);
        let (title, drawing) = (self.title.into(), svg + &key);
        Some(Figure { title, note: self.note, body, drawing, size: (WIDTH, height) })
    }
}

/// The legend as SVG, below the chart, and where it ends.
fn key(series: &[Series]) -> (String, f64) {
    let (mut svg, mut left, mut top) = (String::new(), 0.0, HEIGHT + LINE / 2.0);
    for one @ Series { name, style, .. } in series {
        let width = 48.0 + LETTER * name.chars().count() as f64;
        if left > 0.0 && left + width > WIDTH {
            (left, top) = (0.0, top + LINE);
        }
        svg += &format!(
            "<g class=\"series {style}\">{}\
             <text x=\"{:.1}\" y=\"{}\">{}</text></g>\n",
            sample(one, left, top),
            left + 32.0,
            top + 4.0,
            fitted(name, WIDTH - 48.0)
        );
        left += width;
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

fn marker(Mark { at, style, label }: &Mark, x: &Scale, y: &Scale) -> String {
    let (left, top) = (x.place(at.0), y.place(at.1));
    let (anchor, gap) = if left > (LEFT + WIDTH) / 2.0 { ("end", -9.0) } else { ("start", 9.0) };
    format!(
        "<g class=\"mark {style}\"><circle cx=\"{left:.1}\" cy=\"{top:.1}\" r=\"4.5\"/>\
         <text x=\"{:.1}\" y=\"{:.1}\" text-anchor=\"{anchor}\">{}</text></g>\n",
        left + gap,
        (top - 9.0).max(TOP),
        escape(label)
    )
}
