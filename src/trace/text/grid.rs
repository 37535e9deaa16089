//! Finds the delimiter, the header and the columns of a table.

use super::Line;
use super::table::{Meaning, Table, fields, operation, write_flag};
use super::tokens::{Look, access, hex, is_digits, look};
use crate::trace::Options;
use crate::trace::error::{Problem, Quoted};
use crate::trace::reader::Sink;

const DELIMITERS: [u8; 5] = *b"\t;,| ";
/// How many columns are looked at for a header or for marks of writes.
const MAX_COLUMNS: usize = 256;
/// How far down a header is looked for.
pub(super) const MAX_TITLES: usize = 10;

/// Names of the pages' column, as [`plain`] spells them; those of an earlier group go first.
const PAGE_NAMES: [&[&str]; 3] = [
    &["page", "pages", "pageid", "pageno", "pagenum", "pagenumber", "vpn"],
    &[
        "lbn", "lba", "block", "blockid", "key", "objid", "objectid", "object", "address", "addr",
        "vaddr",
    ],
    &["id", "ref", "refs", "reference", "references"],
];
const ACCESS_NAMES: &[&str] =
    &["op", "operation", "opcode", "access", "rw", "type", "mode", "iotype"];
/// With one of these, words between spaces are a title, as in `Page references`.
const TITLE_WORDS: &[&str] = &["reference", "references", "string", "sequence", "trace", "numbers"];
const WRITE_FLAG_NAMES: &[&str] = &["write", "iswrite", "dirty"];

fn plain(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub(super) fn is_page_name(name: &str) -> bool {
    PAGE_NAMES.concat().contains(&&*plain(name))
}

/// The sample, cut into a header and rows.
pub(super) struct Grid<'a> {
    delimiter: u8,
    /// Empty if there is no header.
    names: Vec<&'a str>,
    rows: Vec<Vec<&'a str>>,
    /// How many lines stand above the header, or else above the rows.
    pub titles: usize,
    line: u64,
}

impl<'a> Grid<'a> {
    fn cut(sample: &'a [Line], titles: usize, delimiter: u8) -> Option<Self> {
        let line = sample.get(titles)?.number;
        let rows = sample[titles..].iter().filter_map(|line| fields(&line.text, delimiter));
        Some(Self { delimiter, names: Vec::new(), rows: rows.collect(), titles, line })
    }

    /// The grid under a row of at least two names, if there is one.
    pub fn with_header(sample: &'a [Line], options: &Options) -> Option<Self> {
        let places = (0..sample.len().min(MAX_TITLES)).flat_map(|at| DELIMITERS.map(|d| (at, d)));
        let grids = places.filter_map(|(titles, delimiter)| {
            let names = fields(&sample[titles].text, delimiter)?;
            let named = names.iter().filter(|name| name.contains(char::is_alphabetic)).count();
            if named < 2 || names.iter().any(|name| name.starts_with(|c: char| c.is_ascii_digit()))
            {
                return None;
            }
            let grid = Self { names, titles, ..Self::cut(sample, titles + 1, delimiter)? };
            Some(Self { line: sample[titles].number, ..grid })
                .filter(|grid| grid.is_headed(options))
        });
        // A title can pass for a header, but it does not name the column.
        grids.min_by_key(|grid| grid.page_column(options).is_err())
    }

    /// The grid of the rows after `titles`, cut where that gives them all the same width.
    pub fn without_header(sample: &'a [Line], titles: usize) -> Option<Self> {
        let grids = DELIMITERS.into_iter().filter_map(|d| Self::cut(sample, titles, d));
        grids.min_by_key(|grid| (grid.width() < 2, !grid.is_even()))
    }

    fn width(&self) -> usize {
        self.rows.first().map_or(0, Vec::len)
    }

    fn is_even(&self) -> bool {
        self.rows.iter().all(|row| row.len() == self.width())
    }

