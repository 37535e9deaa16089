//! Each page's one state, and the bytes of those that are in the pager's own hands.

use std::ops::{Index, IndexMut};

use bytes::BytesMut;
use rustc_hash::FxHashMap;

use super::spares::Spares;
use crate::machine::BufferAdvice;
use crate::machine::address::Address;
use crate::machine::backing::{Location, Slot};
use crate::machine::space::SpaceId;
use crate::model::page::Page;

/// Spare buffers keep their memory up to this many bytes, or for one frame in `FRAMES_PER_SPARE` if
/// that is more.
const LEAST_SPARE_BYTES: usize = 2 << 20;
const FRAMES_PER_SPARE: usize = 64;

/// ```text
/// Absent ─▶ Reading ─▶ Admitted ─▶ Mapping ─▶ Mapped ◀─▶ Cleaning
///   ▲          ▲          ▲                     │
///   └──────────┴─── Hidden ◀───── Unmapping ◀───┘
///                     ↕
///                  Writing
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    /// Its bytes are in the backing. It has no frame, unless it got one on its way out or through
    /// another process.
    Absent,
    Reading,
    /// It has its bytes and a frame, and waits for the victims to leave.
    Admitted,
    /// It is being copied in, or made writable.
    Mapping,
    /// The program can touch it. Unless it is dirty, it is write-protected.
    Mapped,
    /// It is being saved, and stays mapped.
    Cleaning,
    Unmapping,
    /// It is unmapped but keeps its frame: for the sampler, in the free pool, or ahead of its
    /// eviction. Or it has no frame, but the backing would not take it.
    Hidden,
    Writing,
    /// It could not be read, and a touch raises `SIGBUS`.
    Poisoned,
    /// It has only been read, so it is the kernel's page of zeros and has no frame. It is
    /// write-protected, and stays until its first write.
    Zero,
    Zeroing,
}

impl State {
    /// Whether an operation owns the page. Everything else that wants it waits.
    pub fn is_busy(self) -> bool {
        !matches!(self, Self::Absent | Self::Mapped | Self::Hidden | Self::Poisoned | Self::Zero)
    }

    /// Whether a prefetcher may give it a frame. If not, a load is about to, or it takes none.
    pub fn can_be_fetched(self) -> bool {
        !matches!(self, Self::Reading | Self::Poisoned | Self::Zero | Self::Zeroing)
    }

    /// Whether it may take memory in the address space.
    pub fn may_be_present(self) -> bool {
        matches!(self, Self::Mapping | Self::Mapped | Self::Cleaning | Self::Unmapping)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub address: Address,
    pub slot: Option<Slot>,
    pub space: SpaceId,
    pub state: State,
    /// Whether it differs from what the backing has.
    pub is_dirty: bool,
}

const _: () = assert!(size_of::<Entry>() == 16, "there is one for every page");

impl Entry {
    pub fn location(&self) -> Location {
        Location { address: self.address, slot: self.slot }
    }
}

pub(crate) struct PageTable {
    entries: Vec<Entry>,
    /// Whether each page may be write-protected though it is dirty, because of a fork.
    pub was_forked: Vec<bool>,
    /// The bytes of hidden pages: of all the dirty ones, and of those that are slow to read.
    pub buffers: FxHashMap<Page, BytesMut>,
    pub spares: Spares,
}

impl PageTable {
    pub fn new(page_size: usize, frames: usize, advice: BufferAdvice) -> Self {
        let most = (LEAST_SPARE_BYTES / page_size).max(frames / FRAMES_PER_SPARE);
        let spares = Spares::new(page_size, most, advice);
        Self { entries: Vec::new(), was_forked: Vec::new(), buffers: FxHashMap::default(), spares }
    }

    pub fn insert(&mut self, page: Page, entry: Entry) {
        self.entries.resize(self.entries.len().max(page.index() + 1), entry);
        self.was_forked.resize(self.entries.len(), false);
        (self[page], self.was_forked[page.index()]) = (entry, false);
    }

    pub fn drop_buffer(&mut self, page: Page) {
        if !self.buffers.is_empty() {
            self.spares.give_back(self.buffers.remove(&page));
        }
    }
}

impl Index<Page> for PageTable {
    type Output = Entry;

    fn index(&self, page: Page) -> &Entry {
        &self.entries[page.index()]
    }
}

impl IndexMut<Page> for PageTable {
    fn index_mut(&mut self, page: Page) -> &mut Entry {
        &mut self.entries[page.index()]
    }
}
