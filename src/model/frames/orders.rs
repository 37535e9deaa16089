//! What the frame table answers, and why a page may come in without a fault.

use crate::model::page::Page;

/// What the driver must do, in order, before the program goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// Take the page out, and save it if it is dirty.
    Evict { page: Page, dirty: bool },
    /// The same, but keep its bytes: it holds its frame until it is released.
    Pool { page: Page, dirty: bool },
    /// Let go of the bytes of a pooled page.
    Release(Page),
    /// Save the dirty page, which stays and is clean from now on. If that cannot be done, tell
    /// [`set_dirty`](super::FrameTable::set_dirty).
    WriteBack(Page),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Hit,
    /// The page was taken back from the free pool, which counts as a soft fault.
    Reclaimed,
    FirstTouch,
    Refault,
}

impl Outcome {
    pub fn is_fault(self) -> bool {
        matches!(self, Self::FirstTouch | Self::Refault)
    }
}

/// Why a page takes a frame without a fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    /// A child got it from its parent.
    Inherited,
    /// The kernel is about to use it where it cannot fault.
    Wiring,
    ReadAhead,
}
