//! Read-ahead for runs that have no stride, but come again in the same order: a loop over a
//! linked structure, or over a shuffled array.
//!
//! Each page remembers which one faulted next. Once a thread has followed that chain for a few
//! faults, the pages further along it are fetched.

use crate::model::page::Page;

/// How many faults in a row the chain must predict before it is followed. The window then doubles
/// with each.
const PROOF: u32 = 2;
const LONGEST_PROOF: u32 = 16;
/// How many faults off the chain a thread may make before it has used up the fetched pages.
const MOST_STRAYS: u32 = 8;
const FIRST_WINDOW: usize = 4;

/// Each page's successor. It may have been discarded since, and its number reused.
#[derive(Default)]
pub(crate) struct Successors(Vec<Option<Page>>);

/// A thread's place in the chain.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cursor {
    /// The page of its last fault, and the last one that was looked at from there.
    pub head: Option<Page>,
    end: Option<Page>,
    foretold: u32,
    fetched: u64,
    strays: u32,
    /// Where the fault that is being served will end.
    pub planned_end: Option<Page>,
}

impl Successors {
    fn of(&self, page: Page) -> Option<Page> {
        *self.0.get(page.index())?
    }

    fn after(&self, page: Page) -> impl Iterator<Item = Page> {
        std::iter::successors(self.of(page), |&next| self.of(next))
    }

    /// The chain may first pass a few pages that need no fault this time.
    fn foretell(&self, cursor: &Cursor, page: Page) -> bool {
        let next = |end| self.after(end).take(MOST_STRAYS as usize);
        cursor.end.is_some_and(|end| next(end).any(|next| next == page))
    }

    fn set(&mut self, page: Page, next: Page) {
        self.0.resize(self.0.len().max(page.index() + 1), None);
        self.0[page.index()] = Some(next);
    }

    /// The pages that followed `page` the last time, if the thread is on their chain.
    pub fn predict(&self, cursor: Cursor, page: Page, most: usize) -> impl Iterator<Item = Page> {
        let is_proved = cursor.foretold + 1 >= PROOF && self.foretell(&cursor, page);
        let window = if is_proved { FIRST_WINDOW << (cursor.foretold + 1 - PROOF) } else { 0 };
        self.after(page).take(window.min(most))
    }

    /// `page` has faulted, and `fetched` more come with it. Returns how many of those that were
    /// fetched before the thread has now passed.
    pub fn learn(&mut self, cursor: &mut Cursor, page: Page, fetched: u64) -> u64 {
        let before = *cursor;
        let is_foretold = self.foretell(&before, page);
        // A run with a stride leaves no chain, since most of its pages do not fault.
        let is_strided = fetched > 0 && before.planned_end.is_none();
        if let Some(head) = before.head
            && !is_foretold
            && before.end.is_some()
            && before.fetched > 0
            && before.strays < MOST_STRAYS
        {
            // A page that was resident when the chain was laid joins it here.
            if let (None, Some(next)) = (self.of(page), self.of(head)) {
                self.set(page, next);
                self.set(head, page);
            }
            cursor.strays += 1;
            return 0;
        }
        if let (false, Some(end)) = (is_foretold, before.end) {
            self.set(end, page);
        }
        *cursor = Cursor {
            head: Some(page),
            end: before.planned_end.or(Some(page)).filter(|_| !is_strided),
            foretold: if is_foretold { LONGEST_PROOF.min(before.foretold + 1) } else { 0 },
            fetched,
            strays: 0,
            planned_end: None,
        };
        if is_foretold { before.fetched } else { 0 }
    }
}
