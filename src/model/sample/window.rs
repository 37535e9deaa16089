//! The sampled pages that can be touched without being seen: the last few that were seen.

use std::collections::VecDeque;

/// Pages leave in batches, since hiding many costs little more than hiding one.
const MAX_BATCH: usize = 32;
const PAGES_PER_BATCHED: usize = 8;

/// The last few pages that were seen, each known by a small number.
#[derive(Default)]
pub(super) struct Window {
    oldest_first: VecDeque<usize>,
    is_inside: Vec<bool>,
}

impl Window {
    #[inline]
    pub fn contains(&self, page: usize) -> bool {
        self.is_inside.get(page).is_some_and(|&is_inside| is_inside)
    }

    /// Takes in a page that is outside, and tells of those that leave so that `size` is kept.
    pub fn enter(&mut self, page: usize, size: usize, mut on_leaving: impl FnMut(usize)) {
        self.is_inside.resize(self.is_inside.len().max(page + 1), false);
        self.is_inside[page] = true;
        self.oldest_first.push_back(page);
        if let Some(excess @ 1..) = self.oldest_first.len().checked_sub(size) {
            let leaving = excess + MAX_BATCH.min(size / PAGES_PER_BATCHED);
            for page in self.oldest_first.drain(..leaving) {
                self.is_inside[page] = false;
                on_leaving(page);
            }
        }
    }

    pub fn remove(&mut self, page: usize) {
        if self.contains(page) {
            self.is_inside[page] = false;
            self.oldest_first.retain(|&other| other != page);
        }
    }
}
