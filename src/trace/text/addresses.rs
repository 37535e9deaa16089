//! The formats with one access a line: hex, Dinero, Pin, lackey and ARC.

use super::Grammar;
use super::tokens::{access, decimal, hex, tokens};
use crate::page::Access;
use crate::trace::MAX_RUN;
use crate::trace::error::Quoted;
use crate::trace::reader::Sink;

/// An access to `length` bytes or blocks.
#[derive(Clone, Copy)]
pub(super) struct Span {
    start: u64,
    length: u64,
    access: Access,
}

impl Span {
    fn at(start: u64, access: Access) -> Self {
        Self { start, length: 1, access }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    Hex,
    /// Hex, where a line may leave out `R`.
    LooseHex,
    Dinero,
    Pin,
    Lackey,
    Arc,
}

impl Layout {
    pub fn parse(self, line: &str) -> Option<Span> {
        let mut rest = tokens(line);
        let fields: [Option<&str>; 5] = std::array::from_fn(|_| rest.next());
        match (self, fields) {
            (Self::LooseHex, [Some(address), None, ..]) => {
                Some(Span::at(hex(address)?, Access::Read))
            }
            (Self::Hex | Self::LooseHex, [Some(first), Some(second), None, ..]) => {
                let span = |address, how| Some(Span::at(hex(address)?, access(how)?));
                span(first, second).or_else(|| span(second, first))
            }
            (Self::Dinero, [Some(label), Some(address), size, None, _]) => {
                let access = match label {
                    "0" | "2" | "3" => Access::Read,
                    "1" => Access::Write,
                    _ => return None,
                };
                size.map_or(Some(0), hex).and(Some(Span::at(hex(address)?, access)))
            }
            // Pin's larger tool adds the size and the value. C prints a null pointer as `(nil)`.
            (Self::Pin, [Some(instruction), Some(how), Some(address), ..]) => {
                hex(instruction.strip_suffix(':')?)?;
                Some(Span::at(if address == "nil" { 0 } else { hex(address)? }, access(how)?))
            }
            (Self::Lackey, [Some(kind), Some(address), Some(size), None, _]) => {
                let access = match kind {
                    "I" | "L" => Access::Read,
                    "S" | "M" => Access::Write,
                    _ => return None,
                };
                Some(Span { start: hex(address)?, length: decimal(size)?.max(1), access })
            }
            (Self::Arc, [Some(start), Some(count), Some(ignored), Some(request), None]) => {
                let length = decimal(ignored).and(decimal(request)).and(decimal(count))?;
                (length > 0).then_some(Span {
                    start: decimal(start)?,
                    length,
                    access: Access::Read,
                })
            }
            _ => None,
        }
    }

    /// Valgrind's own messages start with `==pid==` or `--pid--`.
    pub fn is_banner(self, line: &str) -> bool {
        let is_marked_with = |mark| {
            let pid = line.trim_start().strip_prefix(mark).and_then(|rest| rest.split_once(mark));
            pid.is_some_and(|(pid, _)| !pid.is_empty())
        };
        self == Self::Lackey && (is_marked_with("==") || is_marked_with("--"))
    }

    fn expected(self) -> &'static str {
        match self {
            Self::Hex | Self::LooseHex => {
                "a hex address of up to 64 bits and R or W, like `0041f7a0 R`"
            }
            Self::Dinero => "a Dinero label from 0 to 3 and a hex address, like `2 408ed4`",
            Self::Pin => "a line of Pin, like `0x400554: W 0x7fffc717782c`",
            Self::Lackey => "a line of lackey, like ` L 1fff000fb4,8`",
            Self::Arc => "a line of an ARC trace: first block, count from 1, and two more numbers",
        }
    }
}

pub(super) struct Accesses {
    pub layout: Layout,
    pub page_size: u64,
}

impl Grammar for Accesses {
    fn read(&mut self, _: u64, line: &str, sink: &mut Sink) -> Result<(), String> {
        let Some(Span { start, length, access }) = self.layout.parse(line) else {
            return match self.layout.is_banner(line) {
                true => Ok(()),
                false => Err(format!(
                    "{} is truncated or malformed; expected {}",
                    Quoted(line),
                    self.layout.expected()
                )),
            };
        };
        let end = start.checked_add(length - 1).ok_or("the access runs past the last address")?;
        let (first, last) = (start / self.page_size, end / self.page_size);
        if last - first >= MAX_RUN {
            return Err(format!("one line may stand for at most {MAX_RUN} pages; split it"));
        }
        (first..=last).for_each(|page| sink.pages.push_number(page, access));
        Ok(())
    }
}
