//! A bar chart.

use super::Style;
use super::gallery::{Figure, LINE, fitted};
use super::markup::escape;

/// In a picture, the room for the names, for the bars, and for the values.
const NAMES: f64 = 200.0;
const BARS: f64 = 250.0;
const VALUES: f64 = 90.0;
/// An error bar runs off the picture beyond this multiple of the largest value.
pub(super) const WHISKER_ROOM: f64 = 2.0;

pub(super) struct Bar {
    pub name: String,
    pub value: f64,
    /// The ends of its error bar.
    pub interval: Option<(f64, f64)>,
    pub text: String,
    /// Shown on hover.
    pub detail: String,
    pub style: Style,
}

/// The longest bar comes first, unless `ascending`.
pub(super) fn bars(title: &str, note: &str, mut bars: Vec<Bar>, ascending: bool) -> Option<Figure> {
    bars.sort_by(
        |a, b| if ascending { a.value.total_cmp(&b.value) } else { b.value.total_cmp(&a.value) },
    );
    let longest = bars.iter().map(|bar| bar.value).fold(0.0, f64::max);
    let highest = bars.iter().flat_map(|bar| bar.interval).fold(longest, |most, it| most.max(it.1));
    let longest = Some(highest.min(WHISKER_ROOM * longest)).filter(|&it| it > 0.0)?;
    let (mut rows, mut drawing) = (String::new(), String::new());
    for (row, Bar { name, value, interval, text, detail, style }) in bars.iter().enumerate() {
        let (share, top) = ((value / longest).max(0.0), row as f64 * LINE);
        let interval = interval.filter(|(low, high)| low < high);
        let is_cut = interval.is_some_and(|(_, high)| high > longest);
        let ends = interval.map(|(low, high)| [low, high].map(|it| (it / longest).clamp(0.0, 1.0)));
        let whisker = ends.map_or_else(String::new, |ends| {
            let end = if is_cut { "" } else { "m0-3.5v7" };
            let [left, right] = ends.map(|share| NAMES + share * BARS);
            format!("<path class=\"whiskers\" d=\"M{left:.1} 5v7m0-3.5H{right:.1}{end}\"/>")
        });
        drawing += &format!(
            "<g class=\"series {style}\" transform=\"translate(0 {top})\"><text y=\"13\">{}</text>\
             <rect x=\"{NAMES}\" y=\"2\" width=\"{:.1}\" height=\"13\" rx=\"3\"/>{whisker}\
             <text x=\"{}\" y=\"13\" text-anchor=\"end\">{}</text></g>\n",
            fitted(name, NAMES),
            share * BARS,
            NAMES + BARS + VALUES,
            escape(text),
        );
        let (name, text, detail) = (escape(name), escape(text), escape(detail));
        let width = 100.0 * share;
        let whisker = ends.map_or_else(String::new, |[low, high]| {
            let class = if is_cut { " class=\"cut\"" } else { "" };
            format!(
                "<u{class} style=\"left:{:.1}%;right:{:.1}%\"></u>",
                100.0 * low,
                100.0 * (1.0 - high)
            )
        });
        rows += &format!(
            "<li data-name=\"{name}\" data-detail=\"{detail}\"><span>{name}</span>\
             <div><i class=\"{style}\" style=\"width:{width:.1}%\"></i>{whisker}</div><b>{text}</b></li>\n"
        );
    }
    Some(Figure {
        title: title.into(),
        note: note.into(),
        body: format!("<ol class=\"bars\">\n{rows}</ol>"),
        drawing,
        size: (NAMES + BARS + VALUES, bars.len() as f64 * LINE),
    })
}
