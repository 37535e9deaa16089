//! Valgrind's lackey: a letter, and `address,size`.

use super::{Entry, Evidence, Fitting, Layout, Unit, letter};
use crate::model::page::Access;
use crate::model::trace::Format;
use crate::model::trace::sink::Span;
use crate::model::trace::text::tokens::{Look, decimal, fields, hex, look};

pub(super) const LACKEY: Layout = Layout {
    format: Format::Lackey,
    expected: "a line of lackey, like ` L 1fff000fb4,8`",
    unit: Unit::Addresses,
    parse,
    evidence,
};

/// A fetch, a load, a store or a modify.
#[inline]
pub(super) fn access_of(kind: &str) -> Option<Access> {
    match letter(kind)? {
        b'i' | b'l' => Some(Access::Read),
        b's' | b'm' => Some(Access::Write),
        _ => None,
    }
}

/// Whether a blank follows the letter, and a comma the address.
pub(super) fn has_own_punctuation(line: &str) -> bool {
    let rest = line.trim_start_matches([' ', '\t', '"']).get(1..).unwrap_or_default();
    rest.starts_with([' ', '\t'])
        && rest.trim_start().split_once(',').is_some_and(|(address, _)| hex(address).is_some())
}

fn parse(line: &str) -> Option<Entry<'_>> {
    let entry = match fields(line) {
        [Some(kind), Some(address), Some(size), None] => parse_access(line, kind, address, size),
        [Some(kind), Some(address), None, _] if kind.eq_ignore_ascii_case("SB") => {
            hex(address).map(|_| Entry::Nothing)
        }
        _ => None,
    };
    entry.or_else(|| is_banner(line).then_some(Entry::Nothing))
}

#[inline]
fn parse_access(line: &str, kind: &str, address: &str, size: &str) -> Option<Entry<'static>> {
    let span =
        Span { access: access_of(kind)?, start: hex(address)?, length: decimal(size)?.max(1) };
    // With a small letter and no comma, the third field is no size.
    (kind.as_bytes()[0].is_ascii_uppercase() || has_own_punctuation(line))
        .then_some(Entry::Access(span))
}

/// Valgrind's own messages start with `==pid==` or `--pid--`.
fn is_banner(line: &str) -> bool {
    ["==", "--"].into_iter().any(|mark| {
        let pid = line.trim_start().strip_prefix(mark).and_then(|rest| rest.split_once(mark));
        pid.is_some_and(|(pid, _)| !pid.is_empty())
    })
}

fn evidence(lines: &Fitting) -> Evidence {
    // No access has size 0, so such a field is the third of a course trace.
    let has_no_size = |line: &&str| fields::<3>(line)[2] == Some("0") && !has_own_punctuation(line);
    match look(lines.column(1)) {
        _ if lines.accesses.iter().any(has_no_size) => Evidence::Unlikely,
        Look::Ids if !lines.accesses.iter().all(|line| has_own_punctuation(line)) => {
            Evidence::Faint
        }
        _ => Evidence::Sure,
    }
}
