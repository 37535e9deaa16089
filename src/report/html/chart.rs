//! A line chart as SVG. It needs no script, but carries the values that one shows on hover.

use serde_json::json;

use super::axis::{Axis, BOTTOM, HEIGHT, LEFT, Scale, TOP, frame};
use super::gallery::{Figure, LETTER, LINE, fitted};
use super::markup::escape;
use crate::result::text::printable;

const WIDTH: f64 = 540.0;
/// A series with more points than this has no dot on each.
const MAX_DOTS: usize = 24;

pub(super) struct Series {
    pub name: String,
    /// A class of the style sheet.
    pub colour: String,
    /// The points, from left to right.
    pub points: Vec<(f64, f64)>,
    /// Whether a value holds until the next point.
    pub is_stepped: bool,
    /// For each x, from left to right: the low and the high end of an interval.
    pub band: Vec<(f64, f64, f64)>,
    /// Whether the band is a layer of a stack, whose value is its thickness.
    pub is_layer: bool,
}

impl Series {
    pub fn new(name: &str, colour: String, points: Vec<(f64, f64)>) -> Self {
        Self {
            name: name.into(),
            colour,
            points,
            is_stepped: false,
            band: Vec::new(),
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
    pub colour: String,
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
        }
        self.series.retain(|series| !series.points.is_empty());
        if self.series.is_empty() {
            return None;
        }
        let points = || self.series.iter().flat_map(|series| &series.points);
        let x = Scale::across(self.x, points().map(|point| point.0), WIDTH);
        let tops = self.series.iter().flat_map(|series| &series.band).map(|band| band.2);
        let y = Scale::upwards(self.y, points().map(|point| point.1).chain(tops));
        let mut svg = frame(&x, &y.ticks(), &y.label());
        let (mut legend, mut hover) = (String::new(), Vec::new());
        for series in &self.series {
            let kept = thin(&series.points, &x);
            let places: Vec<(f64, f64)> =
                kept.iter().map(|&(a, b)| (x.place(a), y.place(b))).collect();
            svg += &line(series, &places, &band(series, &x, &y), self.series.len() == 1);
            let (name, colour) = (escape(&series.name), &series.colour);
            legend += &format!("<li tabindex=\"0\"><i class=\"{colour}\"></i>{name}</li>");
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
                "colour": colour,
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
    for Series { name, colour, .. } in series {
        let width = 40.0 + LETTER * name.chars().count() as f64;
        if left > 0.0 && left + width > WIDTH {
            (left, top) = (0.0, top + LINE);
        }
        svg += &format!(
            "<g class=\"series {colour}\"><path d=\"M{left:.1} {top}h18\"/>\
             <text x=\"{:.1}\" y=\"{}\">{}</text></g>\n",
            left + 24.0,
            top + 4.0,
            fitted(name, WIDTH - 40.0)
        );
        left += width;
    }
    (svg, top + LINE / 2.0)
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

fn line(series: &Series, places: &[(f64, f64)], band: &str, is_filled: bool) -> String {
    if series.is_layer {
        // The line of an empty layer would cover that of the layer below.
        return format!("<g class=\"series layer {}\">{band}</g>\n", series.colour);
    }
    let moves = places.iter().enumerate().map(|(index, (x, y))| match index {
        0 => format!("M{x:.1} {y:.1}"),
        _ if series.is_stepped => format!("H{x:.1}V{y:.1}"),
        _ => format!("L{x:.1} {y:.1}"),
    });
    let path: String = moves.collect();
    let area = places
        .first()
        .filter(|_| is_filled && band.is_empty())
        .map(|(left, _)| format!("<path class=\"area\" d=\"{path}V{BOTTOM}H{left:.1}Z\"/>"));
    let dots =
        places.iter().take(if places.len() <= MAX_DOTS && band.is_empty() { MAX_DOTS } else { 0 });
    let dots: String =
        dots.map(|(x, y)| format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"2.6\"/>")).collect();
    let (colour, area) = (&series.colour, area.unwrap_or_default());
    format!("<g class=\"series {colour}\">{area}{band}<path d=\"{path}\"/>{dots}</g>\n")
}

fn marker(Mark { at, colour, label }: &Mark, x: &Scale, y: &Scale) -> String {
    let (left, top) = (x.place(at.0), y.place(at.1));
    let (anchor, gap) = if left > (LEFT + WIDTH) / 2.0 { ("end", -9.0) } else { ("start", 9.0) };
    format!(
        "<g class=\"mark {colour}\"><circle cx=\"{left:.1}\" cy=\"{top:.1}\" r=\"4.5\"/>\
         <text x=\"{:.1}\" y=\"{:.1}\" text-anchor=\"{anchor}\">{}</text></g>\n",
        left + gap,
        (top - 9.0).max(TOP),
        escape(label)
    )
}
