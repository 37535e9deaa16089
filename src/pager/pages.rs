//! Where each page's bytes are.

use std::ops::{Index, IndexMut};

use rustc_hash::FxHashMap;

use super::Core;
use crate::address::Address;
use crate::page::Page;
use crate::process::link::SpaceId;
use crate::store::{Slot, Spares};
use crate::trace::Event;

/// Buffers are kept for reuse: enough for a few batches, or for one frame in so many.
const LEAST_SPARE_BYTES: usize = 2 << 20;
const FRAMES_PER_SPARE: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    /// It has no frame.
    Absent,
    /// The program can touch it. Unless it is dirty, it is write-protected.
    Mapped { was_early: bool },
    /// It holds a frame but is unmapped, for the sampler or in the free pool.
    Hidden,
    /// Unmapped ahead of its eviction, to save a trip to the agent.
    Early,
}

impl Place {
    pub fn is_mapped(self) -> bool {
        matches!(self, Self::Mapped { .. })
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub address: Address,
    /// A clean page's bytes are in its slot, and are zeros if it has none.
    pub slot: Option<Slot>,
    pub space: SpaceId,
    pub place: Place,
    pub is_dirty: bool,
}

const _: () = assert!(size_of::<Entry>() == 16);

pub(super) struct Pages {
    entries: Vec<Entry>,
    /// The bytes of pages that hold a frame but are unmapped. The dirty ones are always here.
    pub held: FxHashMap<Page, Box<[u8]>>,
    pub spares: Spares,
}

impl Pages {
    pub fn new(page_size: usize, frames: usize) -> Self {
        let most = (LEAST_SPARE_BYTES / page_size).max(frames / FRAMES_PER_SPARE);
        Self {
            entries: Vec::new(),
            held: FxHashMap::default(),
            spares: Spares::new(page_size, most),
        }
    }

    pub fn let_go(&mut self, page: Page) {
        if !self.held.is_empty() {
            self.spares.give_back(self.held.remove(&page));
        }
    }
}

impl Index<Page> for Pages {
    type Output = Entry;

    fn index(&self, page: Page) -> &Entry {
        &self.entries[page.index()]
    }
}

impl IndexMut<Page> for Pages {
    fn index_mut(&mut self, page: Page) -> &mut Entry {
        &mut self.entries[page.index()]
    }
}

impl Core {
    /// The page at `address`, which is added if it was never touched.
    pub(super) fn page_at(&mut self, space: SpaceId, address: Address) -> Page {
        if let Some(page) = self.spaces[space].pages.get(address) {
            return page;
        }
        let (job, label) = (self.spaces[space].job, address.0 / self.page_size());
        let page = self.memory.add_page(job, label);
        self.journal.note(Event::NewPage { page, job, label });
        self.enter_page(
            page,
            Entry { address, slot: None, space, place: Place::Absent, is_dirty: false },
        );
        page
    }

    pub(super) fn enter_page(&mut self, page: Page, entry: Entry) {
        if page.index() >= self.pages.entries.len() {
            self.pages.entries.resize(page.index() + 1, entry);
        }
        self.pages[page] = entry;
        let space = &mut self.spaces[entry.space];
        space.pages.insert(entry.address, page);
        space.mapped += u64::from(entry.place.is_mapped());
        self.watch_if_mapped(page);
    }

    pub(super) fn set_place(&mut self, page: Page, place: Place) {
        let entry = &mut self.pages[page];
        let mapped = &mut self.spaces[entry.space].mapped;
        *mapped = *mapped + u64::from(place.is_mapped()) - u64::from(entry.place.is_mapped());
        self.backing.note_move(page, entry, place);
        entry.place = place;
        self.watch_if_mapped(page);
    }

    /// The page has ceased to exist. The caller takes it out of its space's table.
    pub(super) fn discard(&mut self, page: Page) {
        debug_assert!(self.memory.drain_orders().next().is_none(), "orders were left undone");
        self.forget_wires(page);
        self.set_place(page, Place::Absent);
        self.pages.let_go(page);
        if let Some(slot) = self.pages[page].slot.take() {
            self.backing.slots().release(slot);
        }
        self.memory.discard(page);
        self.journal.note(Event::Discard(page));
    }
}
