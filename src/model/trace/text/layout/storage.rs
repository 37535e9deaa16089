//! Requests to disks: the traces of the ARC paper, of MSR Cambridge and of the SPC.

use super::{Entry, Evidence, Fitting, Layout, Unit};
use crate::model::page::Access;
use crate::model::trace::Format;
use crate::model::trace::sink::Span;
use crate::model::trace::text::tokens::{access, decimal, fields, is_digits, tokens};

const SECTOR: u64 = 512;

pub(super) const ARC: Layout = Layout {
    format: Format::Arc,
    expected: "a line of an ARC trace: first block, count from 1, and two more numbers",
    unit: Unit::Blocks,
    parse: parse_arc,
    evidence: evidence_of_arc,
};

pub(super) const MSR: Layout = Layout {
    format: Format::Msr,
    expected: "a line of MSR: time, host, disk, Read or Write, offset, size and latency",
    unit: Unit::Offsets,
    parse: parse_msr,
    evidence: evidence_of_msr,
};

pub(super) const SPC: Layout = Layout {
    format: Format::Spc,
    expected: "a line of SPC: unit, block, size, r or w, and time",
    unit: Unit::Offsets,
    parse: parse_spc,
    evidence: evidence_of_spc,
};

fn parse_arc(line: &str) -> Option<Entry<'_>> {
    let [Some(start), Some(count), Some(ignored), Some(request), None] = fields(line) else {
        return None;
    };
    let length = decimal(ignored).and(decimal(request)).and(decimal(count)).filter(|&n| n > 0)?;
    Some(Entry::Access(Span { start: decimal(start)?, length, access: Access::Read }))
}

/// Four numbers a line could be a wrapped string, but ARC's last column counts the requests.
fn evidence_of_arc(lines: &Fitting) -> Evidence {
    let rows: Vec<Vec<u64>> =
        lines.accesses.iter().map(|line| tokens(line).filter_map(decimal).collect()).collect();
    let steps =
        rows.windows(2).filter(|pair| pair[0][3].checked_add(1) == Some(pair[1][3])).count();
    let counts_up = steps > 0 && steps * 10 >= (rows.len() - 1) * 6;
    let has_small_third = rows.iter().all(|row| row[2] <= 3);
    let is_from_start = rows[0][3] == 0 && rows[0][2] == 0;
    let is_arc = counts_up && has_small_third && (is_from_start || rows.len() >= 5)
        || rows.iter().all(|row| row[2..] == [0, 0]) && (rows.len() > 2 || rows[0][0] > 99);
    if is_arc { Evidence::Sure } else { Evidence::Unlikely }
}

/// A data frame may have saved it as `512.0`.
fn whole(word: &str) -> Option<u64> {
    decimal(word.strip_suffix(".0").unwrap_or(word))
}

fn is_time(word: &str) -> bool {
    is_digits(word) || word.parse::<f64>().is_ok_and(f64::is_finite)
}

fn parse_msr(line: &str) -> Option<Entry<'_>> {
    let words: [_; 9] = fields(line);
    // A spreadsheet may have saved the time as `1,28E+17`.
    let is_split = words[1].is_some_and(|word| word.contains('+') && is_time(word));
    let [
        Some(time),
        Some(host),
        Some(disk),
        Some(how),
        Some(offset),
        Some(size),
        Some(latency),
        None,
        ..,
    ] = words[usize::from(is_split)..]
    else {
        return None;
    };
    let span = Span { start: whole(offset)?, length: whole(size)?, access: access(how)? };
    let is_valid = is_time(time) && whole(disk).is_some() && is_time(latency);
    is_valid.then_some(Entry::Owned(span, host, Some(disk)))
}

fn evidence_of_msr(lines: &Fitting) -> Evidence {
    let is_spelled_out = |line: &&str| tokens(line).any(|it| it.len() > 1 && access(it).is_some());
    match lines.accesses.iter().all(is_spelled_out) {
        true if lines.column(1).all(|host| !is_digits(host)) => Evidence::Likely,
        _ if lines.accesses.len() > 1 => Evidence::Ambiguous,
        _ => Evidence::Unlikely,
    }
}

/// A record may have more fields after its time.
fn parse_spc(line: &str) -> Option<Entry<'_>> {
    let [Some(unit), Some(block), Some(size), Some(how), Some(time)] = fields(line) else {
        return None;
    };
    let start = whole(block)?.checked_mul(SECTOR)?;
    let span = Span { start, length: whole(size)?, access: access(how)? };
    (whole(unit).is_some() && is_time(time)).then_some(Entry::Owned(span, unit, None))
}

/// In another table of this shape the first column is the time, and the sizes are anything.
fn evidence_of_spc(lines: &Fitting) -> Evidence {
    let numbers = |column| lines.column(column).filter_map(whole);
    let counts_up = lines.accesses.len() >= 8 && numbers(0).is_sorted_by(|a, b| a < b);
    let has_units = numbers(0).all(|unit| unit < 1 << 16) && !counts_up;
    let has_sectors = numbers(2).all(|size| size.is_multiple_of(SECTOR));
    match has_units && (has_sectors || lines.column(4).any(|time| time.contains('.'))) {
        true => Evidence::Likely,
        false if lines.accesses.len() > 1 => Evidence::Ambiguous,
        false => Evidence::Unlikely,
    }
}
