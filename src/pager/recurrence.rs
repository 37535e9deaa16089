//! Read-ahead for runs that have no stride, but come again in the same order: a loop over a
//! linked structure, or over a shuffled array.
//!
//! Each page remembers which one faulted next. Once a thread has followed that trail for a few
//! faults, the pages further along it are fetched.

use super::loading::{Load, Plan};
use super::pages::Place;
use super::{Core, Fault};
use crate::page::{Access, Page};

/// Faults in a row that the trail must have foretold. The window then doubles with each.
const PROOF: u32 = 2;
const LONGEST_PROOF: u32 = 16;
/// Faults beside the trail that a thread may make before it has used up what was fetched.
const MOST_STRAYS: u32 = 8;
const FIRST_WINDOW: usize = 4;

/// By page. It may name a page that has been discarded since, or whose number is another's now.
#[derive(Default)]
pub(super) struct Successors(Vec<Option<Page>>);

impl Successors {
    fn of(&self, page: Page) -> Option<Page> {
        *self.0.get(page.index())?
    }

    fn after(&self, page: Page) -> impl Iterator<Item = Page> {
        std::iter::successors(self.of(page), |&next| self.of(next))
    }

    /// The trail may first pass a few pages that need no fault this time.
    fn foretell(&self, trail: &Trail, page: Page) -> bool {
        trail
            .end
            .is_some_and(|end| self.after(end).take(MOST_STRAYS as usize).any(|next| next == page))
    }

    fn set(&mut self, page: Page, next: Page) {
        self.0.resize(self.0.len().max(page.index() + 1), None);
        self.0[page.index()] = Some(next);
    }
}

/// A thread's place on the trail.
#[derive(Clone, Copy, Default)]
pub(super) struct Trail {
    /// The page of its last fault, and the last one that was looked at from there.
    head: Option<Page>,
    end: Option<Page>,
    foretold: u32,
    fetched: u64,
    strays: u32,
    /// Where the fault that is being planned will end.
    planned_end: Option<Page>,
}

impl Core {
    /// Adds the pages that followed `page` the last time, if the thread is on their trail.
    pub(super) fn plan_recurrence(
        &mut self,
        fault: &Fault,
        page: Page,
        most: usize,
        plan: &mut Plan,
    ) {
        let trail = self.thread(fault.space, fault.thread).trail;
        if trail.foretold + 1 < PROOF || !self.successors.foretell(&trail, page) {
            return;
        }
        let window = most.min(FIRST_WINDOW << (trail.foretold + 1 - PROOF));
        let writes = fault.access == Access::Write
            || trail.head.is_some_and(|head| self.pages[head].is_dirty);
        let access = if writes { self.access_for_writing_ahead() } else { Access::Read };
        let table = &self.spaces[fault.space].pages;
        let is_current =
            |&next: &Page| next != page && table.get(self.pages[next].address) == Some(next);

        let mut end = None;
        for next in self.successors.after(page).take(window).take_while(is_current) {
            end = Some(next);
            if self.pages[next].place == Place::Absent {
                plan.loads.push(Load {
                    address: self.pages[next].address,
                    page: Some(next),
                    access,
                });
            }
        }
        self.thread(fault.space, fault.thread).trail.planned_end = end;
    }

    /// `page` has faulted, and is about to be loaded by `plan`.
    pub(super) fn extend_trail(&mut self, fault: &Fault, page: Page, plan: &Plan) {
        if self.settings.read_ahead == 0 {
            return;
        }
        let before = self.thread(fault.space, fault.thread).trail;
        let is_foretold = self.successors.foretell(&before, page);
        let fetched = plan.loads.len() as u64 - 1;
        // A run with a stride leaves no trail, since most of its pages do not fault.
        let is_strided = fetched > 0 && before.planned_end.is_none();
        if let Some(head) = before.head
            && !is_foretold
            && before.end.is_some()
            && before.fetched > 0
            && before.strays < MOST_STRAYS
        {
            // A page that was resident when the trail was laid joins it here.
            if let (None, Some(next)) = (self.successors.of(page), self.successors.of(head)) {
                self.successors.set(page, next);
                self.successors.set(head, page);
            }
            self.thread(fault.space, fault.thread).trail.strays += 1;
            return;
        }
        if is_foretold {
            self.job(self.spaces[fault.space].job).measured.figures.pages_used += before.fetched;
        } else if let Some(end) = before.end {
            self.successors.set(end, page);
        }
        self.thread(fault.space, fault.thread).trail = Trail {
            head: Some(page),
            end: before.planned_end.or(Some(page)).filter(|_| !is_strided),
            foretold: if is_foretold { LONGEST_PROOF.min(before.foretold + 1) } else { 0 },
            fetched,
            strays: 0,
            planned_end: None,
        };
    }
}
