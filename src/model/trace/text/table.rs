//! CSV and its kin: a request a row, with the page in one column.

use super::cells::Cells;
use super::grammar::Grammar;
use super::names::Meaning;
use super::tokens::{decimal, hex, is_digits, parse_id};
use crate::model::page::Access;
use crate::model::trace::error::{Problem, Quoted};
use crate::model::trace::numbering::Id;
use crate::model::trace::sink::{Sink, Span, too_many_pages};
use crate::model::trace::{MAX_LINE, MAX_RUN};

/// A disk reads and writes whole sectors of this many bytes.
const SECTOR: u64 = 512;

pub(super) struct Table {
    pub cells: Cells,
    /// The fewest and the most fields of a row.
    pub width: usize,
    pub widest: usize,
    pub page: PageColumn,
    pub access: Option<AccessColumn>,
    pub size: Option<SizeColumn>,
    pub spaces: Vec<usize>,
    /// The column that says how often a row occurs.
    pub repeats: Option<usize>,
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
}

pub(super) struct SizeColumn {
    pub index: usize,
    /// How many bytes it counts in, if the user has said so.
    pub unit: Option<u64>,
    /// The size of a block, if the pages' column counts blocks.
    pub block_size: Option<u64>,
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
            Id::Word(_) if self.is_numeric && hex(field).is_none() && !is_digits(field) => Err(
                format!("{} is not a plain number, unlike the rest of its column", Quoted(field)),
            ),
            Id::Word(_) => Ok(id),
        }
    }
}

impl AccessColumn {
    fn of(&self, field: &str) -> Result<Access, String> {
        (self.meaning)(field).ok_or_else(|| {
            format!(
                "{} is neither R nor W; correct it, or add --write-column none to count every row \
                 as a read",
                Quoted(field)
            )
        })
    }
}

impl SizeColumn {
    fn bytes(&self, field: &str) -> Result<u64, String> {
        let size = whole_number(field, "size")?;
        match (self.unit, self.block_size) {
            (Some(unit), _) => {
                size.checked_mul(unit).ok_or_else(|| format!("the size {size} is too large"))
            }
            (None, Some(block @ 2..)) if !size.is_multiple_of(SECTOR) => Err(format!(
                "the size {size} is not a multiple of {SECTOR}, and could count blocks or bytes; add \
                 --size-unit {block} for blocks, or --size-unit 1 for bytes"
            )),
            (None, _) => Ok(size),
        }
    }
}

/// `1,234` or `1 234`, in a cell of its own.
fn ungrouped(field: &str) -> Option<u64> {
    let (first, rest) = field.split_once([',', ' ', '\''])?;
    let mut groups = rest.split([',', ' ', '\'']);
    let is_grouped = first.len() <= 3 && groups.all(|group| group.len() == 3);
    decimal(&field.replace([',', ' ', '\''], "")).filter(|_| is_grouped)
}

fn whole_number(field: &str, what: &str) -> Result<u64, String> {
    match ungrouped(field).map(Id::Number).or_else(|| parse_id(field).ok()) {
        Some(Id::Number(number)) => Ok(number),
        _ => Err(format!("{} is no {what}; write a whole number", Quoted(field))),
    }
}

impl Table {
    fn read_row(&self, line: &str, sink: &mut Sink) -> Result<(), Problem> {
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
        let access =
            self.access.as_ref().map_or(Ok(Access::Read), |it| it.of(cells.get(it.index)))?;
        let length = self.size.as_ref().map_or(Ok(1), |it| it.bytes(cells.get(it.index)))?;
        let repeats = self.repeats.map_or(Ok(1), |at| whole_number(cells.get(at), "count"))?;
        let pages = sink.about.addressing.map_or(1, |it| length.div_ceil(it.page_size));
        if repeats.saturating_mul(pages.max(1)) > MAX_RUN {
            return Err(too_many_pages());
        }
        if let Some(&at) = self.spaces.iter().find(|&&at| cells.get(at).is_empty()) {
            return Err(Problem::new(format!(
                "column {} is empty, and should say whose page this is; fill it, or add \
                 --space-column none if all rows share their pages",
                at + 1
            )));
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
                (0..repeats).try_for_each(|_| sink.push(Span { start, length, access }, space))?;
            }
            (Id::Word(word), space) => {
                let packed = space.map(|space| sink.spaces.pack_word(space, word));
                let id = Id::Word(packed.as_deref().unwrap_or(word));
                (0..repeats).for_each(|_| sink.pages.push(id, access));
            }
        }
        Ok(())
    }
}

impl Grammar for Table {
    fn read(&mut self, number: u64, line: &str, sink: &mut Sink) -> Result<(), Problem> {
        let start = self.open_since.take().unwrap_or(number);
        if self.cells.feed(line) {
            return self.read_row(line, sink);
        }
        self.open_since = Some(start);
        match self.cells.bytes() > MAX_LINE {
            true => self.finish(None),
            false => Ok(()),
        }
    }

    fn is_within_quotes(&self) -> bool {
        self.open_since.is_some()
    }

    fn finish(&self, _: Option<(u64, &str)>) -> Result<(), Problem> {
        self.open_since.map_or(Ok(()), |line| Err(Problem::at(line, "a quote is never closed")))
    }
}
