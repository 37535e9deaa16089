//! The memory that upager itself holds.

use nix::unistd::Pid;

use crate::linux::sys::procfs;
use crate::machine::Tables;

/// The most that was seen, in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct OwnMemory {
    /// All its anonymous memory.
    pub bytes: u64,
    /// The same without the hidden pages, which hold frames and so count within the cap.
    pub beside_cap: u64,
}

impl OwnMemory {
    /// Raises the peaks to what upager holds now.
    pub(super) fn measured(self, tables: &Tables) -> Self {
        let now = procfs::resident(Pid::this()).map_or(0, |(resident, _)| resident.anonymous);
        let (hidden, most_hidden) = tables.hidden_bytes();
        let beside_cap = self.beside_cap.max(now.saturating_sub(hidden));
        // A sweep of `clock` can hide all pages and end between two measurements, so the machine's
        // own peak counts too.
        Self { bytes: self.bytes.max(now).max(most_hidden), beside_cap }
    }
}
