//! The table as plain text.

use unicode_width::UnicodeWidthStr;

use super::sheet::{Row, Sheet};

/// Each row with its heading first.
pub(super) fn aligned(sheet: &Sheet) -> Vec<Vec<String>> {
    let cell = |cell: &Option<String>| {
        let cell = cell.clone().unwrap_or_else(|| "_".repeat(sheet.room.unwrap_or(0)));
        // The hand has a column of its own, so that the pages line up.
        if sheet.has_hand && !cell.starts_with('>') { format!(" {cell}") } else { cell }
    };
    let row =
        |row: &Row| [row.heading.clone()].into_iter().chain(row.cells.iter().map(cell)).collect();
    sheet.rows.iter().map(row).collect()
}

/// In blocks that fit into `width` columns.
pub(super) fn draw(sheet: &Sheet, width: usize) -> String {
    let rows = aligned(sheet);
    let column_width = |at: usize| rows.iter().map(|row| row[at].width()).max().unwrap_or(0) + 2;
    let widths: Vec<usize> = (0..=sheet.faults.len()).map(column_width).collect();
    let mut text = format!("{}    {}", sheet.caption, sheet.legend).trim_end().to_owned() + "\n";
    let mut start = 1;
    while start < widths.len() {
        let mut used = widths[0];
        let fitting = widths[start..].iter().take_while(|&&next| {
            used += next;
            used <= width
        });
        let end = start + fitting.count().max(1);
        for row in &rows {
            let padded = |at: usize| row[at].clone() + &" ".repeat(widths[at] - row[at].width());
            let line: String = std::iter::once(0).chain(start..end).map(padded).collect();
            text += line.trim_end();
            text.push('\n');
        }
        text.push('\n');
        start = end;
    }
    if !sheet.reasons.is_empty() {
        text += &(sheet.reasons.join("\n") + "\n\n");
    }
    text
}
