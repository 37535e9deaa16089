//! Finds the delimiter and the header of a table.

use super::cells::Cells;
use super::lines::Line;
use super::names::{PAGE_NAMES, TITLE_WORDS, is_owner_name, is_page_name, plain};
use super::titles::{MAX_TITLES, count_titles, is_title};
use super::tokens::{access, hex, is_digits};
use crate::model::trace::Options;
use crate::model::trace::error::Quoted;

const DELIMITERS: [u8; 5] = *b"\t;,| ";
/// How many columns are looked at for a header or for marks of writes.
pub(super) const MAX_COLUMNS: usize = 256;

/// The sample, cut into a header and rows.
pub(super) struct Grid {
    pub delimiter: u8,
    /// Empty if there is no header.
    pub names: Vec<String>,
    /// Whether the header stands behind a `#`.
    pub is_in_comment: bool,
    pub rows: Vec<Vec<String>>,
    /// How many lines of the sample stand above the header, or else above the rows.
    pub titles: usize,
    /// How many stand above the rows.
    pub first_row: usize,
    /// The number of the header's line, or else of the first row's.
    pub line: u64,
}

impl Grid {
    fn cut(sample: &[Line], titles: usize, delimiter: u8) -> Option<Self> {
        let (line, mut cells) = (sample.get(titles)?.number, Cells::new(delimiter));
        let (names, mut rows) = (Vec::new(), Vec::new());
        for line in &sample[titles..] {
            if cells.feed(&line.text) {
                rows.push(cells.to_vec());
            }
        }
        Some(Self { delimiter, names, is_in_comment: false, rows, titles, first_row: titles, line })
    }

    /// The grid under a row of at least two names, if there is one.
    pub fn with_header(sample: &[Line], options: &Options) -> Option<Self> {
        let places = (0..sample.len().min(MAX_TITLES)).flat_map(|at| DELIMITERS.map(|d| (at, d)));
        let under_line = places.clone().filter_map(|(at, d)| Self::under_line(sample, at, d));
        let under_comment = places.filter_map(|(at, d)| Self::under_comment(sample, at, d));
        let under_comment = under_comment.filter(|grid| grid.names_pages(options));
        let grids = under_line.chain(under_comment).filter(|grid| grid.is_headed(options));
        // A title can pass for a header, but it does not name the column.
        grids.min_by_key(|grid| grid.page_column(options).is_err())
    }

    fn under_line(sample: &[Line], titles: usize, delimiter: u8) -> Option<Self> {
        let lines = sample[titles..].iter().map(|line| &*line.text);
        let (names, height) = header(lines, delimiter)?;
        let rows = Self::cut(sample, titles + height, delimiter)?;
        Some(Self { names, titles, line: sample[titles].number, ..rows })
    }

    fn under_comment(sample: &[Line], titles: usize, delimiter: u8) -> Option<Self> {
        let (line, comment) = sample[titles].comment.as_ref()?;
        let (names, _) = header([&**comment].into_iter(), delimiter)?;
        let grid = Self::cut(sample, titles, delimiter)?;
        let fits = names.len() == grid.width() && sample[..titles].iter().all(is_title);
        fits.then_some(Self { names, is_in_comment: true, line: *line, ..grid })
    }

    /// The grid of the rows under the titles, cut where that gives them all the same width.
    pub fn without_header(sample: &[Line]) -> Option<Self> {
        let below =
            |titles| DELIMITERS.into_iter().filter_map(move |d| Self::cut(sample, titles, d));
        let rank = |grid: &Self| (grid.width() < 2, !grid.is_even());
        let best = below(count_titles(sample)).min_by_key(rank)?;
        if best.is_even() {
            return Some(best);
        }
        // Above rows with words in them, a title stands out only by its width.
        let most = sample.iter().take(MAX_TITLES).take_while(|line| is_title(line)).count();
        let mut others = (best.titles + 1..=most).flat_map(below);
        others
            .find(|grid| rank(grid) == (false, false) && grid.rows.len() > grid.titles)
            .or(Some(best))
    }

    pub fn width(&self) -> usize {
        self.rows.first().map_or(0, Vec::len)
    }

    fn is_even(&self) -> bool {
        self.rows.iter().all(|row| row.len() == self.width())
    }

    /// Whether the header could be a sentence.
    pub fn is_worded(&self) -> bool {
        self.delimiter == b' '
    }

    pub fn column(&self, index: usize) -> impl Iterator<Item = &str> + Clone {
        self.rows.iter().filter_map(move |row| row.get(index).map(String::as_str))
    }

