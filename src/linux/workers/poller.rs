//! What the serving threads sleep on: the userfaultfds, and a way to wake one of them.

use std::os::fd::AsFd;

use nix::sys::epoll::{EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::eventfd::EfdFlags;

use super::os::{Epoll, EventFd};

/// The token of the event that only wakes.
pub(super) const WAKE_UP: u64 = u64::MAX;

pub(crate) struct Poller {
    pub(super) epoll: Epoll,
    wake_up: EventFd,
}

impl Poller {
    pub(super) fn new() -> nix::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let wake_up = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        epoll.add(&wake_up, EpollEvent::new(EpollFlags::EPOLLIN, WAKE_UP))?;
        Ok(Self { epoll, wake_up })
    }

    /// The host is given `token` when `uffd` has faults.
    pub fn add(&self, uffd: impl AsFd, token: u64) -> nix::Result<()> {
        self.epoll.add(uffd, EpollEvent::new(EpollFlags::EPOLLIN, token))
    }

    #[cfg(feature = "cli")]
    pub fn remove(&self, uffd: impl AsFd) {
        _ = self.epoll.delete(uffd);
    }

    pub(super) fn wake_up(&self) {
        _ = self.wake_up.write(1);
    }

    pub(super) fn clear_wake_up(&self) {
        _ = self.wake_up.read();
    }
}
