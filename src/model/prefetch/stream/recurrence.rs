//! Read-ahead for runs that have no stride, but come again in the same order: a loop over a
//! linked structure, or over a shuffled array.
//!
//! Each page remembers which one faulted next. Once a thread has followed that chain for a few
//! faults, the pages further along it are fetched.

use rustc_hash::FxHashMap;

use super::{Credit, Taken};
use crate::model::page::Label;
use crate::model::prefetch::{Miss, Place, Plan};

/// How many faults in a row the chain must predict before it is followed. The window then doubles
/// with each.
const PROOF: u32 = 2;
const LONGEST_PROOF: u32 = 16;
/// How many faults off the chain a thread may make before it has used up the fetched pages.
const MOST_STRAYS: usize = 8;
const FIRST_WINDOW: usize = 4;
/// Threads share a cursor if their ids differ by a multiple of this.
const CURSORS: usize = 32;

/// A thread's place in the chain.
#[derive(Clone, Copy, Default)]
struct Cursor {
    /// The page of its last fault, and the last one that was looked at from there.
    span: Option<(Label, Label)>,
    /// How many faults in a row the chain has predicted.
    foretold: u32,
    taken: Taken,
    strays: usize,
}

#[derive(Default)]
pub(super) struct Recurrence {
    successors: FxHashMap<Label, Label>,
    cursors: [Cursor; CURSORS],
}

impl Recurrence {
    fn after(&self, page: Label) -> impl Iterator<Item = Label> {
        std::iter::successors(Some(page), |it| self.successors.get(it).copied()).skip(1)
    }

    /// A run with a stride leaves no chain, since most of its pages do not fault.
    pub fn note_stride(&mut self, miss: Miss) {
        let cursor = &mut self.cursors[miss.thread as usize % CURSORS];
        if cursor.taken.pages == 0 {
            *cursor = Cursor::default();
        }
    }

    /// Learns from the fault, and fetches ahead if the thread is on the chain.
    pub fn follow(&mut self, miss: Miss, most: usize, credit: &mut Credit, plan: &mut Plan) {
        credit.note_fault();
        let (page, own) = (miss.page, miss.thread as usize % CURSORS);
        let (before, mut cursor) = (self.cursors[own], Cursor::default());
        // The chain may first pass a few pages that need no fault this time.
        let leads_here = |end| self.after(end).take(MOST_STRAYS).any(|next| next == page);
        match before.span {
            Some((_, end)) if leads_here(end) => {
                before.taken.confirm(usize::MAX, credit, plan);
                cursor.foretold = LONGEST_PROOF.min(before.foretold + 1);
            }
            Some((head, _)) if before.taken.pages > 0 && before.strays < MOST_STRAYS => {
                // A page that was resident when the chain was laid joins it here.
                if let [None, Some(&next)] = [page, head].map(|it| self.successors.get(&it)) {
                    self.successors.extend([(page, next), (head, page)]);
                }
                self.cursors[own].strays += 1;
                return;
            }
            Some((_, end)) => _ = self.successors.insert(end, page),
            None => {}
        }
        let window = cursor.foretold.checked_sub(PROOF).map_or(0, |more| FIRST_WINDOW << more);
        // A page that is untouched has been unmapped since, and its successor is out of date.
        let chain = self.after(page).take(window.min(most)).take_while(|&next| {
            next != page
                && plan.place_of(next) != Place::Untouched
                && cursor.taken.take(next, miss.access, credit, plan)
        });
        cursor.span = Some((page, chain.last().unwrap_or(page)));
        self.cursors[own] = cursor;
    }
}
