//! Where each page is, and who is charged for it.

use super::fetched::Fetched;
use super::{Counts, Order};
use crate::model::allocation::Standing;
use crate::model::page::{Job, Page, PageEntry, State};

#[derive(Debug, Default)]
pub(super) struct JobEntry {
    pub partition: usize,
    pub standing: Standing,
    pub held: u64,
    pub counts: Counts,
    pub pages: u64,
    pub wired: usize,
    /// Pages touched and still mapped.
    pub size: u64,
    pub peak_size: u64,
    /// The size to allocate by, where it is known beforehand.
    pub declared_size: Option<u64>,
    pub max_frames: Option<usize>,
    /// The most frames that it has held above its own cap, or above the pool's if that is less.
    pub overdraft: u64,
    /// The most frames of the cap that its wired pages took from the policy, at any load.
    pub peak_wired: usize,
    /// Under a policy that frees frames by itself: references, and the frames held after each.
    pub references: u64,
    pub space_time: u128,
    pub own_time: u64,
    pub suspensions: u64,
}

impl JobEntry {
    /// Only a job with wired pages can be above a cap.
    pub fn note_overdraft(&mut self, pool: usize) {
        let cap = self.max_frames.map_or(pool, |most| most.min(pool));
        self.overdraft = self.overdraft.max(self.held.saturating_sub(cap as u64));
    }
}

#[derive(Default)]
pub(super) struct Ledger {
    pub pages: Vec<PageEntry>,
    pub jobs: Vec<JobEntry>,
    pub unused_jobs: Vec<Job>,
    /// The events of the jobs that have left.
    pub departed: Counts,
    pub orders: Vec<Order>,
    pub fetched: Fetched,
    pub held: u64,
    pub peak_held: u64,
    pub overdraft: u64,
}

impl Ledger {
    #[inline]
    pub fn charge(&mut self, job: Job, cap: usize) {
        let job = &mut self.jobs[job.index()];
        job.held += 1;
        job.counts.peak_resident = job.counts.peak_resident.max(job.held);
        self.held += 1;
        self.peak_held = self.peak_held.max(self.held);
        self.note_overdraft(cap);
    }

    #[inline]
    pub fn note_overdraft(&mut self, cap: usize) {
        self.overdraft = self.overdraft.max(self.held.saturating_sub(cap as u64));
    }

    /// The page loses its frame, as an eviction.
    #[inline]
    pub fn vacate(&mut self, page: Page) {
        self.vacate_of(self.pages[page.index()].job, page);
    }

    #[inline]
    pub fn vacate_of(&mut self, job: Job, page: Page) {
        self.pages[page.index()].state = State::Evicted;
        self.fetched.settle(page, false);
        let job = &mut self.jobs[job.index()];
        job.counts.evictions += 1;
        job.held -= 1;
        self.held -= 1;
    }

    /// The same for a page that has left the free pool.
    #[inline]
    pub fn release(&mut self, page: Page) {
        self.vacate(page);
        self.orders.push(Order::Release(page));
    }

    pub fn discard(&mut self, page: Page) {
        self.set_wired(page, false);
        self.fetched.settle(page, false);
        let entry = &mut self.pages[page.index()];
        let job = &mut self.jobs[entry.job.index()];
        job.pages -= 1;
        job.size -= u64::from(entry.state != State::Untouched);
        job.held -= u64::from(entry.state.holds_frame());
        self.held -= u64::from(entry.state.holds_frame());
        entry.state = State::Unused;
    }

    /// The page is used, which may be the first time since it was fetched.
    #[inline]
    pub fn note_use(&mut self, page: Page) {
        if self.fetched.settle(page, true) {
            self.jobs[self.pages[page.index()].job.index()].counts.pages_used += 1;
        }
    }

    pub fn set_wired(&mut self, page: Page, wired: bool) {
        let entry = &mut self.pages[page.index()];
        let job = &mut self.jobs[entry.job.index()];
        job.wired = job.wired + usize::from(wired) - usize::from(entry.wired);
        entry.wired = wired;
    }

    /// The pages that exist and pass `test`. It looks at all pages, so it is for rare events.
    pub fn find(&self, test: impl Fn(&PageEntry) -> bool) -> Vec<Page> {
        let entries = self.pages.iter().enumerate();
        let found = entries.filter(|(_, entry)| entry.state != State::Unused && test(entry));
        found.map(|(index, _)| Page::new(index)).collect()
    }
}
