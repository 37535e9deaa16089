//! The lecture's table: the frames after each reference.

mod latex;
mod markdown;
mod sheet;
mod svg;
mod terminal;

use sheet::Sheet;
pub(super) use sheet::{legend, reasons};

use crate::model::simulator::Step;
use crate::result::Entry;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    #[default]
    Text,
    Markdown,
    Latex,
    Svg,
}

/// The table as rows, each with its heading first and then a cell for each step.
pub(super) fn rows(steps: &[Step]) -> Vec<Vec<String>> {
    terminal::aligned(&Sheet::of(None, steps))
}

/// The table of one result within a summary, in blocks that fit into `width` columns.
pub(super) fn text(entry: &Entry, width: usize) -> String {
    let sheet = Sheet::of_result(entry);
    // The reasons refer to times.
    terminal::draw(&if sheet.reasons.is_empty() { sheet } else { sheet.with_time() }, width)
}

/// The tables of all results, with a row for time, and nothing else.
pub(crate) fn alone(entries: &[Entry], format: Format, is_blank: bool, width: usize) -> String {
    let has_several_traces = entries.iter().any(|entry| entry.trace != entries[0].trace);
    let sheets = entries.iter().map(|entry| {
        let sheet = Sheet::of_result(entry).with_time();
        let sheet = if has_several_traces { sheet.of_trace(&entry.subject()) } else { sheet };
        if is_blank { sheet.without_answers() } else { sheet }
    });
    // A single table gets no caption, since its author will write their own.
    let has_captions = entries.len() > 1;
    let texts: Vec<String> = match format {
        Format::Text => {
            sheets.map(|it| terminal::draw(&it, width).trim_end().to_owned() + "\n").collect()
        }
        Format::Markdown => sheets.map(|sheet| markdown::draw(&sheet, has_captions)).collect(),
        Format::Latex => sheets.map(|sheet| latex::draw(&sheet, has_captions)).collect(),
        Format::Svg => return svg::draw(&Vec::from_iter(sheets), has_captions),
    };
    texts.join("\n")
}
