//! What the `view` tool of DynamoRIO's drmemtrace prints.

use super::{Entry, Evidence, Layout, Unit, starts_with, words};
use crate::model::page::Access;
use crate::model::trace::Format;
use crate::model::trace::sink::Span;
use crate::model::trace::text::tokens::{access, decimal, hex, is_digits, without_0x};

pub(super) const DRMEMTRACE: Layout = Layout {
    format: Format::Drmemtrace,
    expected: "a line of drmemtrace's view, like `9 4: 880 read 8 byte(s) @ 0x7ffc51a0be38`",
    unit: Unit::Addresses,
    parse,
    evidence: |_| Evidence::Sure,
};

/// How the kinds of record start that have an address, and yet are no reference.
const NO_REFERENCES: [&str; 4] = ["pref", "iflush", "dflush", "non-fetched"];

fn parse(line: &str) -> Option<Entry<'_>> {
    parse_record(line).or_else(|| is_frame(line).then_some(Entry::Nothing))
}

fn parse_record(line: &str) -> Option<Entry<'_>> {
    // `9: T880`, `9 4: 880` or `9 4: W0.T880`.
    let mut rest = words(line).skip_while(|word| is_digits(word));
    rest.next()?.strip_suffix(':').filter(|count| is_digits(count))?;
    let thread = rest.next().filter(|thread| thread.ends_with(|c: char| c.is_ascii_digit()))?;
    let kind = rest.next()?;
    let is_encoding = |word: &str| word.len().is_multiple_of(2) && hex(word).is_some();
    if kind.starts_with('<') && line.contains('>')
        || is_encoding(kind) && without_0x(kind).is_none() && rest.clone().all(is_encoding)
    {
        return Some(Entry::Nothing);
    }
    let [size, unit, at, address] = [(); 4].map(|()| rest.next());
    if !unit?.eq_ignore_ascii_case("byte(s)") || at? != "@" {
        return None;
    }
    let (start, length) = (hex(address?)?, decimal(size?)?.max(1));
    match access(kind).or_else(|| kind.eq_ignore_ascii_case("ifetch").then_some(Access::Read)) {
        Some(access) => Some(in_workload(Span { start, length, access }, thread)),
        None => NO_REFERENCES.iter().any(|it| starts_with(kind, it)).then_some(Entry::Nothing),
    }
}

/// Each workload has its own pages. Those of the first, which is often the only one, keep their
/// plain names.
fn in_workload(span: Span, thread: &str) -> Entry<'_> {
    match thread.split_once('.') {
        Some((workload, _)) if !workload.eq_ignore_ascii_case("W0") => {
            Entry::Owned(span, workload, None)
        }
        _ => Entry::Access(span),
    }
}

/// The head, a rule or the foot.
fn is_frame(line: &str) -> bool {
    let plain = words(line).collect::<Vec<_>>().join(" ").to_ascii_lowercase();
    let starts = ["output format:", "<record", "<--record", "view tool results:", "----"];
    starts.iter().any(|start| plain.starts_with(start))
        || plain.split_once(" : total ").is_some_and(|(count, _)| is_digits(count))
}
