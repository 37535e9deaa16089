//! A bar chart.

use super::gallery::{Figure, LINE, fitted};
use super::markup::escape;

/// In a picture, the room for the names, for the bars, and for the values.
const NAMES: f64 = 200.0;
const BARS: f64 = 250.0;
const VALUES: f64 = 90.0;

pub(super) struct Bar {
    pub name: String,
    pub value: f64,
    pub text: String,
    /// Shown on hover.
    pub detail: String,
    pub colour: String,
}

/// The longest bar comes first, unless `ascending`.
pub(super) fn bars(title: &str, note: &str, mut bars: Vec<Bar>, ascending: bool) -> Option<Figure> {
    bars.sort_by(
        |a, b| if ascending { a.value.total_cmp(&b.value) } else { b.value.total_cmp(&a.value) },
    );
    let longest =
        Some(bars.iter().map(|bar| bar.value).fold(0.0, f64::max)).filter(|&it| it > 0.0)?;
    let (mut rows, mut drawing) = (String::new(), String::new());
    for (row, Bar { name, value, text, detail, colour }) in bars.iter().enumerate() {
        let (share, top) = ((value / longest).max(0.0), row as f64 * LINE);
        drawing += &format!(
            "<g class=\"series {colour}\" transform=\"translate(0 {top})\"><text y=\"13\">{}</text>\
             <rect x=\"{NAMES}\" y=\"2\" width=\"{:.1}\" height=\"13\" rx=\"3\"/>\
             <text x=\"{}\" y=\"13\" text-anchor=\"end\">{}</text></g>\n",
            fitted(name, NAMES),
            share * BARS,
            NAMES + BARS + VALUES,
            escape(text),
        );
        let (name, text, detail) = (escape(name), escape(text), escape(detail));
        let width = 100.0 * share;
        rows += &format!(
            "<li data-name=\"{name}\" data-detail=\"{detail}\"><span>{name}</span>\
             <div><i class=\"{colour}\" style=\"width:{width:.1}%\"></i></div><b>{text}</b></li>\n"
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
