//! Dinero IV's two text formats. In both, what follows the fields is a remark.

use super::{Entry, Evidence, Fitting, Layout, Unit, letter, of_addresses};
use crate::model::page::Access;
use crate::model::trace::Format;
use crate::model::trace::sink::Span;
use crate::model::trace::text::tokens::{Look, access, fields, hex, look, tokens};

pub(super) const DINERO: Layout = Layout {
    format: Format::Dinero,
    expected: "a Dinero label from 0 to 3 and a hex address, like `2 408ed4`",
    unit: Unit::Addresses,
    parse,
    evidence,
};

pub(super) const EXTENDED: Layout = Layout {
    format: Format::Dinero,
    expected: "a Dinero label r, w, i or m, a hex address and a hex size, like `r 408ed4 4`",
    unit: Unit::Addresses,
    parse: parse_extended,
    evidence: evidence_of_extended,
};

fn parse(line: &str) -> Option<Entry<'_>> {
    let [Some(label), Some(address)] = fields(line) else { return None };
    let access = match letter(label)? {
        b'0' | b'2' | b'3' => Access::Read,
        b'1' => Access::Write,
        _ => return None,
    };
    Some(Entry::Access(Span::at(hex(address)?, access)))
}

fn parse_extended(line: &str) -> Option<Entry<'_>> {
    let [Some(label), Some(address), Some(size)] = fields(line) else { return None };
    let access = match letter(label)? {
        // `m` is miscellaneous, not modify.
        b'r' | b'i' | b'm' => Access::Read,
        b'w' => Access::Write,
        _ => return None,
    };
    Some(Entry::Access(Span { start: hex(address)?, length: hex(size)?.max(1), access }))
}

/// Remarks let a wrapped string or a table pass for Dinero, so they must look like remarks.
fn evidence(lines: &Fitting) -> Evidence {
    let all = &lines.accesses;
    let is_worded = |line: &&str| tokens(line).skip(2).any(|word| hex(word).is_none());
    let is_row = |line: &&str| {
        let [_, _, third] = fields(line);
        third.and_then(access).is_some() || is_worded(line) && !line.trim().contains([' ', '\t'])
    };
    let plain = all.iter().filter(|line| !is_worded(line) && tokens(line).count() <= 3).count();
    let has_remarks = all.len() > 1 && all.iter().any(is_worded) || all.len() > 2 && plain > 0;
    match of_addresses(lines.column(1), Evidence::Unlikely, Evidence::Sure) {
        Evidence::Unlikely => Evidence::Unlikely,
        Evidence::Ambiguous if tokens(all[0]).count() > 2 && !has_remarks => Evidence::Faint,
        Evidence::Ambiguous
            if !all.iter().any(is_worded) && lines.column(2).count() * 2 > all.len() =>
        {
            Evidence::Faint
        }
        evidence if plain * 2 >= all.len() => evidence,
        _ if all.iter().all(is_row) => Evidence::Ambiguous,
        _ if !has_remarks => Evidence::Faint,
        _ if look(lines.column(1)) == Look::HexAddresses => Evidence::Likely,
        _ => Evidence::Ambiguous,
    }
}

fn evidence_of_extended(lines: &Fitting) -> Evidence {
    match of_addresses(lines.column(1), Evidence::Faint, Evidence::Likely) {
        // One line of many words is a typed string.
        _ if lines.accesses.len() == 1 && lines.column(3).count() == 1 => Evidence::Faint,
        // A third field like this is more likely the value that was read or written.
        Evidence::Likely if lines.column(2).filter_map(hex).any(|size| size > 0x1000) => {
            Evidence::Ambiguous
        }
        evidence => evidence,
    }
}
