//! The formats with one access a line. Each reads a line, and says how well a file fits it.

mod course;
mod dinero;
mod dramsim;
mod drmemtrace;
mod hex;
mod lackey;
mod perf;
mod pin;
mod storage;

pub(super) use course::COURSE;
pub(super) use hex::LOOSE_HEX;

use super::tokens::{Look, look, tokens};
use crate::model::trace::Format;
use crate::model::trace::sink::Span;

/// All that are detected.
pub(super) const LAYOUTS: &[Layout] = &[
    pin::PIN,
    lackey::LACKEY,
    hex::HEX,
    dinero::DINERO,
    dinero::EXTENDED,
    storage::ARC,
    storage::MSR,
    storage::SPC,
    course::COURSE,
    course::PROCESSES,
    dramsim::DRAMSIM,
    drmemtrace::DRMEMTRACE,
    perf::PERF,
];

pub(super) struct Layout {
    pub format: Format,
    /// What a line looks like, for an error.
    pub expected: &'static str,
    pub unit: Unit,
    /// `None` for a line of another format.
    pub parse: fn(&str) -> Option<Entry<'_>>,
    pub evidence: fn(&Fitting) -> Evidence,
}

/// What a format's numbers count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Unit {
    /// Bytes of memory, in hex.
    Addresses,
    /// Bytes of a disk, in decimal.
    Offsets,
    /// Blocks that are a page each.
    Blocks,
}

/// What a line says.
pub(super) enum Entry<'a> {
    Access(Span),
    /// An access to the pages of this process or volume. Its name has one part or two.
    Owned(Span, &'a str, Option<&'a str>),
    /// An access, and a number that may be its process.
    Numbered(Span, &'a str),
    /// An access that a profiler caught.
    Sample(Sample<'a>),
    /// A line of the format that is no access.
    Nothing,
    /// A line of the format that cannot be used, with the cause and the remedy.
    Unusable(&'static str),
}

pub(super) struct Sample<'a> {
    pub span: Span,
    pub task: Task<'a>,
    /// How many events the sample stands for.
    pub period: u64,
}

/// Whose sample it is, as far as its line says.
pub(super) enum Task<'a> {
    Process(&'a str),
    /// A thread of a process that is not named.
    Thread(&'a str),
    Unnamed,
}

/// The lines of a sample that a layout can read.
#[derive(Default)]
pub(super) struct Fitting<'a> {
    /// Never empty.
    pub accesses: Vec<&'a str>,
    /// How many are [`Entry::Nothing`].
    pub others: usize,
}

/// How sure it is that the lines which a layout can read were meant in that layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Evidence {
    /// The lines are taken for plain pages.
    Unlikely,
    /// The user must say, if there are several and no other line. Otherwise they are plain pages.
    Faint,
    /// The user must say.
    Ambiguous,
    Likely,
    /// The layout is chosen even under a header that names a column of addresses.
    Sure,
}

impl<'a> Fitting<'a> {
    fn column(&self, index: usize) -> impl Iterator<Item = &'a str> + Clone {
        self.accesses.iter().filter_map(move |line| tokens(line).nth(index))
    }
}

/// The evidence in numbers that should be hex addresses: `short` or `hex` if they look so.
fn of_addresses<'a>(
    column: impl Iterator<Item = &'a str> + Clone,
    short: Evidence,
    hex: Evidence,
) -> Evidence {
    // A few wide numbers may lack a letter by chance.
    let is_wide = column.clone().all(|address| address.len() >= 8) && column.clone().count() < 20;
    match look(column) {
        Look::Ids => short,
        Look::Either if !is_wide => Evidence::Ambiguous,
        Look::Either | Look::HexAddresses => hex,
    }
}

/// A word of one letter or digit, in lower case.
#[inline]
fn letter(word: &str) -> Option<u8> {
    match word.as_bytes() {
        [letter] => Some(letter.to_ascii_lowercase()),
        _ => None,
    }
}

/// The words of a line in which brackets and commas part nothing.
fn words(line: &str) -> impl DoubleEndedIterator<Item = &str> + Clone {
    line.trim_matches('"').split_ascii_whitespace()
}

fn starts_with(word: &str, start: &str) -> bool {
    word.get(..start.len()).is_some_and(|head| head.eq_ignore_ascii_case(start))
}
