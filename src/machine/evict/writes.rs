//! Turns the pages that must be saved into writes.
//!
//! Of the pages that share an account, one is written and the others take its slot. Their bytes are
//! compared first, so that none depends on every write's having been seen.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use super::BATCH;
use crate::machine::address::Address;
use crate::machine::backing::{Slot, Writeback};
use crate::machine::op::{Twin, Work};
use crate::machine::space::SpaceId;
use crate::machine::tables::Tables;
use crate::model::page::Page;

/// A page to save, in the order in which such pages are joined into writes.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Due {
    space: SpaceId,
    has_twin: bool,
    address: Address,
    page: Page,
    /// The slot that may hold its bytes already.
    twin: Option<Slot>,
}

#[derive(Default)]
pub(super) struct Writes {
    due: Vec<Page>,
    under_way: usize,
    /// For each shared account whose first write is under way, the pages that wait for it.
    waiting: FxHashMap<Page, Vec<Page>>,
    /// The pages of those first writes, each with its account.
    firsts: FxHashMap<Page, Page>,
}

impl Writes {
    pub fn push(&mut self, page: Page) {
        self.due.push(page);
    }

    pub fn under_way(&self) -> usize {
        self.under_way
    }

    pub fn submit(&mut self, tables: &mut Tables) {
        if self.due.is_empty() {
            return;
        }
        let mut places = Vec::new();
        for page in self.due.drain(..) {
            let (entry, account) = (tables.pages[page], tables.frames.account_of(page));
            let twin = tables.frames.sharers.slot_of(page).map(|slot| *slot);
            if twin == Some(None) {
                match self.waiting.entry(account) {
                    Entry::Occupied(mut others) => {
                        others.get_mut().push(page);
                        continue;
                    }
                    Entry::Vacant(first) => _ = first.insert(Vec::new()),
                }
                self.firsts.insert(page, account);
            }
            let (space, address, twin) = (entry.space, entry.address, twin.flatten());
            places.push(Due { space, has_twin: twin.is_some(), address, page, twin });
        }
        places.sort_unstable();
        let (size, clusters) = (tables.page_size(), tables.backing.clusters_writes());
        let runs = places.chunk_by(|a, b| {
            (a.space, a.has_twin) == (b.space, b.has_twin)
                && (clusters || a.address + size == b.address)
        });
        for run in runs.flat_map(|run| run.chunks(BATCH)) {
            let pages = Vec::from_iter(run.iter().map(|it| it.page));
            let writes = pages.iter().map(|&page| tables.begin_write(page)).collect();
            let slots =
                run.iter().flat_map(|it| it.twin).inspect(|&slot| tables.backing.share(slot));
            let twins = Vec::from_iter(slots.map(|slot| Twin { slot, is_equal: false }));
            self.under_way += 1;
            let work = match twins.is_empty() {
                true => Work::Write(pages, writes),
                false => Work::Compare(pages, writes, twins),
            };
            tables.submit(run[0].space, work);
        }
    }

    /// Returns the pages that are saved now, and has the others written.
    pub fn compared(
        &mut self,
        tables: &mut Tables,
        pages: Vec<Page>,
        writes: Vec<Writeback>,
        twins: Vec<Twin>,
    ) -> Vec<Page> {
        let (mut saved, mut others, mut their_writes) = (Vec::new(), Vec::new(), Vec::new());
        for ((page, mut write), Twin { slot, is_equal }) in pages.into_iter().zip(writes).zip(twins)
        {
            let unused = if is_equal { write.location.slot.replace(slot) } else { Some(slot) };
            unused.into_iter().for_each(|slot| tables.backing.free(slot));
            if is_equal {
                tables.note_written(page, write, true);
                saved.push(page);
            } else {
                others.push(page);
                their_writes.push(write);
            }
        }
        match others.first() {
            Some(&first) => {
                tables.submit(tables.pages[first].space, Work::Write(others, their_writes))
            }
            None => self.under_way -= 1,
        }
        saved
    }

    /// A write has ended, so the pages that waited for it go on.
    pub fn end(
        &mut self,
        tables: &mut Tables,
        pages: &[Page],
        writes: &[Writeback],
        has_succeeded: bool,
    ) {
        self.under_way -= 1;
        for (page, write) in pages.iter().zip(writes) {
            let Some(account) = self.firsts.remove(page) else { continue };
            self.due.extend(self.waiting.remove(&account).into_iter().flatten());
            if let Some(slot @ None) =
                tables.frames.sharers.slot_of(*page).filter(|_| has_succeeded)
            {
                *slot = write.location.slot.inspect(|&slot| tables.backing.share(slot));
            }
        }
    }
}