    fn names_pages(&self, options: &Options) -> bool {
        let wanted = options.column.as_deref().map(plain);
        let is_sentence =
            self.is_worded() && self.names.iter().any(|name| TITLE_WORDS.contains(&&*plain(name)));
        let is_wanted =
            |name: &String| is_page_name(name) && !is_sentence || wanted == Some(plain(name));
        self.names.iter().any(is_wanted)
    }

    /// Whether the first row names the columns, rather than being a title or data.
    fn is_headed(&self, options: &Options) -> bool {
        let filled = |row: &[String]| row.iter().rposition(|field| !field.is_empty());
        let last_name = filled(&self.names);
        let fits = |row: &&Vec<String>| row.len() == self.names.len() || filled(row) == last_name;
        if self.rows.iter().filter(fits).count() * 2 < self.rows.len().max(1) {
            return false;
        }
        let mut columns = self.names.iter().enumerate().take(MAX_COLUMNS);
        if self.names_pages(options) {
            return !columns.all(|(at, name)| self.column(at).any(|field| field == name));
        }
        !self.is_worded()
            && self.names.iter().all(|name| access(name).is_none())
            && columns.any(|(at, name)| {
                name.len() > 1 && hex(name).is_none() && self.column(at).all(is_digits)
            })
    }

    pub fn is_called(&self, index: usize, names: &[&str]) -> bool {
        self.names.get(index).is_some_and(|name| names.contains(&&*plain(name)))
    }

    pub fn called(&self, names: &[&str]) -> Vec<usize> {
        (0..self.names.len()).filter(|&at| self.is_called(at, names)).collect()
    }

    pub fn is_address(&self, index: usize) -> bool {
        self.names.get(index).is_some_and(|name| plain(name).contains("addr"))
    }

    /// The columns of processes, volumes and the like.
    pub fn owners(&self) -> impl Iterator<Item = usize> {
        (0..self.names.len().min(self.width())).filter(|&at| is_owner_name(&self.names[at]))
    }

    /// A column as a flag can name it, with no need for quotes.
    pub fn flag_value(&self, index: usize) -> String {
        let name = self.names.get(index).map(|name| plain(name));
        name.filter(|name| !name.is_empty() && self.find(name) == Ok(index))
            .unwrap_or_else(|| (index + 1).to_string())
    }

    fn columns(&self) -> usize {
        if self.names.is_empty() { self.width() } else { self.names.len() }
    }

    fn choices(&self) -> String {
        match &self.names[..] {
            [] => format!("a number from 1 to {}", self.columns()),
            names => format!("one of {}", names[..names.len().min(24)].join(", ")),
        }
    }

    /// Finds a column by its name, or by its number from 1.
    pub fn find(&self, wanted: &str) -> Result<usize, String> {
        let quoted = Quoted(wanted);
        match (&self.called(&[&plain(wanted)])[..], wanted.trim().parse::<usize>()) {
            (&[index], _) => Ok(index),
            ([], Ok(number)) if (1..=self.columns()).contains(&number) => Ok(number - 1),
            ([], _) => Err(format!("there is no column {quoted}; choose {}", self.choices())),
            _ => Err(format!("several columns are called {quoted}; give its number")),
        }
    }

    pub fn page_column(&self, options: &Options) -> Result<usize, String> {
        if let Some(wanted) = &options.column {
            return self.find(wanted);
        }
        match PAGE_NAMES.map(|names| self.called(names)).iter().find(|found| !found.is_empty()) {
            Some(found) if found.len() == 1 => Ok(found[0]),
            None if self.columns() == 1 => Ok(0),
            _ => Err(format!("which column holds the pages? Add --column with {}", self.choices())),
        }
    }
}

/// The first row if it could be one of names, and how many lines it takes.
fn header<'a>(lines: impl Iterator<Item = &'a str>, delimiter: u8) -> Option<(Vec<String>, usize)> {
    let mut lines = lines.take(MAX_TITLES).peekable();
    // Most files have no header, and their lines need no parser to show it.
    let may_have_names = |line: &&&str| {
        !line.starts_with(|c: char| c.is_ascii_digit())
            && line.contains(char::is_alphabetic)
            && line.contains([char::from(delimiter), '"'])
    };
    lines.peek().filter(may_have_names)?;
    let mut cells = Cells::new(delimiter);
    let height = lines.position(|line| cells.feed(line))? + 1;
    let names = cells.to_vec();
    let named = names.iter().filter(|name| name.contains(char::is_alphabetic)).count();
    let has_number = names.iter().any(|name| name.starts_with(|c: char| c.is_ascii_digit()));
    (named >= 2 && !has_number).then_some((names, height))
}
