//! The pages that a policy remembers having evicted.

use std::collections::VecDeque;

use super::Table;
use crate::page::Page;

/// A queue of pages. Every fault looks a page up, among very many, so that costs only a bit; a
/// page that is removed leaves its entry behind, to be skipped later.
#[derive(Default)]
pub(crate) struct Ghosts {
    entries: VecDeque<Page>,
    /// A bit for each page.
    members: Vec<u64>,
    /// How many entries each page has. Only a member's newest one counts.
    copies: Table<Page, u32>,
    len: usize,
}

impl Ghosts {
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn push_newest(&mut self, page: Page) {
        debug_assert!(!self.contains(page));
        if self.entries.len() > 4 * self.len {
            self.drop_dead_entries();
        }
        if page.index() / 64 >= self.members.len() {
            self.members.resize(page.index() / 64 + 1, 0);
        }
        self.members[page.index() / 64] |= 1 << (page.index() % 64);
        *self.copies.at(page) += 1;
        self.entries.push_back(page);
        self.len += 1;
    }

    /// Returns whether `page` was remembered.
    #[inline]
    pub fn remove(&mut self, page: Page) -> bool {
        let was_member = self.contains(page);
        if was_member {
            self.members[page.index() / 64] &= !(1 << (page.index() % 64));
            self.len -= 1;
        }
        was_member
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
                self.remove(page);
                return Some(page);
            }
        }
        None
    }

    #[inline]
    fn contains(&self, page: Page) -> bool {
        self.members.get(page.index() / 64).is_some_and(|word| word >> (page.index() % 64) & 1 == 1)
    }

    /// Takes out the oldest entry, and returns its page if the entry counted.
    #[inline]
    fn pop_entry(&mut self) -> Option<Page> {
        let page = self.entries.pop_front().expect("each member has an entry");
        let copies = self.copies.at(page);
        *copies -= 1;
        (*copies == 0 && self.contains(page)).then_some(page)
    }

    #[cold]
    fn drop_dead_entries(&mut self) {
        for _ in 0..self.entries.len() {
            if let Some(page) = self.pop_entry() {
                *self.copies.at(page) = 1;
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
