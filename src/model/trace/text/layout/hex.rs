//! A hex address, and R or W before or after it.

use super::{Entry, Evidence, Fitting, Layout, Unit, of_addresses};
use crate::model::page::Access;
use crate::model::trace::Format;
use crate::model::trace::sink::Span;
use crate::model::trace::text::tokens::{access, fields, hex, tokens};

pub(super) const HEX: Layout = Layout {
    format: Format::Hex,
    expected: "a hex address of up to 64 bits and R or W, like `0041f7a0 R`",
    unit: Unit::Addresses,
    parse,
    evidence,
};

/// Where the user has named the format, a line may leave out `R`.
pub(in crate::model::trace::text) const LOOSE_HEX: Layout = Layout { parse: parse_loosely, ..HEX };

fn marked(first: &str, second: &str) -> Option<Entry<'static>> {
    let span = |address, how| access(how).and_then(|how| Some(Span::at(hex(address)?, how)));
    span(first, second).or_else(|| span(second, first)).map(Entry::Access)
}

fn parse(line: &str) -> Option<Entry<'_>> {
    let [Some(first), Some(second), None] = fields(line) else { return None };
    marked(first, second)
}

fn parse_loosely(line: &str) -> Option<Entry<'_>> {
    match fields(line) {
        [Some(address), None, _] => Some(Entry::Access(Span::at(hex(address)?, Access::Read))),
        [Some(first), Some(second), None] => marked(first, second),
        _ => None,
    }
}

fn evidence(lines: &Fitting) -> Evidence {
    let words = lines.accesses.iter().flat_map(|line| tokens(line));
    of_addresses(words.filter(|word| access(word).is_none()), Evidence::Unlikely, Evidence::Sure)
}
