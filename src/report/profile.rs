//! The code that holds the memory, in the words and the table that the terminal and the page share.

use super::curve::rough;
use super::table::Table;
use crate::result::profile::{Holder, MemoryProfile};
use crate::result::text::{printable, shortened, size};

const MOST_ROWS: usize = 10;
const WIDEST_NAME: usize = 80;
/// A function is listed if it has this share of the memory, or of the refaults.
const LEAST_SHARE: f64 = 0.01;

pub(super) fn text(profile: &MemoryProfile) -> String {
    let notes = String::from_iter(notes(profile).map(|note| printable(&note) + "\n"));
    format!("The code that first touched the memory of the peak:\n{}{notes}", table(profile).text())
}

pub(super) fn notes(profile: &MemoryProfile) -> impl Iterator<Item = String> {
    let legend = "Unused memory was never touched again. The refaults are those with the memory of the answer.";
    std::iter::once(legend.into()).chain(profile.hints.iter().cloned())
}

pub(super) fn table(profile: &MemoryProfile) -> Table {
    let total =
        |of: fn(&Holder) -> u64| profile.holders.iter().map(|it| of(it) as f64).sum::<f64>();
    let (bytes, refaults) = (total(|it| it.bytes).max(1.0), total(|it| it.refaults).max(1.0));
    let weight = |it: &Holder| (it.bytes as f64 / bytes).max(it.refaults as f64 / refaults);
    let mut shown = Vec::from_iter(profile.holders.iter().filter(|it| weight(it) >= LEAST_SHARE));
    shown.sort_by(|a, b| weight(b).total_cmp(&weight(a)));
    shown.truncate(MOST_ROWS);
    shown.sort_by_key(|it| std::cmp::Reverse(it.bytes));
    let cells = |cell: &dyn Fn(&Holder) -> String| Vec::from_iter(shown.iter().map(|it| cell(it)));
    let unless_zero = |count, text| if count > 0 { text } else { "-".into() };
    Table::default()
        .numbers("holds", cells(&|it| unless_zero(it.bytes, size(it.bytes))))
        .numbers("±", cells(&|it| size(it.margin)))
        .numbers("unused", cells(&|it| unless_zero(it.unused, size(it.unused))))
        .numbers("refaults", cells(&|it| unless_zero(it.refaults, rough(it.refaults))))
        .words("function", cells(&name))
}

fn name(holder: &Holder) -> String {
    // Python's perf map has `py::function:/path/file.py`.
    let in_python = holder.function.strip_prefix("py::").and_then(|it| it.split_once(':'));
    let (function, file) = match in_python {
        Some((function, path)) => (function, path.rsplit('/').next()),
        None => (&*holder.function, holder.library.as_deref()),
    };
    let short = shortened(function, WIDEST_NAME);
    match file.filter(|_| !function.starts_with('[')) {
        Some(file) => format!("{short} in {file}"),
        None => short,
    }
}
