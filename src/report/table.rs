//! Tables of results, for the terminal and the page.

use comfy_table::CellAlignment;
use comfy_table::presets::NOTHING;

use crate::result::Entry;
use crate::result::findings::Mean;
use crate::result::text::{estimate, grouped, percent, printable, tenths};

/// Built a column at a time.
#[derive(Default)]
pub(crate) struct Table {
    pub(super) columns: Vec<Column>,
}

pub(super) struct Column {
    pub heading: &'static str,
    pub is_numeric: bool,
    pub cells: Vec<String>,
}

impl Table {
    /// Adds a column that is aligned left, unless all its cells are empty.
    pub fn words(self, heading: &'static str, cells: impl IntoIterator<Item = String>) -> Self {
        self.with(heading, false, cells)
    }

    /// The same, aligned right.
    pub fn numbers(self, heading: &'static str, cells: impl IntoIterator<Item = String>) -> Self {
        self.with(heading, true, cells)
    }

    fn with(
        mut self,
        heading: &'static str,
        is_numeric: bool,
        cells: impl IntoIterator<Item = String>,
    ) -> Self {
        let cells: Vec<String> = cells.into_iter().map(|cell| printable(&cell)).collect();
        if cells.iter().any(|cell| !cell.is_empty()) {
            self.columns.push(Column { heading, is_numeric, cells });
        }
        self
    }

    pub fn text(&self) -> String {
        let rows = self.columns.first().map_or(0, |column| column.cells.len());
        let mut table = comfy_table::Table::new();
        table.load_style(NOTHING).set_header(self.columns.iter().map(|column| column.heading));
        table.add_rows((0..rows).map(|row| {
            self.columns.iter().map(move |column| column.cells.get(row).map_or("", String::as_str))
        }));
        for (drawn, column) in table.column_iter_mut().zip(&self.columns) {
            drawn.set_padding((0, 2));
            drawn.set_cell_alignment(if column.is_numeric {
                CellAlignment::Right
            } else {
                CellAlignment::Left
            });
        }
        table.trim_fmt() + "\n"
    }
}

/// The columns that every result has; those that say nothing here are left out.
pub(super) fn of_results(table: Table, entries: &[Entry]) -> Table {
    let cells = |cell: fn(&Entry) -> String| entries.iter().map(cell);
    let if_any = |is_telling: fn(&Entry) -> bool, cell: fn(&Entry) -> String| {
        cells(cell).take(if entries.iter().any(is_telling) { entries.len() } else { 0 })
    };
    table
        .words("policy", cells(|e| e.policy.clone()))
        .words("allocation", if_any(|e| e.allocation != "global", |e| e.allocation.clone()))
        .numbers("frames", cells(|e| grouped(e.frames)))
        .numbers("faults", cells(|e| estimate(e.faults, e.repeat.as_ref().map(|r| r.faults))))
        .numbers("hit rate", cells(|e| e.mean_hit_rate().map(percent).unwrap_or_default()))
        .numbers(
            "write-backs",
            if_any(
                |e| e.mean_writebacks() > 0.0,
                |e| estimate(e.counts.writebacks, e.repeat.as_ref().map(|r| r.writebacks)),
            ),
        )
        .numbers("× min", cells(|e| ratio(e.ratio_to_optimal)))
}

pub(super) fn of_means(means: &[Mean]) -> Table {
    let cells = |cell: fn(&Mean) -> String| means.iter().map(cell);
    let size = |mean: &Mean| match mean.percent_of_pages {
        Some(percent) => format!("{percent}%"),
        None => grouped(mean.frames.unwrap_or(0)),
    };
    Table::default()
        .words("policy", cells(|mean| mean.policy.clone()))
        .numbers("frames", cells(size))
        .numbers("faults", cells(|mean| tenths(mean.faults)))
        .numbers("hit rate", cells(|mean| percent(mean.hit_rate)))
        .numbers("× min", cells(|mean| ratio(mean.ratio_to_optimal)))
}

fn ratio(ratio: Option<f64>) -> String {
    ratio.map(|ratio| format!("{ratio:.2}")).unwrap_or_default()
}

/// Each reason for an inexact count, once.
pub(super) fn reasons(entries: &[Entry]) -> Vec<String> {
    let mut reasons: Vec<_> = entries.iter().flat_map(|entry| &entry.inexact_because).collect();
    reasons.sort();
    reasons.dedup();
    reasons.iter().map(|reason| format!("Inexact: {reason}.")).collect()
}
