//! What the workers share with the core that they drive.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::eventfd::{EfdFlags, EventFd};

/// Among the spaces' numbers in the epoll set.
pub(super) const POKE: u64 = u64::MAX;
/// Moving this many bytes in or out takes about as long as a fault.
const BYTES_PER_FAULT: usize = 32 << 10;

pub(in crate::pager) struct Harness {
    pub epoll: Epoll,
    poke: EventFd,
    /// In faults.
    work: AtomicU64,
}

impl Harness {
    pub(super) fn new() -> nix::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let poke = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        epoll.add(&poke, EpollEvent::new(EpollFlags::EPOLLIN, POKE))?;
        Ok(Self { epoll, poke, work: AtomicU64::new(0) })
    }

    /// Has the waiting faults and the timers looked at again.
    pub fn poke(&self) {
        _ = self.poke.write(1);
    }

    pub(super) fn take_poke(&self) {
        _ = self.poke.read();
    }

    /// A scan makes few faults and a tick none, but they too are best served from the program's core.
    pub fn note_transfer(&self, bytes: usize) {
        self.note_faults(bytes / BYTES_PER_FAULT);
    }

    pub(super) fn note_faults(&self, count: usize) {
        if count > 0 {
            self.work.fetch_add(count as u64, Relaxed);
        }
    }

    pub(super) fn work(&self) -> u64 {
        self.work.load(Relaxed)
    }
}
