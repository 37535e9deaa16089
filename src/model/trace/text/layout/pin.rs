//! Pin's pinatrace: the instruction, R or W, and the address.

use super::{Entry, Evidence, Layout, Unit};
use crate::model::trace::Format;
use crate::model::trace::sink::Span;
use crate::model::trace::text::tokens::{access, fields, hex};

pub(super) const PIN: Layout = Layout {
    format: Format::Pin,
    expected: "a line of Pin, like `0x400554: W 0x7fffc717782c`",
    unit: Unit::Addresses,
    parse,
    evidence: |_| Evidence::Sure,
};

/// Pin's larger tool adds the size and the value.
fn parse(line: &str) -> Option<Entry<'_>> {
    let [Some(instruction), Some(how), Some(address)] = fields(line) else { return None };
    hex(instruction.strip_suffix(':')?)?;
    // C prints a null pointer as `(nil)`.
    let address = hex(address).or_else(|| address.eq_ignore_ascii_case("nil").then_some(0))?;
    Some(Entry::Access(Span::at(address, access(how)?)))
}
