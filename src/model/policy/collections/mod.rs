//! What policies keep their frames and pages in. All are indexed, so a hit hashes nothing.

mod bag;
mod banded;
mod ghosts;
mod heap;
mod levels;
mod list;
mod table;

pub(super) use bag::{Bag, Dice, dice};
pub(super) use banded::Banded;
pub(super) use ghosts::Ghosts;
pub(super) use heap::Heap;
pub(super) use levels::Levels;
pub(crate) use list::List;
pub(super) use table::Table;

use crate::model::page::{Frame, Page};

/// A dense index that a collection can hold.
pub(crate) trait Member: Copy {
    fn to_index(self) -> usize;
    fn from_index(index: usize) -> Self;
}

impl Member for Frame {
    fn to_index(self) -> usize {
        self.index()
    }
    fn from_index(index: usize) -> Self {
        Self::new(index)
    }
}

impl Member for Page {
    fn to_index(self) -> usize {
        self.index()
    }
    fn from_index(index: usize) -> Self {
        Self::new(index)
    }
}
