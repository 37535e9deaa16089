//! What a timer sampler is asked about.

use crate::address::Address;
use crate::sys::pagemap::PageTable;

/// The pages to look at in one address space.
pub(crate) struct Watched<'a> {
    pub table: &'a PageTable,
    /// In ascending order.
    pub addresses: Vec<Address>,
}
