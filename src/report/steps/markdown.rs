//! The table as Markdown.

use unicode_width::UnicodeWidthStr;

use super::sheet::{Row, Sheet};

/// A colon could start an emoji's name or a link, but not in the mark `:w`.
fn escape(text: &str) -> String {
    let (text, mark) = text.strip_suffix(":w").map_or((text, ""), |page| (page, ":w"));
    let escaped = text.chars().flat_map(|c| {
        let is_markup = "\\`*_[]<>|&~$#:@".contains(c);
        is_markup.then_some('\\').into_iter().chain([c])
    });
    escaped.collect::<String>() + mark
}

pub(super) fn draw(sheet: &Sheet, has_caption: bool) -> String {
    let escaped = |row: &Row| -> Vec<String> {
        let cells = row.cells.iter().map(|cell| escape(cell.as_deref().unwrap_or("")));
        [row.heading.clone()].into_iter().chain(cells).collect()
    };
    let mut rows: Vec<Vec<String>> = sheet.rows.iter().map(escaped).collect();
    let width = |at: usize| rows.iter().map(|row| row[at].width()).fold(3, usize::max);
    let widths: Vec<usize> = (0..=sheet.faults.len()).map(width).collect();
    let rule = widths.iter().enumerate().map(|(at, width)| match at {
        0 => "-".repeat(*width),
        _ => format!(":{}:", "-".repeat(width - 2)),
    });
    rows.insert(1, rule.collect());
    let line = |row: &Vec<String>| {
        let padded = row
            .iter()
            .zip(&widths)
            .map(|(cell, width)| format!("| {cell}{} ", " ".repeat(width - cell.width())));
        padded.collect::<String>() + "|\n"
    };
    let caption = has_caption.then(|| escape(&sheet.title()) + "\n\n");
    let gap = (!sheet.reasons.is_empty()).then(|| "\n".to_owned());
    let reasons = sheet.reasons.iter().map(|reason| format!("- {}\n", escape(reason)));
    caption.into_iter().chain(rows.iter().map(line)).chain(gap).chain(reasons).collect()
}
