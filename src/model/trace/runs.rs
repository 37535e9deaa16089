//! Lines that each stand for many pages wait here, so that a trace that would expand past a limit
//! is refused before it has taken the memory.

use std::collections::VecDeque;

use super::error::Problem;
use super::numbering::{Numbering, check_pages};
use super::{MAX_HELD_REFERENCES, MAX_PAGES};
use crate::model::page::Access;

/// Reading goes ahead for as long as the waiting runs have this many pages on average.
const LONG: u64 = 256;

#[derive(Clone, Copy)]
pub(super) struct Run {
    pub first: u64,
    pub pages: u32,
    pub access: Access,
}

impl Run {
    #[inline]
    fn expand(self, numbering: &mut Numbering) {
        let numbers = (0..self.pages).map(|page| self.first + u64::from(page));
        numbering.push_numbers(numbers, self.access);
    }
}

#[derive(Default)]
pub(super) struct Runs {
    waiting: VecDeque<Run>,
    references: u64,
}

impl Runs {
    /// How many references the waiting runs stand for.
    #[inline]
    pub fn references(&self) -> u64 {
        self.references
    }

    #[inline]
    pub fn push(&mut self, run: Run, numbering: &mut Numbering) {
        if self.references == 0 && u64::from(run.pages) < LONG {
            return run.expand(numbering);
        }
        self.references += u64::from(run.pages);
        self.waiting.push_back(run);
    }

    /// Whether to read another line before any run is expanded.
    pub fn wants_more(&self) -> bool {
        (LONG * self.waiting.len() as u64..=MAX_HELD_REFERENCES).contains(&self.references)
    }

    /// An error if the waiting runs alone have too many distinct pages.
    pub fn check(&self) -> Result<(), Problem> {
        if self.references <= MAX_PAGES as u64 {
            return Ok(());
        }
        let mut sorted = Vec::from_iter(self.waiting.iter().copied());
        sorted.sort_unstable_by_key(|run| run.first);
        let (mut pages, mut covered) = (0, 0);
        for run in sorted {
            let start = u128::from(run.first);
            let end = (start + u128::from(run.pages)).max(covered);
            pages += end - start.max(covered);
            covered = end;
        }
        check_pages(pages as usize)
    }

    pub fn expand_next(&mut self, numbering: &mut Numbering) {
        if let Some(run) = self.waiting.pop_front() {
            self.references -= u64::from(run.pages);
            run.expand(numbering);
        }
    }
}
