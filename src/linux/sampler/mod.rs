//! The samplers that read the kernel's own reference bits, on a timer.

mod idle;
mod soft_dirty;
mod timed;

pub(crate) use timed::TimedSampler;

use super::sys::pagemap::PageTable;
use crate::machine::address::Address;

/// The pages to look at in one address space.
pub(crate) struct Watched<'a> {
    pub table: &'a PageTable,
    /// In ascending order.
    pub addresses: Vec<Address>,
}
