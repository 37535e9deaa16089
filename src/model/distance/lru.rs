//! LRU's stack distances, in logarithmic time and in memory that follows the pages.

use std::collections::BinaryHeap;

use crate::model::page::Page;

/// Each reference takes the next slot on a line, and retires the slot that its page had. A page's
/// depth is the number of slots from its own to the end that are not retired.
#[derive(Debug, Default)]
pub struct LruStack {
    slots: Vec<u32>,
    /// The slots of unmapped pages. They keep their depth, since the frame that such a page frees
    /// brings no evicted page back.
    holes: BinaryHeap<u32>,
    retired: Retired,
    next_slot: u32,
}

const NO_SLOT: u32 = u32::MAX;
/// How many slots the line has for each page: more make it rarer to close up the line.
const SLOTS_PER_PAGE: usize = 4;

impl LruStack {
    /// The page is used. Returns its distance, from 1, or `None` for a first touch.
    #[inline]
    pub fn reference(&mut self, page: Page) -> Option<usize> {
        if page.index() >= self.slots.len() {
            self.slots.resize(page.index() + 1, NO_SLOT);
        }
        if self.next_slot as usize == self.retired.slots() {
            self.close_up();
        }
        let old = std::mem::replace(&mut self.slots[page.index()], self.next_slot);
        let old = (old != NO_SLOT).then_some(old);
        let distance = old.map(|old| self.next_slot - old - self.retired.since(old));
        self.next_slot += 1;
        // The pages above the highest hole fill it, and the hole moves to where the page was.
        match self.holes.peek().copied().filter(|&hole| Some(hole) > old) {
            Some(hole) => {
                self.holes.pop();
                self.holes.extend(old);
                self.retired.add(hole);
            }
            None => old.into_iter().for_each(|old| self.retired.add(old)),
        }
        distance.map(|distance| distance as usize)
    }

    /// The page is unmapped, and its number will name another.
    pub fn discard(&mut self, page: Page) {
        if let Some(slot) = self.slots.get_mut(page.index()).filter(|slot| **slot != NO_SLOT) {
            self.holes.push(std::mem::replace(slot, NO_SLOT));
        }
    }

    #[cold]
    fn close_up(&mut self) {
        let closed = |slot| slot - (self.retired.total - self.retired.since(slot));
        for slot in self.slots.iter_mut().filter(|slot| **slot != NO_SLOT) {
            *slot = closed(*slot);
        }
        self.holes = self.holes.iter().map(|&hole| closed(hole)).collect();
        self.next_slot -= self.retired.total;
        self.retired = Retired::new((self.slots.len() + self.holes.len()) * SLOTS_PER_PAGE);
    }
}

/// A bit for each slot, and a Fenwick tree over the words that counts from the end.
#[derive(Debug, Default)]
struct Retired {
    words: Vec<u64>,
    counts: Vec<u32>,
    total: u32,
}

impl Retired {
    fn new(slots: usize) -> Self {
        let words = slots.div_ceil(64);
        Self { words: vec![0; words], counts: vec![0; words], total: 0 }
    }

    fn slots(&self) -> usize {
        self.words.len() * 64
    }

    #[inline]
    fn add(&mut self, slot: u32) {
        let mut word = slot as usize / 64;
        self.words[word] |= 1 << (slot % 64);
        self.total += 1;
        while word > 0 {
            self.counts[word] += 1;
            word &= word - 1;
        }
    }

    #[inline]
    fn since(&self, slot: u32) -> u32 {
        let mut count = (self.words[slot as usize / 64] >> (slot % 64)).count_ones();
        let mut word = slot as usize / 64 + 1;
        while let Some(more) = self.counts.get(word) {
            count += more;
            word += word & word.wrapping_neg();
        }
        count
    }
}
