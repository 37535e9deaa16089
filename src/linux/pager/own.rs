//! The memory that upager itself holds.

use nix::unistd::Pid;

use crate::linux::sys::procfs;
use crate::machine::Tables;

/// The most that was seen, in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct OwnMemory {
    /// All its anonymous memory.
    pub bytes: u64,
    /// That without the hidden pages, which hold frames and so lie within the cap.
    pub beside_cap: u64,
}

impl OwnMemory {
    /// With what it holds now.
    pub(super) fn measured(self, tables: &Tables) -> Self {
        let now = procfs::resident(Pid::this()).map_or(0, |(resident, _)| resident.anonymous);
        let (hidden, most_hidden) = tables.hidden_bytes();
        let beside_cap = self.beside_cap.max(now.saturating_sub(hidden));
        // A sweep can hide all pages and be over between two looks.
        Self { bytes: self.bytes.max(now).max(most_hidden), beside_cap }
    }
}
