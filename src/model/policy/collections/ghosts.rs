//! The pages that a policy remembers having evicted.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use crate::model::page::{Page, prefetch};

const LOOK_AHEAD: usize = 4;

/// A queue of pages. Every fault looks a page up, among very many, so that costs only two bits. A
/// page that is removed leaves a dead entry behind, to be skipped later.
#[derive(Default)]
pub(crate) struct Ghosts {
    entries: VecDeque<Page>,
    bits: Vec<Bits>,
    /// How many dead entries a page has beyond its first. They all lie before its live one.
    more_dead: FxHashMap<Page, u32>,
    len: usize,
}

/// The bits of 32 pages.
#[derive(Clone, Copy, Default)]
struct Bits {
    is_member: u32,
    has_dead: u32,
}

#[inline]
fn place(page: Page) -> (usize, u32) {
    (page.index() / 32, 1 << (page.index() % 32))
}

impl Ghosts {
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn prefetch(&self, page: Page) {
        prefetch(&self.bits, place(page).0);
    }

    #[inline]
    pub fn push_newest(&mut self, page: Page) {
        if self.entries.len() > 4 * self.len {
            self.drop_dead_entries();
        }
        let (word, bit) = place(page);
        if word >= self.bits.len() {
            self.bits.resize(word + 1, Bits::default());
        }
        debug_assert!(self.bits[word].is_member & bit == 0);
        self.bits[word].is_member |= bit;
        self.entries.push_back(page);
        self.len += 1;
    }

    /// Returns whether `page` was remembered.
    #[inline]
    pub fn remove(&mut self, page: Page) -> bool {
        let (word, bit) = place(page);
        let Some(bits) = self.bits.get_mut(word).filter(|bits| bits.is_member & bit != 0) else {
            return false;
        };
        if bits.has_dead & bit != 0 {
            *self.more_dead.entry(page).or_default() += 1;
        }
        (bits.is_member, bits.has_dead) = (bits.is_member & !bit, bits.has_dead | bit);
        self.len -= 1;
        true
    }

    /// Forgets the oldest pages until at most `len` are left.
    #[inline]
    pub fn keep_newest(&mut self, len: usize) {
        while self.len > len {
            self.pop_oldest();
        }
    }

    #[inline]
    pub fn pop_oldest(&mut self) -> Option<Page> {
        while self.len > 0 {
            if let Some(page) = self.pop_entry() {
                let (word, bit) = place(page);
                self.bits[word].is_member &= !bit;
                self.len -= 1;
                return Some(page);
            }
        }
        None
    }

    /// Takes out the oldest entry, and returns its page unless the entry was dead.
    #[inline]
    fn pop_entry(&mut self) -> Option<Page> {
        let page = self.entries.pop_front().expect("each member has an entry");
        self.entries.get(LOOK_AHEAD).inspect(|&&coming| self.prefetch(coming));
        let (word, bit) = place(page);
        if self.bits[word].has_dead & bit == 0 {
            return Some(page);
        }
        match self.more_dead.get_mut(&page) {
            None => self.bits[word].has_dead &= !bit,
            Some(1) => _ = self.more_dead.remove(&page),
            Some(more) => *more -= 1,
        }
        None
    }

    #[cold]
    fn drop_dead_entries(&mut self) {
        for _ in 0..self.entries.len() {
            if let Some(page) = self.pop_entry() {
                self.entries.push_back(page);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;

    #[test]
    fn ghosts_behave_as_a_plain_queue_and_stay_small() {
        let mut dice = super::super::dice(1);
        let (mut ghosts, mut plain) = (Ghosts::default(), Vec::new());
        for _ in 0..20_000 {
            let page = Page::new(dice.random_range(0..70));
            assert_eq!(ghosts.remove(page), plain.contains(&page));
            plain.retain(|&other| other != page);
            if dice.random() {
                ghosts.push_newest(page);
                plain.push(page);
            }
            if dice.random_ratio(1, 500) {
                let len = dice.random_range(0..40);
                ghosts.keep_newest(len);
                plain.drain(..plain.len().saturating_sub(len));
            }
            assert!(ghosts.len() == plain.len() && ghosts.entries.len() <= 4 * 70);
        }
    }
}