    fn column(&self, index: usize) -> impl Iterator<Item = &'a str> + Clone {
        self.rows.iter().filter_map(move |row| row.get(index).copied())
    }

    /// Whether the first row names the columns, rather than being a title or data.
    fn is_headed(&self, options: &Options) -> bool {
        let filled = |row: &[&str]| row.iter().rposition(|field| !field.is_empty());
        let last_name = filled(&self.names);
        let fits = |row: &&Vec<&str>| row.len() == self.names.len() || filled(row) == last_name;
        if self.rows.iter().filter(fits).count() * 2 < self.rows.len().max(1) {
            return false;
        }
        let wanted = options.column.as_deref().map(plain);
        let is_sentence = self.delimiter == b' '
            && self.names.iter().any(|name| TITLE_WORDS.contains(&&*plain(name)));
        let is_wanted =
            |name: &&str| is_page_name(name) && !is_sentence || wanted == Some(plain(name));
        let mut columns = self.names.iter().enumerate().take(MAX_COLUMNS);
        if self.names.iter().any(is_wanted) {
            return !columns.all(|(at, name)| self.column(at).any(|field| field == *name));
        }
        self.delimiter != b' '
            && self.names.iter().all(|name| access(name).is_none())
            && columns.any(|(at, name)| {
                name.len() > 1 && hex(name).is_none() && self.column(at).all(is_digits)
            })
    }

    pub fn has_header(&self) -> bool {
        !self.names.is_empty()
    }

    fn page_column(&self, options: &Options) -> Result<usize, String> {
        let width = if self.has_header() { self.names.len() } else { self.width() };
        let named = |wanted: &[&str]| -> Vec<usize> {
            (0..self.names.len()).filter(|&at| wanted.contains(&&*plain(self.names[at]))).collect()
        };
        let choices = match self.has_header() {
            true => format!("one of {}", self.names[..width.min(24)].join(", ")),
            false => format!("a number from 1 to {width}"),
        };
        let Some(wanted) = &options.column else {
            return match PAGE_NAMES.map(named).iter().find(|found| !found.is_empty()) {
                Some(found) if found.len() == 1 => Ok(found[0]),
                None if width == 1 => Ok(0),
                _ => Err(format!("which column holds the pages? Add --column with {choices}")),
            };
        };
        match (&named(&[&plain(wanted)])[..], wanted.parse::<usize>()) {
            (&[index], _) => Ok(index),
            ([], Ok(number)) if (1..=width).contains(&number) => Ok(number - 1),
            ([], _) => Err(format!("there is no column {}; choose {choices}", Quoted(wanted))),
            _ => Err(format!("several columns are called {}; give its number", Quoted(wanted))),
        }
    }

    /// Whether the header says that the pages are no addresses.
    pub fn names_ids(&self, options: &Options) -> bool {
        self.page_column(options).is_ok_and(|column| !self.is_address(column))
    }

    fn is_address(&self, column: usize) -> bool {
        self.names.get(column).is_some_and(|name| plain(name).contains("addr"))
    }

    pub fn grammar(&self, options: &Options, sink: &mut Sink) -> Result<Table, Problem> {
        let page = self.page_column(options).map_err(|why| Problem::at(self.line, why))?;
        let is_address = self.is_address(page) || options.page_size.is_some();
        sink.about.has_addresses = is_address;
        let is_called = |at: usize, names: &[&str]| {
            self.names.get(at).is_some_and(|name| names.contains(&&*plain(name)))
        };
        let mut access = None;
        for at in (0..self.width().min(MAX_COLUMNS)).filter(|&at| at != page) {
            let meaning: Meaning = match () {
                _ if is_called(at, ACCESS_NAMES) => operation,
                _ if is_called(at, WRITE_FLAG_NAMES) => write_flag,
                _ => super::tokens::access,
            };
            if self.column(at).filter_map(meaning).count() * 2 >= self.rows.len() {
                access = access.or(Some((at, meaning)));
            } else if is_called(at, &ACCESS_NAMES[..5]) {
                let name = Quoted(self.names[at]);
                let doubt =
                    format!("{name} holds more than R and W, so every row counts as a read");
                sink.warn(Problem::at(self.line, doubt));
            }
        }
        Ok(Table {
            delimiter: self.delimiter,
            width: self.width().min(if self.has_header() { self.names.len() } else { usize::MAX }),
            widest: self.width().max(self.names.len()),
            page,
            name: self.names.get(page).map(|name| name.to_string()),
            access,
            is_hex: is_address
                && look(self.column(page).filter(|f| hex(f).is_some())) == Look::HexAddresses,
            is_numeric: self.column(page).filter(|f| is_digits(f)).count() * 2 > self.rows.len(),
            page_size: is_address.then(|| options.bytes_per_page()),
            open_row: None,
        })
    }
}
