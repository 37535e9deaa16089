//! Thin safe wrappers over the kernel. All of the crate's `unsafe` is here.

#![allow(unsafe_code)]

pub(crate) mod arch;
#[cfg(feature = "cli")]
pub(crate) mod coprocess;
#[cfg(feature = "cli")]
pub(crate) mod descriptors;
pub(crate) mod file;
pub(crate) mod mailbox;
#[cfg(feature = "cli")]
pub(crate) mod mapped_file;
pub(crate) mod mapping;
#[cfg(feature = "cli")]
pub(crate) mod numa;
#[cfg(feature = "cli")]
pub(crate) mod pagemap;
pub(crate) mod procfs;
#[cfg(feature = "cli")]
pub(crate) mod ptrace;
pub(crate) mod scheduler;
pub(crate) mod seccomp;
pub(crate) mod sigbus;
pub(crate) mod signals;
pub(crate) mod spawn;
#[cfg_attr(test, allow(dead_code, reason = "the workers' tests have their own"))]
pub(crate) mod thread;
pub(crate) mod uffd;

use std::os::fd::{FromRawFd, OwnedFd, RawFd};

use nix::errno::Errno;

/// Takes ownership of the descriptor that a system call has just returned.
///
/// # Safety
/// `result` is -1, or a descriptor that nothing else owns.
unsafe fn new_descriptor(result: libc::c_long) -> nix::Result<OwnedFd> {
    // SAFETY: the caller's promise.
    Errno::result(result).map(|fd| unsafe { OwnedFd::from_raw_fd(fd as RawFd) })
}
