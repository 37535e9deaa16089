//! The tables as one picture, black on white.

use unicode_width::UnicodeWidthStr;

use super::sheet::Sheet;

/// In pixels. A character of a monospace font is 0.6 of its size wide.
const FONT: usize = 15;
const CHARACTER: usize = 9;
const PADDING: usize = 8;
const ROW: usize = 28;
const MARGIN: usize = 10;
const MOST_WIDTH: usize = 1000;
const FAULT_SHADE: &str = "#fde4dc";

#[derive(Default)]
struct Picture {
    elements: String,
    width: usize,
    /// Where the next thing goes.
    top: usize,
}

pub(super) fn draw(sheets: &[Sheet], has_captions: bool) -> String {
    let mut picture = Picture { top: MARGIN, ..Picture::default() };
    for sheet in sheets {
        if has_captions {
            picture.line(&sheet.title());
        }
        picture.table(sheet);
        sheet.reasons.iter().for_each(|reason| picture.line(reason));
        picture.top += if sheet.reasons.is_empty() { 0 } else { ROW / 2 };
    }
    let (width, height) = (picture.width + 2 * MARGIN, picture.top - ROW / 2 + MARGIN);
    let title = Vec::from_iter(sheets.iter().map(Sheet::title)).join(". ");
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"0 0 {width} {height}\" font-family=\"monospace\" font-size=\"{FONT}\">\n\
         <title>{}</title>\n<rect width=\"{width}\" height=\"{height}\" fill=\"white\"/>\n{}</svg>\n",
        escape(&title),
        picture.elements
    )
}

/// XML has no way to write the two characters that are replaced.
fn escape(text: &str) -> String {
    html_escape::encode_text(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

impl Picture {
    fn table(&mut self, sheet: &Sheet) {
        let room = |characters| characters * CHARACTER + 2 * PADDING;
        let (heading, cell) = (room(sheet.heading_width()), room(sheet.cell_width()));
        for block in sheet.blocks(MOST_WIDTH.saturating_sub(heading) / cell) {
            let (width, height) = (heading + block.len() * cell, sheet.rows.len() * ROW);
            let lefts = (MARGIN + heading..).step_by(cell);
            let (mut thin, mut thick) =
                (String::new(), format!("M{MARGIN} {}h{width}v{height}h-{width}z", self.top));
            for (left, &is_fault) in lefts.clone().zip(&sheet.faults[block.clone()]) {
                thin += &format!("M{left} {}v{height}", self.top);
                if is_fault {
                    self.elements += &format!(
                        "<rect x=\"{left}\" y=\"{}\" width=\"{cell}\" height=\"{height}\" fill=\"{FAULT_SHADE}\"/>\n",
                        self.top
                    );
                }
            }
            for (at, row) in sheet.rows.iter().enumerate() {
                let rules = if sheet.starts_part(at) { &mut thick } else { &mut thin };
                *rules += &format!("M{MARGIN} {}h{width}", self.top);
                self.text(MARGIN + PADDING, "start", &row.heading);
                for (left, text) in lefts.clone().zip(&row.cells[block.clone()]) {
                    self.text(left + cell / 2, "middle", text.as_deref().unwrap_or(""));
                }
                self.top += ROW;
            }
            self.elements += &format!(
                "<path d=\"{thin}\" stroke=\"#999\"/>\n<path d=\"{thick}\" stroke=\"black\" fill=\"none\"/>\n"
            );
            self.width = self.width.max(width);
            self.top += ROW / 2;
        }
    }

    fn line(&mut self, text: &str) {
        self.text(MARGIN, "start", text);
        self.width = self.width.max(text.width() * CHARACTER);
        self.top += ROW;
    }

    fn text(&mut self, x: usize, anchor: &str, text: &str) {
        if !text.is_empty() {
            let y = self.top + ROW / 2 + FONT / 3;
            self.elements += &format!(
                "<text x=\"{x}\" y=\"{y}\" text-anchor=\"{anchor}\">{}</text>\n",
                escape(text)
            );
        }
    }
}
