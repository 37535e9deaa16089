//! What every format's decoder writes to: it turns addresses into pages.

use super::about::{About, Addressing};
use super::error::Problem;
use super::numbering::Numbering;
use super::runs::{Run, Runs};
use super::spaces::{Space, Spaces};
use super::{MAX_RUN, MAX_STEPS};
use crate::model::page::Access;

pub(super) trait Decoder: Send {
    /// Decodes until the sink is full, and says whether more may follow.
    fn decode(&mut self, sink: &mut Sink) -> Result<bool, Problem>;
}

/// An access to `length` bytes, or pages if the trace has no addresses. A length of 0 is no
/// reference.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub start: u64,
    pub length: u64,
    pub access: Access,
}

impl Span {
    #[inline]
    pub fn at(start: u64, access: Access) -> Self {
        Self { start, length: 1, access }
    }
}

#[derive(Default)]
pub(super) struct Sink {
    pub pages: Numbering,
    pub runs: Runs,
    pub spaces: Spaces,
    /// The addresses of the first references.
    pub addresses: Vec<u64>,
    pub about: About,
}

impl Sink {
    pub fn warn(&mut self, problem: Problem) {
        let warning = problem.in_file(&self.about.name).to_string();
        self.about.warnings.push(warning);
    }

    /// How many references have been numbered so far, without the preloaded ones.
    pub fn references(&self) -> u64 {
        self.about.references + self.pages.references() - self.about.preloaded
    }

    /// Spans count bytes from now on.
    pub fn take_addresses(&mut self, page_size: u64, is_hex: bool) {
        self.about.addressing = Some(Addressing { page_size, is_hex });
    }

    pub fn space<'a>(&mut self, name: impl IntoIterator<Item = &'a str>) -> Result<Space, Problem> {
        match self.about.preloaded {
            0 => Ok(self.spaces.named(name)),
            _ => Err(Problem::new(
                "each process or volume has its own pages; drop --preload, or add --space-column \
                 none to merge them",
            )),
        }
    }

    /// A reference to each page of `span`, lower first.
    #[inline(always)]
    pub fn push(&mut self, span: Span, space: Option<Space>) -> Result<(), Problem> {
        let page_size = self.about.addressing.map_or(1, |addressing| addressing.page_size);
        let (page, offset) = (span.start / page_size, span.start % page_size);
        // Nearly every access lies within one page, and needs nothing more.
        if (1..=page_size - offset).contains(&span.length)
            && span.start.checked_add(span.length).is_some()
            && space.is_none()
            && self.runs.references() == 0
            && self.addresses.len() as u64 >= MAX_STEPS
        {
            self.pages.push_number(page, span.access);
            return Ok(());
        }
        self.push_any(span, space, page_size)
    }

    fn push_any(
        &mut self,
        span: Span,
        space: Option<Space>,
        page_size: u64,
    ) -> Result<(), Problem> {
        let Span { start, length, access } = span;
        let mut first = start / page_size;
        let last = match length {
            0 => return Ok(()),
            1 => first,
            _ => start.checked_add(length - 1).ok_or_else(past_the_end)? / page_size,
        };
        if last - first >= MAX_RUN {
            return Err(too_many_pages());
        }
        if (self.addresses.len() as u64) < MAX_STEPS {
            self.addresses.extend((first..=last).map(|page| start.max(page * page_size)));
        }
        loop {
            let (number, end) = match space {
                Some(space) => (self.spaces.pack(space, first), Spaces::end_of_segment(first)),
                None => (first, last),
            };
            let pages = (end.min(last) - first) as u32 + 1;
            self.runs.push(Run { first: number, pages, access }, &mut self.pages);
            if end >= last {
                return Ok(());
            }
            first = end + 1;
        }
    }
}

pub(super) fn too_many_pages() -> Problem {
    format!("one line may stand for at most {MAX_RUN} pages; split it").into()
}

fn past_the_end() -> Problem {
    Problem::new("the access runs past the last address")
}
