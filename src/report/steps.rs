//! The lecture's table: the frames after each reference.

use unicode_width::UnicodeWidthStr;

use super::result::Entry;
use super::text::printable;
pub(crate) use crate::analysis::simulator::Step;
use crate::page::Access;

/// The table as rows, each with its heading first and then a cell for each step.
pub(super) fn rows(steps: &[Step]) -> Vec<Vec<String>> {
    let row = |heading: &str, cell: &dyn Fn(&Step) -> String| {
        let cells = steps.iter().map(|step| printable(&cell(step)));
        std::iter::once(heading.to_owned()).chain(cells).collect::<Vec<_>>()
    };
    let mut rows = vec![row("reference", &|step| match step.access {
        Access::Read => step.page.clone(),
        Access::Write => format!("{}:w", step.page),
    })];
    let has_hand = steps.iter().any(|step| step.hand.is_some());
    for frame in 0..steps.first().map_or(0, |step| step.frames.len()) {
        rows.push(row(&format!("frame {frame}"), &|step| frame_cell(step, frame)));
    }
    rows.push(row("fault", &|step| if step.fault { "F" } else { "" }.into()));
    rows.push(row("victim", &|step| step.victims.join(",")));
    if steps.iter().any(|step| step.writebacks > 0) {
        rows.push(row("write-back", &|step| "W".repeat(step.writebacks as usize)));
    }
    if has_hand {
        // The hand has a column of its own, so that the pages line up.
        for cell in
            rows.iter_mut().flat_map(|row| &mut row[1..]).filter(|cell| !cell.starts_with('>'))
        {
            cell.insert(0, ' ');
        }
    }
    rows
}

fn frame_cell(step: &Step, frame: usize) -> String {
    let hand = if step.hand == Some(frame) { ">" } else { "" };
    let page = step.frames.get(frame).and_then(Option::as_deref).unwrap_or("-");
    let dirty = if step.dirty.get(frame) == Some(&true) { "*" } else { "" };
    let bits = step.bits.get(frame).and_then(Option::as_deref).map(|bits| format!("({bits})"));
    format!("{hand}{page}{dirty}{}", bits.unwrap_or_default())
}

/// Explains the marks that these steps use.
pub(super) fn legend(steps: &[Step]) -> String {
    let used = |mark: fn(&Step) -> bool, meaning| steps.iter().any(mark).then_some(meaning);
    let marks = [
        used(|step| step.hand.is_some(), "> the hand"),
        used(|step| step.dirty.contains(&true), "* dirty"),
        used(|step| step.bits.iter().any(Option::is_some), "( ) the policy's bits, count or rank"),
    ];
    marks.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// The table of one result, in blocks that fit into `width` columns.
pub(crate) fn text(entry: &Entry, width: usize) -> String {
    let rows = rows(&entry.steps);
    let column_width = |at: usize| rows.iter().map(|row| row[at].width()).max().unwrap_or(0) + 2;
    let widths: Vec<usize> = (0..=entry.steps.len()).map(column_width).collect();
    let mut text =
        format!("{}, {}", printable(&entry.policy), super::text::count(entry.frames, "frame"));
    match legend(&entry.steps) {
        legend if legend.is_empty() => text.push('\n'),
        legend => text += &format!("    {legend}\n"),
    }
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
    text
}
