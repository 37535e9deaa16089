//! One address space: put a page in, protect it, take it out, wake its threads.

mod agent;
mod annex;
mod local;
mod program;
mod shared;
mod unmapper;

use std::io;

pub(crate) use agent::Agent;
pub(crate) use annex::Annex;
use bytes::BytesMut;
pub(crate) use local::{LocalProcess, LocalSpace, complain};
use nix::errno::Errno;
use nix::unistd::Pid;
pub(crate) use program::{ProgramSpace, TracedSpace};
pub(crate) use shared::SharedFile;

use crate::address::{Address, PAGE, Span};
use crate::sys::uffd::Uffd;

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
    /// For `map_err`.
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

fn copy_in(
    uffd: &Uffd,
    start: Address,
    bytes: &[u8],
    protected: bool,
) -> Result<usize, SpaceError> {
    let (mut done, mut most) = (0, bytes.len());
    while done < bytes.len() {
        let (address, part) = (start + done as u64, &bytes[done..bytes.len().min(done + most)]);
        match uffd.copy(address, part, protected) {
            Ok(()) => done += part.len(),
            Err((_, copied @ 1..)) => done += copied,
            // The run crosses from one mapping into the next.
            Err((Errno::ENOENT, _)) if part.len() > PAGE as usize => most = PAGE as usize,
            Err((Errno::EEXIST, _)) => break,
            Err((errno, _)) => return Err(SpaceError::on("put in the page", address)(errno)),
        }
    }
    Ok(done)
}

fn set_protected(uffd: &Uffd, span: Span, protected: bool) -> Result<(), SpaceError> {
    let set = |span| if protected { uffd.protect(span) } else { uffd.unprotect(span) };
    // Before Linux 6.4 one call cannot reach across mappings.
    let by_page = |_| span.pages(PAGE).try_for_each(|address| set(Span::covering(address, PAGE)));
    let action = if protected { "protect the page" } else { "unprotect the page" };
    set(span).or_else(by_page).map_err(SpaceError::on(action, span.start))
}
