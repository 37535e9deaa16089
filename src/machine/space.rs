//! Address spaces and threads as the machine names them, and what it needs a space to do.

use std::io;

use bytes::BytesMut;
use nix::errno::Errno;
use nix::unistd::Pid;
use serde::{Deserialize, Serialize};

use super::address::{Address, PAGE, Span};
use crate::model::page::dense_index;

dense_index! {
    /// An address space. Its number is used again once it is removed.
    SpaceId(u16)
}

/// A thread, as its own pid namespace numbers it, which is how a fault names it.
pub(crate) type ThreadId = u32;

/// No thread's id has this bit. Pins under an id with it are separate from the thread's own, and
/// those under this very id last as long as their pages.
pub(crate) const NO_THREAD: ThreadId = 1 << 31;

/// The position of a thread that is somewhere inside the kernel.
pub(crate) const UNKNOWN_POSITION: u64 = 0;

/// An error that ends a job. The daemon sends it to its clients.
#[derive(Clone, Debug, Serialize, Deserialize, thiserror::Error)]
pub(crate) enum JobError {
    /// The agent has died. That is no failure if its whole process was killed along with it.
    #[error("{0}")]
    AgentGone(String),
    #[error("{0}")]
    Failed(String),
}

impl From<SpaceError> for JobError {
    fn from(error: SpaceError) -> Self {
        match error {
            SpaceError::AgentGone(_) => Self::AgentGone(error.to_string()),
            _ => Self::Failed(error.to_string()),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum SpaceError {
    #[error("its agent (upager-agent, process {0}) was killed, so pages can no longer be evicted")]
    AgentGone(Pid),
    #[error("its agent (upager-agent, process {0}) does not answer; it must not be stopped")]
    AgentStopped(Pid),
    #[error("cannot {action} at {address:?}: {cause}")]
    Kernel { action: &'static str, address: Address, cause: io::Error },
    /// A page could not be read, and the program cannot go on without it.
    #[error("{0}")]
    Lost(String),
}

impl SpaceError {
    /// Returns a function for `map_err`, which adds the action and the address to an error.
    pub fn on(action: &'static str, address: Address) -> impl Fn(Errno) -> Self {
        move |errno| Self::Kernel { action, address, cause: errno.into() }
    }
}

/// A page to take out.
#[derive(Debug)]
pub(crate) struct Unmap {
    pub address: Address,
    /// A dirty page may be the target of a transfer that is under way; a clean one cannot.
    pub is_dirty: bool,
    /// Where its bytes go, if they are wanted.
    pub bytes: Option<BytesMut>,
    pub outcome: Option<Unmapped>,
}

impl Unmap {
    pub fn new(address: Address, is_dirty: bool, bytes: Option<BytesMut>) -> Self {
        Self { address, is_dirty, bytes, outcome: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unmapped {
    Gone,
    /// The page is pinned, locked or sealed, and is still there.
    Refused,
}

/// Calls come from many threads at once, but never two for one page. None but `wake` wakes a thread.
pub(crate) trait AddressSpace: Send + Sync {
    /// Fills missing pages. Returns how many bytes went in before a page that was not missing.
    fn map(&self, start: Address, bytes: &[u8], protected: bool) -> Result<usize, SpaceError>;

    /// Maps zeros that are write-protected, if it can without taking memory. Returns false if the page
    /// was not missing.
    fn map_zero(&self, address: Address) -> Result<bool, SpaceError> {
        Ok(self.map(address, &vec![0; *PAGE as usize], true)? > 0)
    }

    /// Maps the page that a shared object has for this address. If it is mapped already, it is
    /// made writable if asked, and never the reverse.
    fn map_shared(&self, address: Address, _protected: bool) -> Result<(), SpaceError> {
        Err(SpaceError::on("map the shared page", address)(Errno::EOPNOTSUPP))
    }

    /// Turns write-protection on or off.
    fn protect(&self, span: Span, protected: bool) -> Result<(), SpaceError>;

    /// Takes the pages out, which are sorted by address, and sets the outcome of each.
    fn unmap(&self, pages: &mut [Unmap]) -> Result<(), SpaceError>;

    /// Copies from pages that are mapped.
    fn read(&self, address: Address, bytes: &mut [u8]) -> Result<(), SpaceError>;

    /// The page's bytes are lost, for `cause`. Makes each touch of it fail, if the space can go on so.
    fn poison(&self, span: Span, cause: &io::Error) -> Result<(), SpaceError>;

    /// Lets the threads that wait in `span` try again.
    fn wake(&self, span: Span);
}
