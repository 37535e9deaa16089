//! What MIN would have done so far, at one size, without seeing the future.

use std::collections::BTreeSet;

use crate::model::page::Page;

/// Counts MIN's faults as the references come, in memory that follows the pages.
///
/// A reference is a hit if some frame could have held its page ever since the last use. One frame
/// always serves the reference of the moment; of each other it is enough to know until when it was
/// taken. Choosing the frame that became free last packs in the most hits, as MIN does.
#[derive(Debug)]
pub struct OnlineMin {
    /// The time of each page's last use, counted from 1; 0 before the first.
    last_uses: Vec<u64>,
    taken_until: BTreeSet<u64>,
    never_taken: usize,
    now: u64,
    faults: u64,
}

impl OnlineMin {
    pub fn new(frames: usize) -> Self {
        Self {
            last_uses: Vec::new(),
            taken_until: BTreeSet::new(),
            never_taken: frames.saturating_sub(1),
            now: 0,
            faults: 0,
        }
    }

    pub fn faults(&self) -> u64 {
        self.faults
    }

    /// The page is used.
    pub fn reference(&mut self, page: Page) {
        if page.index() >= self.last_uses.len() {
            self.last_uses.resize(page.index() + 1, 0);
        }
        let last_use = std::mem::replace(&mut self.last_uses[page.index()], self.now + 1);
        let is_hit = last_use > 0 && (last_use == self.now || self.take_frame_since(last_use));
        self.faults += u64::from(!is_hit);
        self.now += 1;
    }

    /// The page takes a frame without a fault, as one that a child inherits.
    pub fn admit(&mut self, page: Page) {
        let faults = self.faults;
        self.reference(page);
        self.faults = faults;
    }

    /// The page is unmapped, and its number will name another.
    pub fn discard(&mut self, page: Page) {
        if let Some(last_use) = self.last_uses.get_mut(page.index()) {
            *last_use = 0;
        }
    }

    fn take_frame_since(&mut self, time: u64) -> bool {
        if let Some(&free_since) = self.taken_until.range(..=time).next_back() {
            self.taken_until.remove(&free_since);
        } else if self.never_taken > 0 {
            self.never_taken -= 1;
        } else {
            return false;
        }
        self.taken_until.insert(self.now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_follows_the_pages_however_long_the_run_and_large_the_cap() {
        let mut online = OnlineMin::new(1 << 31);
        for step in 0..100_000usize {
            online.reference(Page::new(step * step / 7 % 50));
        }
        assert!(online.taken_until.len() < 50 && online.last_uses.len() <= 50);
    }
}
