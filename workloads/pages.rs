//! Pages whose every touch is checked.

use std::hint::black_box;

use anyhow::ensure;

use crate::scatter;
use crate::sys::{Mapping, WORDS_PER_PAGE};

const FIRST: usize = 0;
const SCRATCH: usize = 1;

/// The pages, and how often each was written. The second is not paged, so it costs no fault.
pub struct Pages {
    count: usize,
    data: Mapping,
    versions: Mapping,
}

impl Pages {
    pub fn new(count: usize) -> anyhow::Result<Self> {
        let versions = Mapping::shared(count.div_ceil(*WORDS_PER_PAGE))?;
        Ok(Self { count, data: Mapping::private(count)?, versions })
    }

    /// Splits the pages into `parts` nearly equal shares.
    pub fn shares(&mut self, parts: usize) -> Vec<Share<'_>> {
        let (mut data, mut versions) = (self.data.words(), self.versions.words());
        let bound = |part: usize| self.count * part / parts;
        let mut shares = Vec::new();
        for part in 0..parts {
            let length = bound(part + 1) - bound(part);
            let (own_data, own_versions);
            (own_data, data) = data.split_at_mut(length * *WORDS_PER_PAGE);
            (own_versions, versions) = versions.split_at_mut(length);
            shares.push(Share { first: bound(part), data: own_data, versions: own_versions });
        }
        shares
    }
}

/// The pages of one thread.
pub struct Share<'a> {
    pub first: usize,
    data: &'a mut [u64],
    versions: &'a mut [u64],
}

impl Share<'_> {
    pub fn len(&self) -> usize {
        self.versions.len()
    }

    /// Gives every page data that neither repeats nor compresses.
    pub fn fill(&mut self) -> anyhow::Result<()> {
        for page in 0..self.len() {
            self.touch(page, true)?;
            let start = page * *WORDS_PER_PAGE;
            for index in start + SCRATCH..start + *WORDS_PER_PAGE - 1 {
                self.data[index] = scatter((self.first * *WORDS_PER_PAGE + index) as u64);
            }
        }
        Ok(())
    }

    pub fn touch(&mut self, page: usize, write: bool) -> anyhow::Result<()> {
        let number = self.first + page;
        let stamp = |version: u64| version.wrapping_mul(scatter(number as u64) | 1);
        let version = &mut self.versions[page];
        let words = &mut self.data[page * *WORDS_PER_PAGE..][..*WORDS_PER_PAGE];
        let last = words.len() - 1;
        if write {
            // The store comes before the check, so that the fault is a write fault.
            words[SCRATCH] = *version;
        }
        let words = black_box(words);
        let (found, expected) = ([words[FIRST], words[last]], stamp(*version));
        ensure!(found == [expected; 2], "WRONG: page {number} holds {found:x?}, not {expected:x}");
        if write {
            *version += 1;
            (words[FIRST], words[last]) = (stamp(*version), stamp(*version));
        }
        Ok(())
    }
}
