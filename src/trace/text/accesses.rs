//! Reads a file of one access a line, by its layout.

use super::fit::Fit;
use super::grammar::Grammar;
use super::layout::{Entry, Layout, Unit};
use super::tokens::{hex, tokens};
use crate::trace::Options;
use crate::trace::error::{Problem, Quoted};
use crate::trace::sink::Sink;

pub(super) struct Accesses {
    layout: &'static Layout,
    /// Whether the number after an access is its process.
    has_processes: bool,
    /// Whether such numbers were 0, 1, and anything else.
    numbers_seen: [bool; 3],
    shape: Option<Shape>,
}

/// How the first lines write their addresses, which shows whether the last was cut within its own.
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
    let (Entry::Access(span) | Entry::Owned(span, ..) | Entry::Numbered(span, _)) =
        (layout.parse)(line)?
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
            numbers_seen: [false; 3],
            shape: Shape::of(fit.layout, &fit.fitting.accesses),
        }
    }
}

impl Grammar for Accesses {
    fn read(&mut self, _: u64, line: &str, sink: &mut Sink) -> Result<(), Problem> {
        let refuse = |why: &str| Err(format!("{} {why}", Quoted(line)).into());
        let (span, space) = match (self.layout.parse)(line) {
            Some(Entry::Access(span)) if !self.has_processes => (span, None),
            Some(Entry::Access(_)) => return refuse("has no third field for --space-column"),
            Some(Entry::Owned(span, owner, part)) => {
                (span, Some(sink.space([owner].into_iter().chain(part))?))
            }
            Some(Entry::Numbered(span, process)) if self.has_processes => {
                (span, Some(sink.space([process])?))
            }
            Some(Entry::Numbered(span, number)) => {
                self.numbers_seen[["0", "1"].iter().position(|it| *it == number).unwrap_or(2)] =
                    true;
                (span, None)
            }
            Some(Entry::Nothing) => return Ok(()),
            Some(Entry::Unusable(why)) => return refuse(why),
            None => {
                return refuse(&format!(
                    "is truncated or malformed; expected {}",
                    self.layout.expected
                ));
            }
        };
        sink.push(span, space)
    }

    fn finish(&mut self, unended: Option<(u64, &str)>, sink: &mut Sink) -> Result<(), Problem> {
        if self.numbers_seen == [true, true, false] {
            sink.warn(Problem::new(
                "the third field is always 0 or 1, and is ignored; if it is a process, add \
                 --space-column 3",
            ));
        }
        if let Some(((number, line), shape)) = unended.zip(self.shape.as_ref())
            && let Some((width, false)) = address_in(self.layout, line)
            && (shape.has_more || width < shape.width)
        {
            let doubt = format!("{} looks truncated, and is counted as it stands", Quoted(line));
            sink.warn(Problem::at(number, doubt));
        }
        Ok(())
    }
}
