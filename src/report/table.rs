//! Tables of results, for the terminal and the page.

use std::collections::BTreeMap;

use comfy_table::CellAlignment;
use comfy_table::presets::NOTHING;

use crate::result::across::{Across, Ratio};
use crate::result::findings::Mean;
use crate::result::text::{estimate, grouped, percent, printable, size, tenths};
use crate::result::{Entry, Fetches};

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
    let table = table
        .words("policy", cells(|e| e.policy.clone()))
        .words("prefetch", if_any(|e| e.prefetcher().is_some(), |e| e.prefetch.clone()))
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
        .numbers("× min", cells(|e| ratio(e.ratio_to_optimal)));
    with_fetches(table, entries.iter())
}

/// Adds how well the prefetchers have done. `≈` marks a share that was inferred.
pub(super) fn with_fetches<'a>(
    table: Table,
    entries: impl Iterator<Item = &'a Entry> + Clone,
) -> Table {
    let fetched = entries.clone().map(|entry| {
        let mean = entry.mean_of("pages_fetched", Some(entry.counts.pages_fetched as f64));
        entry.prefetcher().and(mean).map(|it| grouped(it.round() as u64)).unwrap_or_default()
    });
    let shares = |name: &'static str, first: fn(&Fetches) -> Option<f64>| {
        entries.clone().map(move |entry| {
            let mark = if entry.fetches.uses_are_inferred { "≈ " } else { "" };
            let mean = entry.mean_of(name, first(&entry.fetches));
            mean.map(|share| format!("{mark}{}", percent(share))).unwrap_or_default()
        })
    };
    table
        .numbers("fetched", fetched)
        .numbers("accuracy", shares("accuracy", |it| it.accuracy))
        .numbers("coverage", shares("coverage", |it| it.coverage))
}

pub(super) fn of_means(means: &[Mean]) -> Table {
    let cells = |cell: fn(&Mean) -> String| means.iter().map(cell);
    let size = |mean: &Mean| match mean.percent_of_pages {
        Some(percent) => format!("{percent}%"),
        None => grouped(mean.frames.unwrap_or(0)),
    };
    Table::default()
        .words("policy", cells(|mean| mean.policy.clone()))
        .words("prefetch", cells(|mean| mean.prefetch.clone().unwrap_or_default()))
        .numbers("frames", cells(size))
        .numbers("faults", cells(|mean| tenths(mean.faults)))
        .numbers("hit rate", cells(|mean| percent(mean.hit_rate)))
        .numbers("× min", cells(|mean| ratio(mean.ratio_to_optimal)))
}

/// What the figures of [`of_across`] are.
pub(super) fn across_means(Across { programs, baseline, .. }: &Across) -> String {
    format!(
        "Geometric means of {programs} programs, with 95% intervals; faults and time are against {baseline}"
    )
}

pub(super) fn cap_of(mean: &Across) -> String {
    mean.bytes
        .map(size)
        .or(mean.share.map(|share| percent(share).replace(".00", "")))
        .unwrap_or_default()
}

pub(super) fn of_across(means: &[Across]) -> Table {
    let ratios = |of: fn(&Across) -> Option<Ratio>| {
        means.iter().map(move |mean| match of(mean) {
            Some(Ratio { mean, low, high }) if low < high => {
                format!("{mean:.2} ({low:.2} to {high:.2})")
            }
            other => ratio(other.map(|it| it.mean)),
        })
    };
    Table::default()
        .words("policy", means.iter().map(Across::method))
        .numbers("memory", means.iter().map(cap_of))
        .words("× faults", ratios(|it| it.faults))
        .words("× time", ratios(|it| it.seconds))
        .words("slowdown", ratios(|it| it.slowdown))
}

fn ratio(ratio: Option<f64>) -> String {
    ratio.map(|ratio| format!("{ratio:.2}")).unwrap_or_default()
}

/// Each reason for an inexact count, once. Where only its figures differ, the first run's stand.
pub(super) fn reasons(entries: &[Entry]) -> Vec<String> {
    let mut kinds = BTreeMap::<String, (&String, &str)>::new();
    for reason in entries.iter().flat_map(|entry| &entry.inexact_because) {
        let words = reason.replace(|it: char| it.is_ascii_digit(), "");
        let (first, remark) = kinds.entry(words).or_insert((reason, ""));
        if *first != reason {
            *remark = ", with other figures in other runs";
        }
    }
    kinds.values().map(|(reason, remark)| format!("Inexact: {reason}{remark}.")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reasons_that_differ_only_in_their_figures_take_one_line() {
        let entries = ["3 pages", "a timer", "12 pages", "a timer"]
            .map(|reason| Entry { inexact_because: vec![reason.into()], ..Entry::default() });
        let lines = ["Inexact: 3 pages, with other figures in other runs.", "Inexact: a timer."];
        assert_eq!(reasons(&entries), lines);
    }
}
