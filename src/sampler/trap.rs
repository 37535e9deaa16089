//! The `trap` sampler's window: the few pages that a thread can touch without being seen.

use std::collections::VecDeque;

use crate::page::Page;

#[derive(Debug, Default)]
pub(crate) struct Window(VecDeque<Page>);

impl Window {
    /// `page` becomes visible. Returns the one that must be hidden for it.
    pub fn enter(&mut self, page: Page, size: usize) -> Option<Page> {
        self.0.push_back(page);
        // A page that was evicted while in the window can be in it twice.
        if self.0.len() > size { self.0.pop_front().filter(|&oldest| oldest != page) } else { None }
    }

    pub fn contains(&self, page: Page) -> bool {
        self.0.contains(&page)
    }

    /// Returns the pages to hide.
    pub fn close(&mut self) -> impl Iterator<Item = Page> {
        self.0.drain(..)
    }
}
