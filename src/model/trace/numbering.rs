//! Gives dense numbers to the pages that a trace names.

use rustc_hash::FxHashMap;

use super::error::Problem;
use super::number_table::NumberTable;
use super::{Chunk, Event, MAX_PAGES, Touch};
use crate::model::page::{Access, Job, Label, Page};

/// A page as a trace names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Id<'a> {
    Number(u64),
    Word(&'a str),
}

impl Id<'_> {
    pub fn label(self) -> Label {
        // FNV-1a, with the top bit set to keep clear of the numbers that people use.
        let mix = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        match self {
            Self::Number(number) => number,
            Self::Word(word) => word.bytes().fold(0xcbf2_9ce4_8422_2325, mix) | 1 << 63,
        }
    }
}

/// Builds chunks from ids.
#[derive(Default)]
pub(super) struct Numbering {
    pub chunk: Chunk,
    numbers: NumberTable,
    words: FxHashMap<Box<str>, Page>,
    /// Numbers are looked up in batches, so that their cache misses overlap.
    pending: Vec<(u64, Access)>,
    pages: usize,
}

impl Numbering {
    const CHUNK: usize = 1 << 15;
    const BATCH: usize = 1024;

    #[inline]
    pub fn push_number(&mut self, number: u64, access: Access) {
        self.pending.push((number, access));
        if self.pending.len() == Self::BATCH {
            self.settle();
        }
    }

    #[inline]
    pub fn push_numbers(&mut self, numbers: impl Iterator<Item = u64>, access: Access) {
        self.pending.extend(numbers.map(|number| (number, access)));
        if self.pending.len() >= Self::BATCH {
            self.settle();
        }
    }

    pub fn push(&mut self, id: Id, access: Access) {
        match id {
            Id::Number(number) => self.push_number(number, access),
            Id::Word(word) => {
                self.settle();
                let page = self.words.get(word).copied().unwrap_or_else(|| {
                    let page = self.new_page(self.chunk.references.len(), id.label());
                    self.words.insert(word.into(), page);
                    page
                });
                self.chunk.references.push(Touch::new(page, access));
            }
        }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.pending.len() + self.chunk.len() >= Self::CHUNK
    }

    /// How many references the chunk has so far.
    pub fn references(&self) -> u64 {
        (self.pending.len() + self.chunk.references.len()) as u64
    }

    pub fn finish_chunk(&mut self) -> Result<(), Problem> {
        self.settle();
        check_pages(self.pages)
    }

    /// The words among the ids, by their labels.
    pub fn into_words(self) -> FxHashMap<Label, Box<str>> {
        self.words.into_keys().map(|word| (Id::Word(&word).label(), word)).collect()
    }

    fn new_page(&mut self, position: usize, label: Label) -> Page {
        let page = Page::new(self.pages);
        self.pages += 1;
        self.chunk.events.push((position, Event::NewPage { page, job: Job::new(0), label }));
        page
    }

    fn settle(&mut self) {
        let pending = std::mem::take(&mut self.pending);
        let start = self.chunk.references.len();
        // The first loop has no branch that waits for a load from memory. The second handles the
        // numbers that it did not find.
        self.numbers.look_up(&pending, &mut self.chunk.references);
        for (first, block) in (start..).step_by(64).zip(pending.chunks(64)) {
            let found = self.chunk.references[first..][..block.len()].iter().rev();
            let mut missed = found.fold(0, |bits, &it| bits << 1 | u64::from(it == Touch::UNKNOWN));
            while missed != 0 {
                let nth = missed.trailing_zeros() as usize;
                let (position, (number, access)) = (first + nth, block[nth]);
                missed &= missed - 1;
                let page = self.numbers.get(number).unwrap_or_else(|| {
                    let page = self.new_page(position, number);
                    self.numbers.insert(number, page);
                    page
                });
                self.chunk.references[position] = Touch::new(page, access);
            }
        }
        self.pending = pending;
        self.pending.clear();
    }
}

pub(super) fn check_pages(pages: usize) -> Result<(), Problem> {
    match pages {
        ..=MAX_PAGES => Ok(()),
        _ => Err(Problem::new(format!(
            "it has more than {MAX_PAGES} distinct pages, which is the limit; use a part of it, \
             or a larger --page-size"
        ))),
    }
}
