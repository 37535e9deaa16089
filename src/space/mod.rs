//! One address space: put a page in, take it out.

mod agent;
mod annex;
mod local;
mod program;

use std::io;
use std::sync::Arc;

pub(crate) use agent::Agent;
pub(crate) use annex::Annex;
pub(crate) use local::{Here, LocalSpace};
use nix::errno::Errno;
use nix::unistd::Pid;
pub(crate) use program::ProgramSpace;

use crate::address::Address;
use crate::sys::uffd::Uffd;

#[derive(Debug, thiserror::Error)]
pub(crate) enum SpaceError {
    #[error("its agent (upager-agent, process {0}) was killed, so pages can no longer be evicted")]
    AgentGone(Pid),
    #[error("its agent (upager-agent, process {0}) does not answer; it must not be stopped")]
    AgentStopped(Pid),
    #[error("cannot {action} at {address:?}: {cause}")]
    Kernel { action: &'static str, address: Address, cause: io::Error },
}

impl SpaceError {
    /// For `map_err`.
    pub fn on(action: &'static str, address: Address) -> impl Fn(Errno) -> Self {
        move |errno| Self::Kernel { action, address, cause: errno.into() }
    }
}

/// A page to take out.
#[derive(Debug)]
pub(crate) struct Departure {
    pub address: Address,
    /// A dirty page may be the target of a transfer that is under way; a clean one cannot.
    pub is_dirty: bool,
    /// Where its bytes go, if they are wanted.
    pub bytes: Option<Box<[u8]>>,
    pub fate: Fate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    /// Nothing has been tried yet.
    Pending,
    Gone,
    /// The page is pinned, locked or sealed, and is still there.
    Stuck,
}

/// What only code inside an address space can do to it.
pub(crate) trait Space: Send {
    fn uffd(&self) -> &Arc<Uffd>;

    /// A task in the space, by which /proc tells of it.
    fn task(&self) -> Pid;

    /// Unmaps the pages, which are sorted by address, and sets the fate of each.
    fn take_out(&mut self, pages: &mut [Departure]) -> Result<(), SpaceError>;

    /// Reads what is mapped, without raising a fault.
    fn read(&self, address: Address, bytes: &mut [u8]) -> io::Result<()>;

    /// Some page may be pinned from now on, even if it is read-only.
    fn note_pins(&mut self) {}

    /// Some page may have this protection key from now on.
    fn note_key(&mut self, _key: u8) {}

    /// Undoes what `mlockall` did to upager's own part of the space.
    fn unlock_annex(&mut self) -> Result<(), SpaceError> {
        Ok(())
    }
}
