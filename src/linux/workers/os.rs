//! What the workers need of the operating system: locks, threads, waits and the time.
//!
//! The unit tests are built with `tests/os.rs` in place of this file, and so decide which thread
//! runs next. They cannot see a lock, a wait or a clock that is taken from elsewhere.

pub(super) use std::panic::catch_unwind;
pub(super) use std::sync::{Condvar, Mutex, MutexGuard, atomic};
pub(super) use std::thread::{Thread, park, park_timeout};
use std::time::Instant;

pub(super) use nix::sys::epoll::Epoll;
pub(super) use nix::sys::eventfd::EventFd;
pub(super) use nix::unistd::gettid;

pub(super) use crate::linux::sys::procfs::runnable_tasks;
pub(super) use crate::linux::sys::scheduler::can_leave_idle_class;
pub(super) use crate::linux::sys::thread::{Handle, spawn};

/// The time by which the workers run their host's timers.
pub(crate) fn now() -> Instant {
    Instant::now()
}
