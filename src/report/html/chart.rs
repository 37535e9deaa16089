//! A line chart as SVG. It needs no script, but carries the values that one shows on hover.

use serde_json::json;

use super::axis::{Axis, BOTTOM, HEIGHT, LEFT, Scale, TOP, frame};
use super::markup::{escape, figure};
use crate::report::text::printable;

const WIDTH: f64 = 540.0;
/// A series with more points than this has no dot on each.
const MAX_DOTS: usize = 24;

pub(super) struct Series {
    pub name: String,
    /// A class of the style sheet.
    pub colour: String,
    /// By x.
    pub points: Vec<(f64, f64)>,
    /// Whether a value holds until the next point.
    pub is_stepped: bool,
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

    /// Empty if there is nothing to draw.
    pub fn html(mut self) -> String {
        for series in &mut self.series {
            series.points.retain(|(x, y)| x.is_finite() && y.is_finite());
        }
        self.series.retain(|series| !series.points.is_empty());
        if self.series.is_empty() {
            return String::new();
        }
        let points = || self.series.iter().flat_map(|series| &series.points);
        let x = Scale::across(self.x, points().map(|point| point.0), WIDTH);
        let y = Scale::upwards(self.y, points().map(|point| point.1));
        let mut svg = frame(&x, &y.ticks(), &y.label());
        let (mut legend, mut hover) = (String::new(), Vec::new());
        for series in &self.series {
            let kept = thin(&series.points, &x);
            let places: Vec<(f64, f64)> =
                kept.iter().map(|&(a, b)| (x.place(a), y.place(b))).collect();
            svg += &line(series, &places, self.series.len() == 1);
            let (name, colour) = (escape(&series.name), &series.colour);
            legend += &format!("<li tabindex=\"0\"><i class=\"{colour}\"></i>{name}</li>");
            let values = kept.iter().zip(places).map(|(&(a, b), (left, top))| {
                json!([
                    (left * 10.0).round() / 10.0,
                    top.round() as i64,
                    self.x.unit.text(a),
                    self.y.unit.text(b)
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
            // The quotes of JSON are harmless between apostrophes, and there are thousands.
            escape(&json!(hover).to_string()).replace("&quot;", "\"")
        );
        figure(self.title, &self.note, &body)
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

fn line(series: &Series, places: &[(f64, f64)], is_filled: bool) -> String {
    let moves = places.iter().enumerate().map(|(index, (x, y))| match index {
        0 => format!("M{x:.1} {y:.1}"),
        _ if series.is_stepped => format!("H{x:.1}V{y:.1}"),
        _ => format!("L{x:.1} {y:.1}"),
    });
    let path: String = moves.collect();
    let area = places
        .first()
        .filter(|_| is_filled)
        .map(|(left, _)| format!("<path class=\"area\" d=\"{path}V{BOTTOM}H{left:.1}Z\"/>"));
    let dots = places.iter().take(if places.len() <= MAX_DOTS { MAX_DOTS } else { 0 });
    let dots: String =
        dots.map(|(x, y)| format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"2.6\"/>")).collect();
    let (colour, area) = (&series.colour, area.unwrap_or_default());
    format!("<g class=\"series {colour}\">{area}<path d=\"{path}\"/>{dots}</g>\n")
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
