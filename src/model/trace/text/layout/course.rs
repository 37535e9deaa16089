//! The traces of courses on operating systems and caches.

use super::lackey::{access_of, has_own_punctuation};
use super::{Entry, Evidence, Fitting, Layout, Unit, of_addresses};
use crate::model::trace::Format;
use crate::model::trace::sink::Span;
use crate::model::trace::text::tokens::{access, fields, hex, is_digits};

pub(in crate::model::trace::text) const COURSE: Layout = Layout {
    format: Format::Course,
    expected: "one of l, s, I, L, S and M, and a hex address, like `l 0x010a4c10`",
    unit: Unit::Addresses,
    parse,
    evidence: |lines| of_addresses(lines.column(1), Evidence::Faint, Evidence::Likely),
};

/// Processes come and go between lines of `START` and `STOP`.
pub(super) const PROCESSES: Layout = Layout {
    format: Format::Course,
    expected: "`START pid`, `STOP pid`, or a pid, r or w, a hex address and a value",
    unit: Unit::Addresses,
    parse: parse_with_process,
    evidence: evidence_of_processes,
};

fn parse(line: &str) -> Option<Entry<'_>> {
    let [Some(kind), Some(address), third, None] = fields(line) else { return None };
    let span = Span { access: access_of(kind)?, start: hex(address)?, length: 1 };
    match third {
        None => Some(Entry::Access(span)),
        Some(_) if has_own_punctuation(line) => None,
        Some(number) => hex(number).map(|_| Entry::Numbered(span, number)),
    }
}

fn parse_with_process(line: &str) -> Option<Entry<'_>> {
    match fields(line) {
        [Some(word), Some(pid), None, _, _] if is_digits(pid) => {
            let is_known = ["START", "STOP"].iter().any(|known| word.eq_ignore_ascii_case(known));
            is_known.then_some(Entry::Nothing)
        }
        [Some(pid), Some(how), Some(address), Some(value), None] if is_digits(pid) => {
            hex(value.trim_start_matches('-'))?;
            Some(Entry::Owned(Span::at(hex(address)?, access(how)?), pid, None))
        }
        _ => None,
    }
}

/// Without `START`, the first number may as well be a time.
fn evidence_of_processes(lines: &Fitting) -> Evidence {
    match lines.others {
        0 if lines.accesses.len() == 1 => Evidence::Unlikely,
        0 => of_addresses(lines.column(2), Evidence::Unlikely, Evidence::Ambiguous),
        _ => Evidence::Sure,
    }
}
