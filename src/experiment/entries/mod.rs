//! Turns what a run has measured into an [`Entry`] of the results.

pub(crate) mod estimated;
pub(crate) mod kernel;
pub(crate) mod live;
pub(crate) mod pool;

use crate::machine::address::PAGE;
use crate::result::Entry;

/// The start of the result of a run on this machine.
fn stamped() -> Entry {
    Entry { page_size: Some(*PAGE), ..Entry::stamped() }
}
