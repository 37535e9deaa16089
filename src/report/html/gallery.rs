//! The figures of a page. Each is also kept as a picture that stands alone.

use std::cell::RefCell;

use super::markup::{self, escape};

const MARGIN: f64 = 14.0;
const HEADING: f64 = 52.0;
pub(super) const LINE: f64 = 19.0;
/// About how wide a character is.
pub(super) const LETTER: f64 = 6.6;

pub(super) struct Figure {
    pub title: String,
    pub note: String,
    /// Markup, for the page.
    pub body: String,
    /// The same as elements of SVG, and their width and height.
    pub drawing: String,
    pub size: (f64, f64),
}

/// A file of SVG.
pub(crate) struct Picture {
    pub file_name: String,
    pub svg: String,
}

#[derive(Default)]
pub(super) struct Gallery {
    figures: RefCell<Vec<Figure>>,
}

impl Gallery {
    /// Adds a figure to the gallery, and returns its markup.
    pub fn hang(&self, figure: Option<Figure>) -> String {
        let Some(figure) = figure else { return String::new() };
        let html = markup::figure(&figure.title, &figure.note, &figure.body);
        self.figures.borrow_mut().push(figure);
        html
    }

    /// Side by side.
    pub fn grid(&self, figures: impl IntoIterator<Item = Option<Figure>>) -> String {
        match figures.into_iter().map(|figure| self.hang(figure)).collect::<String>() {
            figures if figures.is_empty() => figures,
            figures => format!("<div class=\"grid\">\n{figures}</div>\n"),
        }
    }

    /// Named by their titles, and numbered from the second of one title on.
    pub fn into_pictures(self) -> Vec<Picture> {
        let mut uses = std::collections::HashMap::new();
        let picture = |figure: Figure| {
            let title = figure.title.split(':').next().unwrap_or_default().to_lowercase();
            let stem = title.replace(|c: char| !c.is_ascii_alphanumeric(), "-");
            let file_name = match *uses.entry(stem.clone()).and_modify(|n| *n += 1).or_insert(1) {
                1 => format!("{stem}.svg"),
                number => format!("{stem}-{number}.svg"),
            };
            Picture { file_name, svg: figure.standing_alone() }
        };
        self.figures.into_inner().into_iter().map(picture).collect()
    }
}

impl Figure {
    fn standing_alone(&self) -> String {
        let (width, height) = (self.size.0 + 2.0 * MARGIN, self.size.1 + HEADING + MARGIN);
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
             viewBox=\"0 0 {width} {height}\">\n<title>{title}</title>\n<style>\n{}</style>\n\
             <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n\
             <text class=\"title\" x=\"{MARGIN}\" y=\"24\">{title}</text>\n\
             <text x=\"{MARGIN}\" y=\"42\">{}</text>\n\
             <g transform=\"translate({MARGIN} {HEADING})\">\n{}</g>\n</svg>\n",
            include_str!("picture.css"),
            fitted(&self.note, self.size.0 * 1.15),
            self.drawing,
            title = fitted(&self.title, self.size.0 * 0.8),
        )
    }
}

/// Escaped, and cut to about `width`.
pub(super) fn fitted(text: &str, width: f64) -> String {
    match text.char_indices().nth((width / LETTER) as usize) {
        Some((end, _)) => escape(&text[..end]) + "…",
        None => escape(text),
    }
}
