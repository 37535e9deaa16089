//! One address space: put a page in, protect it, take it out, wake its threads.

mod local;
#[cfg(feature = "cli")]
pub(crate) mod program;

pub(crate) use local::{LocalProcess, LocalSpace, complain};
use nix::errno::Errno;

use super::sys::uffd::Uffd;
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::space::SpaceError;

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
            Err((Errno::ENOENT, _)) if part.len() > *PAGE as usize => most = *PAGE as usize,
            Err((Errno::EEXIST, _)) => break,
            Err((errno, _)) => return Err(SpaceError::on("put in the page", address)(errno)),
        }
    }
    Ok(done)
}

fn set_protected(uffd: &Uffd, span: Span, protected: bool) -> Result<(), SpaceError> {
    let set = |span| if protected { uffd.protect(span) } else { uffd.unprotect(span) };
    // Before Linux 6.4 one call cannot reach across mappings.
    let by_page = |_| span.pages(*PAGE).try_for_each(|address| set(Span::covering(address, *PAGE)));
    let action = if protected { "protect the page" } else { "unprotect the page" };
    set(span).or_else(by_page).map_err(SpaceError::on(action, span.start))
}
