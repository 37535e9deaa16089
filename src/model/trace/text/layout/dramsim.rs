//! DRAMSim2: an address, a command and a cycle.

use super::{Entry, Evidence, Fitting, Layout, Unit, of_addresses};
use crate::model::page::Access;
use crate::model::trace::Format;
use crate::model::trace::sink::Span;
use crate::model::trace::text::tokens::{access, decimal, fields, hex, without_0x};

pub(super) const DRAMSIM: Layout = Layout {
    format: Format::Dramsim,
    expected: "a line of DRAMSim, like `0x3001A040 READ 12`",
    unit: Unit::Addresses,
    parse,
    evidence,
};

fn is_fetch(command: &str) -> bool {
    command.eq_ignore_ascii_case("IFETCH")
}

fn parse(line: &str) -> Option<Entry<'_>> {
    let [Some(address), Some(command), Some(cycle), None] = fields(line) else { return None };
    let spelled_out = access(command).filter(|_| command.len() > 1);
    let access = spelled_out.or_else(|| is_fetch(command).then_some(Access::Read))?;
    decimal(cycle).and(Some(Entry::Access(Span::at(hex(address)?, access))))
}

/// It could be a table of times or keys, operations and sizes.
fn evidence(lines: &Fitting) -> Evidence {
    if lines.column(1).any(is_fetch) || lines.column(0).all(|it| without_0x(it).is_some()) {
        return Evidence::Likely;
    }
    let has_cycles = lines.column(2).map(decimal).is_sorted()
        && lines.column(0).any(|address| decimal(address).is_none());
    let hex = if has_cycles { Evidence::Likely } else { Evidence::Ambiguous };
    of_addresses(lines.column(0), Evidence::Unlikely, hex)
}
