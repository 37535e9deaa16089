//! What the pager asks of its store, beside what the page machine does.

use crate::linux::store::swap::{Savings, Swap};
use crate::machine::backing::Backing;

pub(super) trait Store: Backing {
    /// Gives unused space back to the file system. That may take long, so call it without the lock.
    fn trim(&self);

    /// `None` unless it compresses.
    fn savings(&self) -> Option<Savings>;
}

impl Store for Swap {
    fn trim(&self) {
        Swap::trim(self);
    }

    fn savings(&self) -> Option<Savings> {
        Swap::savings(self)
    }
}
