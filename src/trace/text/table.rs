//! CSV and its kin: a request a row, with the page in one column.

use super::cells::Cells;
use super::grammar::Grammar;
use super::names::Meaning;
use super::tokens::{decimal, hex, is_digits, parse_id};
use crate::page::Access;
use crate::trace::MAX_LINE;
use crate::trace::error::{Problem, Quoted};
use crate::trace::numbering::Id;
use crate::trace::sink::{Sink, Span};

pub(super) struct Table {
    pub cells: Cells,
    /// The fewest and the most fields of a row.
    pub width: usize,
    pub widest: usize,
    pub page: PageColumn,
    pub access: Option<AccessColumn>,
    pub size: Option<usize>,
    pub spaces: Vec<usize>,
    /// A column that may name spaces, though no flag says so.
    pub owner: Option<OwnerColumn>,
    /// Where the row starts, while a line break inside quotes keeps it open.
    pub open_since: Option<u64>,
}

pub(super) struct PageColumn {
    pub index: usize,
    pub name: Option<String>,
    pub is_hex: bool,
    pub is_numeric: bool,
    /// How many bytes it counts in, if it holds no ids.
    pub unit: Option<u64>,
}

pub(super) struct AccessColumn {
    pub index: usize,
    pub meaning: Meaning,
    /// Whether another word is a read and gets one warning, rather than an error.
    pub is_guessed: bool,
    pub has_warned: bool,
}

pub(super) struct OwnerColumn {
    pub index: usize,
    pub name: String,
    pub first: String,
}

impl PageColumn {
    fn id<'a>(&self, field: &'a str) -> Result<Id<'a>, String> {
        let id = match field {
            "" => {
                return Err(format!(
                    "column {} is empty; fill it or remove the row",
                    self.index + 1
                ));
            }
            _ if self.is_hex => hex(field).map_or(Id::Word(field), Id::Number),
            _ => match decimal(field).or_else(|| ungrouped(field).filter(|_| self.is_numeric)) {
                Some(number) => Id::Number(number),
                None => parse_id(field)?,
            },
        };
        match id {
            Id::Number(_) => Ok(id),
            Id::Word(_) if self.unit.is_some() => Err(format!("{} is no address", Quoted(field))),
            Id::Word(_) if self.is_numeric && hex(field).is_none() && !is_digits(field) => {
                Err(format!("{} is no plain number, unlike the rest of its column", Quoted(field)))
            }
            Id::Word(_) => Ok(id),
        }
    }
}

impl AccessColumn {
    fn of(&mut self, field: &str, line: u64, sink: &mut Sink) -> Result<Access, String> {
        if let Some(access) = (self.meaning)(field) {
            return Ok(access);
        }
        let cause = format!("{} is neither R nor W", Quoted(field));
        if !self.is_guessed {
            return Err(cause);
        }
        if !std::mem::replace(&mut self.has_warned, true) {
            sink.warn(Problem::at(line, cause + ", and counts as a read"));
        }
        Ok(Access::Read)
    }
}

/// `1,234` or `1 234`, in a cell of its own.
fn ungrouped(field: &str) -> Option<u64> {
    let (first, rest) = field.split_once([',', ' ', '\''])?;
    let mut groups = rest.split([',', ' ', '\'']);
    let is_grouped = first.len() <= 3 && groups.all(|group| group.len() == 3);
    decimal(&field.replace([',', ' ', '\''], "")).filter(|_| is_grouped)
}

fn size(field: &str) -> Result<u64, String> {
    match ungrouped(field).map(Id::Number).or_else(|| parse_id(field).ok()) {
        Some(Id::Number(size)) => Ok(size),
        _ => Err(format!("{} is no size; write a whole number of bytes", Quoted(field))),
    }
}

impl Table {
    fn read_row(&mut self, number: u64, line: &str, sink: &mut Sink) -> Result<(), Problem> {
        let cells = &self.cells;
        let found = cells.len();
        if found < self.width || (self.widest..found).any(|at| !cells.get(at).is_empty()) {
            let (row, needed) = (Quoted(line), self.width);
            return Err(
                format!("{row} is truncated or malformed: {found} fields, not {needed}").into()
            );
        }
        let page = cells.get(self.page.index);
        if self.page.name.as_deref() == Some(page) {
            return Err(Problem::new("the header comes again; remove it"));
        }
        let access = match &mut self.access {
            Some(column) => column.of(cells.get(column.index), number, sink)?,
            None => Access::Read,
        };
        if let Some(owner) = self.owner.take_if(|owner| cells.get(owner.index) != owner.first) {
            let doubt = format!(
                "{} has several values, whose pages are merged; to keep them apart, add \
                 --space-column {}",
                Quoted(&owner.name),
                if owner.name.chars().all(char::is_alphanumeric) {
                    owner.name.clone()
                } else {
                    (owner.index + 1).to_string()
                }
            );
            sink.warn(Problem::at(number, doubt));
        }
        let space = match self.spaces.is_empty() {
            true => None,
            false => Some(sink.space(self.spaces.iter().map(|&at| cells.get(at)))?),
        };
        match (self.page.id(page)?, space) {
            (Id::Number(start), _) => {
                let start = start.checked_mul(self.page.unit.unwrap_or(1));
                let start =
                    start.ok_or_else(|| Problem::new("the block lies past the last address"))?;
                let length = self.size.map_or(Ok(1), |at| size(cells.get(at)))?;
                return sink.push(Span { start, length, access }, space);
            }
            (Id::Word(word), Some(space)) => {
                sink.pages.push(Id::Word(&sink.spaces.pack_word(space, word)), access);
            }
            (word, None) => sink.pages.push(word, access),
        }
        Ok(())
    }
}

impl Grammar for Table {
    fn read(&mut self, number: u64, line: &str, sink: &mut Sink) -> Result<(), Problem> {
        let start = self.open_since.take().unwrap_or(number);
        if self.cells.feed(line) {
            return self.read_row(number, line, sink);
        }
        self.open_since = Some(start);
        match self.cells.bytes() > MAX_LINE {
            true => self.finish(None, sink),
            false => Ok(()),
        }
    }

    fn is_within_quotes(&self) -> bool {
        self.open_since.is_some()
    }

    fn finish(&mut self, _: Option<(u64, &str)>, _: &mut Sink) -> Result<(), Problem> {
        self.open_since.map_or(Ok(()), |line| Err(Problem::at(line, "a quote is never closed")))
    }
}
