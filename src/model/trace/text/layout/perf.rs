//! What `perf script` prints of loads, stores and page faults.

use super::{Entry, Evidence, Layout, Sample, Task, Unit, starts_with, words};
use crate::model::page::Access;
use crate::model::trace::Format;
use crate::model::trace::sink::Span;
use crate::model::trace::text::tokens::{decimal, hex, is_digits};

pub(super) const PERF: Layout = Layout {
    format: Format::Perf,
    expected: "a sample of mem-loads, mem-stores or page-faults, from `perf script -F +addr`",
    unit: Unit::Addresses,
    parse,
    evidence: |_| Evidence::Sure,
};

const EVENTS: [(&str, Access); 6] = [
    ("mem-stores", Access::Write),
    ("mem-loads", Access::Read),
    ("page-faults", Access::Read),
    ("minor-faults", Access::Read),
    ("major-faults", Access::Read),
    ("faults", Access::Read),
];

const NO_ADDRESS: &str = "has no address of data, at most the instruction's; record with `perf \
    record -d`, and print with `perf script -F +addr`";

/// `page-faults:u:` or `cpu/mem-loads,ldlat=30/P:`.
fn access_of(word: &str) -> Option<Access> {
    let of_part = |part| EVENTS.iter().find(|(name, _)| starts_with(part, name));
    word.strip_suffix(':')?.split('/').find_map(of_part).map(|&(_, access)| access)
}

/// A symbol may be called `add`.
fn is_number(word: &str) -> bool {
    hex(word).is_some() && word.contains(|c: char| c.is_ascii_digit())
}

fn parse(line: &str) -> Option<Entry<'_>> {
    let mut rest = words(line);
    let event = rest.by_ref().enumerate().find_map(|(at, word)| Some((at, access_of(word)?)));
    let Some((before, access)) = event else {
        return is_caller(line).then_some(Entry::Nothing);
    };
    let Some(address) = rest.next() else { return Some(Entry::Unusable(NO_ADDRESS)) };
    let start = hex(address)?;
    // The instruction's address comes last, before one `symbol (object)`.
    if rest.clone().next_back().is_some_and(|last| last.ends_with(')')) && !rest.any(is_number) {
        return Some(Entry::Unusable(NO_ADDRESS));
    }
    let span = Span { start, length: u64::from(start != 0), access };
    let (task, period) = task_and_period(&Vec::from_iter(words(line).take(before)));
    Some(Entry::Sample(Sample { span, task, period }))
}

/// Reads `command pid/tid [cpu] time: period` from its end. Each field may be missing, and the
/// command may hold anything.
fn task_and_period<'a>(fields: &[&'a str]) -> (Task<'a>, u64) {
    let is_cpu_or_time = |word: &str| word.starts_with('[') || word.ends_with(':');
    let task = |word: &'a str| match word.split_once('/') {
        Some((pid, tid)) if is_digits(pid) && is_digits(tid) => Some(Task::Process(pid)),
        _ => is_digits(word).then_some(Task::Thread(word)),
    };
    let period = match *fields {
        [.., before, last] if is_cpu_or_time(before) || task(before).is_some() => decimal(last),
        _ => None,
    };
    let mut rest = fields.iter().copied().rev().skip(usize::from(period.is_some()));
    let task = rest.find(|word| !is_cpu_or_time(word)).and_then(task);
    (task.unwrap_or(Task::Unnamed), period.unwrap_or(1))
}

/// A line of a call chain, as `perf record -g` adds them.
fn is_caller(line: &str) -> bool {
    line.starts_with([' ', '\t'])
        && words(line).next().and_then(hex).is_some()
        && line.trim_end().ends_with(')')
        && !words(line).any(|word| word.ends_with(':'))
}
