//! CSV and its kin: a reference a row, with the page in one column.

use std::borrow::Cow;

use super::Grammar;
use super::tokens::{access, decimal, hex, is_digits, parse_id};
use crate::page::Access;
use crate::trace::MAX_LINE;
use crate::trace::error::{Problem, Quoted};
use crate::trace::numbering::Id;
use crate::trace::reader::Sink;

/// The fields of a row, trimmed and unquoted; `None` if a quote is left open.
pub(super) fn fields(row: &str, delimiter: u8) -> Option<Vec<&str>> {
    let delimiter = char::from(delimiter);
    let is_padding = |c| c == ' ' || c == '\t' && delimiter != '\t';
    let (mut fields, mut rest) = (Vec::new(), row.trim_end_matches(is_padding));
    loop {
        rest = rest.trim_start_matches(is_padding);
        let mut quoted = 0;
        while rest[quoted..].starts_with('"') {
            quoted += rest[quoted + 1..].find('"')? + 2;
        }
        let end = rest[quoted..].find(delimiter).map(|at| quoted + at);
        let field = rest[..end.unwrap_or(rest.len())].trim();
        fields.push(
            field.strip_prefix('"').and_then(|f| f.strip_suffix('"')).unwrap_or(field).trim(),
        );
        let Some(end) = end else { return Some(fields) };
        rest = &rest[end + 1..];
    }
}

pub(super) type Meaning = fn(&str) -> Option<Access>;

/// Besides R and W: the SCSI opcodes, and the verbs of key-value stores.
pub(super) fn operation(field: &str) -> Option<Access> {
    access(field).or_else(|| match &*field.to_ascii_lowercase() {
        "08" | "28" | "88" | "a8" | "get" | "gets" | "load" | "l" | "i" => Some(Access::Read),
        "0a" | "2a" | "8a" | "aa" | "set" | "put" | "store" | "s" | "m" => Some(Access::Write),
        "add" | "replace" | "cas" | "append" | "prepend" | "incr" | "decr" | "delete" => {
            Some(Access::Write)
        }
        _ => None,
    })
}

pub(super) fn write_flag(field: &str) -> Option<Access> {
    match &*field.to_ascii_lowercase() {
        "0" | "false" | "no" => Some(Access::Read),
        "1" | "true" | "yes" => Some(Access::Write),
        _ => access(field),
    }
}

pub(super) struct Table {
    pub delimiter: u8,
    /// The fewest and the most fields of a row.
    pub width: usize,
    pub widest: usize,
    pub page: usize,
    pub name: Option<String>,
    pub access: Option<(usize, Meaning)>,
    pub is_hex: bool,
    pub is_numeric: bool,
    pub page_size: Option<u64>,
    /// A row with a line break inside quotes, and the line where it starts.
    pub open_row: Option<(u64, String)>,
}

impl Table {
    fn id<'a>(&self, field: &'a str) -> Result<Id<'a>, String> {
        let id = match field {
            "" => {
                return Err(format!(
                    "column {} is empty; fill it or remove the row",
                    self.page + 1
                ));
            }
            _ if self.is_hex => hex(field).map_or(Id::Word(field), Id::Number),
            _ => match ungrouped(field).filter(|_| self.is_numeric) {
                Some(number) => Id::Number(number),
                None => parse_id(field)?,
            },
        };
        let is_remark = self.is_numeric && hex(field).is_none() && !is_digits(field);
        match (id, self.page_size) {
            (Id::Number(address), Some(size)) => Ok(Id::Number(address / size)),
            (Id::Word(_), Some(_)) => Err(format!("{} is no address", Quoted(field))),
            (Id::Word(_), None) if is_remark => {
                Err(format!("{} is no plain number, unlike the rest of its column", Quoted(field)))
            }
            _ => Ok(id),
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

impl Grammar for Table {
    fn read(&mut self, number: u64, line: &str, sink: &mut Sink) -> Result<(), String> {
        let (start, row) = match self.open_row.take() {
            Some((start, row)) if row.len() > MAX_LINE => {
                return Err(format!("a quote on line {start} is never closed"));
            }
            Some((start, row)) if line.matches('"').count().is_multiple_of(2) => {
                self.open_row = Some((start, row + "\n" + line));
                return Ok(());
            }
            Some((start, row)) => (start, Cow::Owned(row + "\n" + line)),
            None => (number, Cow::Borrowed(line)),
        };
        let Some(fields) = fields(&row, self.delimiter) else {
            self.open_row = Some((start, row.into_owned()));
            return Ok(());
        };
        let needed = self.width.max(self.page + 1).max(self.access.map_or(0, |(at, _)| at + 1));
        if fields.len() < needed || fields.iter().skip(self.widest).any(|field| !field.is_empty()) {
            let (row, found) = (Quoted(&row), fields.len());
            return Err(format!("{row} is truncated or malformed: {found} fields, not {needed}"));
        }
        if self.name.as_deref() == Some(fields[self.page]) {
            return Err("the header comes again; remove it".into());
        }
        let access = self.access.map_or(Ok(Access::Read), |(at, meaning)| {
            meaning(fields[at]).ok_or_else(|| format!("{} is neither R nor W", Quoted(fields[at])))
        })?;
        sink.pages.push(self.id(fields[self.page])?, access);
        Ok(())
    }

    fn finish(&mut self) -> Result<(), Problem> {
        self.open_row
            .take()
            .map_or(Ok(()), |(line, _)| Err(Problem::at(line, "a quote is never closed")))
    }
}
