//! The pages that a prefetcher has brought in, until they are used or leave.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use crate::model::page::{Label, Page};
use crate::model::prefetch::{Process, Verdict};

/// How the prefetcher that asked for a page knows it.
pub type Ticket = (Process, Label);

#[derive(Default)]
pub(super) struct Fetched {
    /// Each with whether it came since the warm-up.
    unused: FxHashMap<Page, (Ticket, bool)>,
    pub verdicts: VecDeque<Verdict>,
}

impl Fetched {
    pub fn add(&mut self, page: Page, ticket: Ticket) {
        self.unused.insert(page, (ticket, true));
    }

    /// The page is used or leaves. Returns whether it is one of these, and counts.
    #[inline]
    pub fn settle(&mut self, page: Page, was_used: bool) -> bool {
        !self.unused.is_empty() && self.pass_verdict(page, was_used)
    }

    #[inline(never)]
    fn pass_verdict(&mut self, page: Page, was_used: bool) -> bool {
        let Some(((process, page), counts)) = self.unused.remove(&page) else { return false };
        self.verdicts.push_back(Verdict { process, page, was_used });
        counts
    }

    pub fn restart_counts(&mut self) {
        self.unused.values_mut().for_each(|(_, counts)| *counts = false);
    }
}
