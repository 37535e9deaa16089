//! Core dumps. The kernel does not wait for a missing page while it writes one, so all pages are
//! brought in first.

use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGQUIT, SIGSEGV, SIGSYS, SIGTRAP, SIGXCPU, SIGXFSZ};

use super::error::Result;
use super::link::{SpaceRequest, WireKind};
use super::tracees::Tracees;
use crate::linux::sys::procfs;
use crate::linux::sys::ptrace::{Status, Tracee};
use crate::machine::address::Span;

const DUMPING: [i32; 10] =
    [SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGQUIT, SIGSEGV, SIGSYS, SIGTRAP, SIGXCPU, SIGXFSZ];

/// `signal` is about to be delivered. The pages stay until the thread has ended.
pub(super) fn before_signal(tracees: &mut Tracees, tracee: Tracee, signal: i32) -> Result {
    let Some(space) = tracees.task(tracee).space.filter(|_| DUMPING.contains(&signal)) else {
        return Ok(());
    };
    let status = procfs::status(tracee.0)?;
    if procfs::has_signal(status.sigcgt | status.sigign, signal) || !procfs::may_dump(tracee.0) {
        return Ok(());
    }
    tracees.wait_for_layout(space, (tracee, Status::Signal(signal)))?;
    // Other threads would go on touching new pages, and those could leave again.
    let thread = tracees.task(tracee).inner_id;
    tracees.request(space, SpaceRequest::Freeze { span: Span::EVERYTHING, thread })?;
    tracees.request(space, SpaceRequest::WireTouched { thread, kind: WireKind::Call })?;
    tracees.request(space, SpaceRequest::Thaw(Vec::new())).map(drop)
}
