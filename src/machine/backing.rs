//! What the machine needs of the place where a page's bytes are kept while it is not mapped.

use std::io;
use std::num::NonZeroU32;

use bytes::BytesMut;

use super::address::Address;

/// A page's place in the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Slot(NonZeroU32);

impl Slot {
    pub fn new(index: usize) -> Self {
        Self(u32::try_from(index + 1).ok().and_then(NonZeroU32::new).expect("too many slots"))
    }

    pub fn index(self) -> usize {
        self.0.get() as usize - 1
    }

    pub fn offset(self, page_size: usize) -> u64 {
        (self.index() * page_size) as u64
    }

    pub fn is_followed_by(self, next: Self) -> bool {
        self.index() + 1 == next.index()
    }
}

/// What a backing finds a page by: a swap file by its slot, a region by its address.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Location {
    pub address: Address,
    pub slot: Option<Slot>,
}

/// A page to save. The backing notes in `location` where it went.
pub(crate) struct Writeback {
    pub location: Location,
    pub bytes: BytesMut,
}

/// Calls come from many threads at once, but never two for one page. `read` and `write` return
/// false, with nothing done, if they would wait for a device and `may_block` is not set.
pub(crate) trait Backing: Send + Sync {
    /// Fills `bytes`, which start on a page boundary, with the pages in turn.
    fn read(&self, pages: &[Location], bytes: &mut [u8], may_block: bool) -> io::Result<bool>;

    /// After a failure the pages may read as anything, until they are written again.
    fn write(&self, pages: &mut [Writeback], may_block: bool) -> io::Result<bool>;

    /// Whether the page may be read at the last moment, as it is mapped. That saves a step, but it
    /// may wait if `may_block` is set, and a failure ends the page's space.
    fn can_read_late(&self, _page: Location, _may_block: bool) -> bool {
        false
    }

    /// Whether the page can be read again at about the cost of a copy.
    fn is_cached(&self, page: Location) -> bool;

    /// Whether pages from anywhere are written as one. If not, a call gets only neighbours.
    fn clusters_writes(&self) -> bool;

    /// One more page uses this slot, as after a fork.
    fn share(&self, _slot: Slot) {}

    /// One page fewer uses this slot.
    fn free(&self, _slot: Slot) {}
}
