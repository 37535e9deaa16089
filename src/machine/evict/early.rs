//! A trip to the agent costs two context switches, however many pages it takes. So a policy that
//! knows its next victims has them unmapped with the present one. They keep their frames, and no
//! count changes.

use rustc_hash::FxHashMap;

use crate::machine::State;
use crate::machine::tables::accounts::Accounts;
use crate::machine::tables::page_table::PageTable;
use crate::machine::tables::pins::Pins;
use crate::model::page::Page;

const MOST: usize = 63;
/// At most one page is unmapped early for this many frames, so that few are touched again.
const FRAMES_PER_PAGE: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mark {
    Unmapped,
    /// The page was touched after its early unmapping, so it now stays until it is the victim
    /// itself.
    Touched,
}

#[derive(Default)]
pub(crate) struct EarlyUnmaps(FxHashMap<Page, Mark>);

impl EarlyUnmaps {
    /// The pages to unmap with `victim`.
    pub fn companions_of(
        &self,
        victim: Page,
        accounts: &Accounts,
        pages: &PageTable,
        pins: &Pins,
    ) -> Vec<Page> {
        if pages[victim].state != State::Mapped {
            return Vec::new();
        }
        let (policy, frames) = accounts.policy_of(accounts.job_of(victim));
        let mut upcoming = Vec::new();
        policy.upcoming(MOST.min(frames.capacity() / FRAMES_PER_PAGE), &mut upcoming);
        let is_fit = |&page: &Page| {
            pages[page].state == State::Mapped
                && !self.0.contains_key(&page)
                && !pins.is_pinned(page)
        };
        let users = upcoming.into_iter().flat_map(|frame| accounts.users_of(frames.page(frame)));
        users.copied().filter(is_fit).collect()
    }

    pub fn note_unmapped(&mut self, page: Page) {
        self.0.insert(page, Mark::Unmapped);
    }

    pub fn note_touched(&mut self, page: Page) {
        self.0.insert(page, Mark::Touched);
    }

    pub fn is_unmapped(&self, page: Page) -> bool {
        self.0.get(&page) == Some(&Mark::Unmapped)
    }

    /// The page is about to be mapped. Returns whether it had been unmapped early.
    pub fn comes_back(&mut self, page: Page) -> bool {
        let mark = self.0.get_mut(&page);
        mark.is_some_and(|mark| std::mem::replace(mark, Mark::Touched) == Mark::Unmapped)
    }

    pub fn inherit(&mut self, original: Page, copy: Page) {
        let mark = self.0.get(&original).copied();
        self.0.extend(mark.map(|mark| (copy, mark)));
    }

    pub fn forget(&mut self, page: Page) {
        if !self.0.is_empty() {
            self.0.remove(&page);
        }
    }
}
