//! What the machine tells: events for observers, and notices that its driver must act on.

use std::io;
use std::time::Instant;

use super::Vma;
use super::address::Address;
use super::space::{JobError, SpaceId, ThreadId};
use crate::model::page::{Access, Job, Page};
use crate::model::trace;

/// A thread that waits for a page.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fault {
    pub space: SpaceId,
    pub thread: ThreadId,
    /// The very byte that was touched.
    pub address: Address,
    pub access: Access,
    /// The page was there, but write-protected.
    pub was_protected: bool,
    pub received: Instant,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Event {
    /// This and `Trace` come only if the run is recorded. They name accounts.
    Reference(Page, Access),
    Trace(trace::Event),
    /// The kernel will not give up the page of this account, or is to be asked again.
    Locked(Page, bool),
    /// A first touch or a refault.
    Fault(Job, Fault),
    /// The thread is about to be woken, after a fault of any kind.
    Served(Job, Fault),
    Count(Job, Counter, u64),
    /// The page has got a frame, and its victims have left.
    PagedIn {
        page: Page,
        address: Address,
        is_fault: bool,
    },
    /// It has lost its frame. If it is unsaved, the backing would not take it.
    PagedOut {
        page: Page,
        address: Address,
        was_dirty: bool,
        is_unsaved: bool,
    },
    /// A victim was chosen from the job, while this many of its frames were wired.
    Victim(Job, u64),
    /// The page was mapped. Only a sampler that runs on a timer is told.
    Mapped(Page),
    Unmapped(Job, Vma),
    /// The job has so many copies of pages that Linux would hold once.
    Copies(Job, u64),
    /// Two threads of the job have windows, so one may touch a page in the other's window unseen.
    SharedWindows(Job),
}

impl Event {
    /// The job that it is counted for.
    pub fn job(&self) -> Option<Job> {
        match *self {
            Self::Fault(job, _)
            | Self::Served(job, _)
            | Self::Count(job, ..)
            | Self::Victim(job, _)
            | Self::Unmapped(job, _)
            | Self::Copies(job, _)
            | Self::SharedWindows(job) => Some(job),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Counter {
    StoreReads,
    ForcedGrants,
    RefusedEvictions,
    EarlyTouches,
    SamplerHits,
    CopiesOnWrite,
}

pub(crate) enum Notice {
    /// The thread may be stuck on one instruction. Its fault waits for [`Machine::located`](crate::machine::Machine::located).
    Locate(Fault),
    /// A thread keeps faulting where there is nothing to do. If the kernel has no page there, the
    /// space has changed behind the machine's back.
    Spinning(SpaceId, Address),
    /// Evicted pages stay in memory, since the backing would not take them.
    Unsaved(SpaceId, io::Error),
    /// The space is served no more, so its program cannot see that bytes were lost.
    Failed(SpaceId, JobError),
}
