//! Reads a file of one access a line, by its layout.

use super::fit::Fit;
use super::grammar::Grammar;
use super::layout::{Entry, Layout, Sample, Task, Unit};
use super::tokens::{hex, tokens};
use crate::model::trace::error::{Problem, Quoted};
use crate::model::trace::sink::{Sink, Span};
use crate::model::trace::{Column, Options};

pub(super) struct Accesses {
    layout: &'static Layout,
    /// Whether the number after an access is its process.
    has_processes: bool,
    /// Whether all processes and volumes share their pages.
    merges_spaces: bool,
    ignores_sizes: bool,
    /// Whether the numbers after accesses were 0, 1, and anything else.
    numbers_seen: [bool; 3],
    /// The thread of the samples that name no process.
    thread: Option<String>,
    shape: Option<Shape>,
}

/// How the first lines write their addresses. That shows whether the last line was cut off in the
/// middle of its address.
struct Shape {
    /// Whether something follows each.
    has_more: bool,
    /// The fewest digits, if enough lines agree on it; else 0.
    width: usize,
}

impl Shape {
    /// The last line is left out, since it may be the one that was cut.
    fn of(layout: &Layout, lines: &[&str]) -> Option<Self> {
        let (_, lines) = lines.split_last().filter(|(_, lines)| lines.len() >= 2)?;
        let addresses = Vec::from_iter(lines.iter().filter_map(|line| address_in(layout, line)));
        let width = addresses.iter().map(|&(width, _)| width).min()?;
        let is_known = addresses.len() >= 20 || addresses.iter().all(|it| it.0 == width);
        let has_more = addresses.iter().all(|&(_, has_more)| has_more);
        Some(Self { has_more, width: if is_known { width } else { 0 } })
    }
}

/// How wide a line's hex address is, and whether something follows it.
fn address_in(layout: &Layout, line: &str) -> Option<(usize, bool)> {
    let (Entry::Access(span)
    | Entry::Owned(span, ..)
    | Entry::Numbered(span, _)
    | Entry::Sample(Sample { span, .. })) = (layout.parse)(line)?
    else {
        return None;
    };
    let words = Vec::from_iter(tokens(line));
    let at = words.iter().rposition(|word| hex(word) == Some(span.start))?;
    (layout.unit == Unit::Addresses).then_some((words[at].len(), at + 1 < words.len()))
}

impl Accesses {
    pub fn new(fit: &Fit, options: &Options, sink: &mut Sink) -> Self {
        let Layout { format, unit, .. } = *fit.layout;
        sink.about.format = Some(format);
        sink.about.has_addresses = unit == Unit::Addresses;
        if unit != Unit::Blocks || options.page_size.is_some() {
            sink.take_addresses(options.bytes_per_page(), unit == Unit::Addresses);
        }
        Self {
            layout: fit.layout,
            has_processes: options.names_course_process(),
            merges_spaces: options.space_columns == Column::Ignored,
            ignores_sizes: options.size_column == Column::Ignored,
            numbers_seen: [false; 3],
            thread: None,
            shape: Shape::of(fit.layout, &fit.fitting.accesses),
        }
    }

    /// Notes what a sample says of the whole trace, and returns its process if it names one.
    fn process_of<'a>(
        &mut self,
        sample: &Sample<'a>,
        sink: &mut Sink,
    ) -> Result<Option<&'a str>, String> {
        sink.about.is_sampled |= sample.period > 1;
        match sample.task {
            Task::Process(pid) => Ok(Some(pid)),
            Task::Thread(thread) if !self.merges_spaces => {
                let first = self.thread.get_or_insert_with(|| thread.into());
                (first == thread).then_some(None).ok_or_else(|| {
                    format!(
                        "{first} and {thread} could be two processes, or threads of one; print \
                         the trace with `perf script -F +pid,+addr`, or add --space-column none \
                         if they share their pages"
                    )
                })
            }
            Task::Thread(_) | Task::Unnamed => Ok(None),
        }
    }
}

impl Grammar for Accesses {
    fn read(&mut self, _: u64, line: &str, sink: &mut Sink) -> Result<(), Problem> {
        let refuse = |why: &str| Err(format!("{} {why}", Quoted(line)).into());
        let (span, owner, part) = match (self.layout.parse)(line) {
            Some(Entry::Access(span)) if !self.has_processes => (span, None, None),
            Some(Entry::Access(_)) => return refuse("has no third field for --space-column"),
            Some(Entry::Owned(span, owner, part)) => (span, Some(owner), part),
            Some(Entry::Numbered(span, process)) if self.has_processes => {
                (span, Some(process), None)
            }
            Some(Entry::Numbered(span, number)) => {
                self.numbers_seen[["0", "1"].iter().position(|it| *it == number).unwrap_or(2)] =
                    true;
                (span, None, None)
            }
            Some(Entry::Sample(sample)) if sample.span.length > 0 => {
                (sample.span, self.process_of(&sample, sink)?, None)
            }
            Some(Entry::Sample(_) | Entry::Nothing) => return Ok(()),
            Some(Entry::Unusable(why)) => return refuse(why),
            None => {
                return refuse(&format!(
                    "is truncated or malformed; expected {}",
                    self.layout.expected
                ));
            }
        };
        let space = match owner.filter(|_| !self.merges_spaces) {
            Some(owner) => Some(sink.space([owner].into_iter().chain(part))?),
            None => None,
        };
        sink.push(if self.ignores_sizes { Span { length: 1, ..span } } else { span }, space)
    }

    fn finish(&self, unended: Option<(u64, &str)>) -> Result<(), Problem> {
        if let Some(((number, line), shape)) = unended.zip(self.shape.as_ref())
            && let Some((width, false)) = address_in(self.layout, line)
            && (shape.has_more || width < shape.width)
        {
            let remedy = "remove it, or end it with a line break if it is whole";
            return Err(Problem::at(number, format!("{} looks truncated; {remedy}", Quoted(line))));
        }
        if self.numbers_seen == [true, true, false] && !self.merges_spaces {
            return Err(Problem::new(
                "the third field is always 0 or 1, and could be a process; add --space-column 3 if \
                 it is, or --space-column none to ignore it",
            ));
        }
        Ok(())
    }
}
