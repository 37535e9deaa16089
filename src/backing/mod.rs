//! Where a page's bytes are kept while it is not mapped.

mod buffers;
mod device;
mod encrypted;
mod error;
mod slots;
mod spares;
mod swap;
#[cfg(test)]
mod tests;
mod zswap;

use std::io;

pub(crate) use buffers::Aligned;
use bytes::BytesMut;
pub(crate) use device::{Device, FileDevice};
pub(crate) use encrypted::Encrypted;
pub(crate) use slots::Slot;
pub(crate) use spares::Spares;
pub(crate) use swap::{DEFAULT_DIRECTORY, StoreOptions, Swap};
pub(crate) use zswap::{Codec, Compression, Savings};

use crate::address::Address;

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

    /// One more page has this slot's contents.
    fn share(&self, _slot: Slot) {}

    /// One page fewer has them.
    fn free(&self, _slot: Slot) {}
}
