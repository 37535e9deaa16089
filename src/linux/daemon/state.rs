//! What the threads of a daemon share.

use std::sync::{Mutex, MutexGuard};
use std::time::Instant;

use nix::sys::eventfd::EventFd;

use super::control::Rules;
use crate::linux::pager::Pager;
use crate::model::lock;

pub(super) struct State {
    pub pager: Pager,
    pub rules: Rules,
    pub started: Instant,
    pub admission: Admission,
}

/// Counts the clients that run a job, and admits no more once the daemon is ending.
pub(super) struct Admission {
    clients: Mutex<Clients>,
    /// Signalled when a client leaves.
    pub departures: EventFd,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Clients {
    pub is_closed: bool,
    pub count: usize,
}

/// The daemon does not end while this guard lives.
pub(super) struct AdmissionGuard<'a>(&'a Admission);

impl Admission {
    pub fn new() -> nix::Result<Self> {
        Ok(Self { clients: Mutex::default(), departures: EventFd::new()? })
    }

    pub fn clients(&self) -> MutexGuard<'_, Clients> {
        lock(&self.clients)
    }

    /// `None` once the daemon is ending.
    pub fn admit(&self) -> Option<AdmissionGuard<'_>> {
        let mut clients = self.clients();
        clients.count += usize::from(!clients.is_closed);
        (!clients.is_closed).then(|| AdmissionGuard(self))
    }
}

impl Drop for AdmissionGuard<'_> {
    fn drop(&mut self) {
        self.0.clients().count -= 1;
        _ = self.0.departures.write(1);
    }
}
