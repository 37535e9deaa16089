//! upager's own pages in a program's address space.

use serde::{Deserialize, Serialize};

use crate::linux::sys::mailbox::layout;
use crate::machine::address::{Address, PAGE, Span};

/// In order: the agent's code, the transit pages, and the mailbox.
///
/// A page is moved to transit before it is saved. A move needs the same protection at both ends,
/// so there is one more transit page for what a JIT compiler has made writable and executable.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Annex(pub Address);

impl Annex {
    const TRANSIT_PAGES: u64 = layout::BUFFER_COUNT as u64;

    pub fn size() -> u64 {
        (2 + Self::TRANSIT_PAGES) * *PAGE + layout::size() as u64
    }

    pub fn span(self) -> Span {
        Span::covering(self.0, Self::size())
    }

    pub fn code(self) -> Address {
        self.0
    }

    pub fn executable_transit(self) -> Address {
        self.0 + *PAGE
    }

    pub fn transit(self, index: usize) -> Address {
        self.0 + (2 + index as u64) * *PAGE
    }

    pub fn all_transit(self) -> Span {
        Span::covering(self.executable_transit(), (1 + Self::TRANSIT_PAGES) * *PAGE)
    }

    pub fn mailbox(self, offset: usize) -> Address {
        self.all_transit().end + offset as u64
    }
}
