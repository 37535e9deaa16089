//! All that the tracer and the pager say to each other, in one process or across a socket.
//!
//! What serde makes of these is part of the daemon's protocol, whose version a change must raise.

use std::os::fd::OwnedFd;

use serde::{Deserialize, Serialize};

use crate::linux::space::program::Annex;
use crate::machine::Change;
use crate::machine::address::{Address, Span};
use crate::machine::space::{JobError, SpaceId, ThreadId};
use crate::model::page::{Access, Job};

/// The tracer's connection to a pager.
pub(crate) trait Link: 'static {
    /// Blocks until the pager has answered. An error ends the job that the request was about.
    fn call(&mut self, request: Request, descriptors: Vec<OwnedFd>) -> Result<Reply, JobError>;

    /// The next message that the pager has sent of its own accord. Whoever queues one also wakes
    /// the tracer.
    fn next_notice(&mut self) -> Option<Notice>;
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    /// Answered by [`Reply::Job`].
    AddJob {
        name: String,
        priority: u32,
    },
    /// The job's last process has ended. Its counts stay until the pager is told to forget it.
    EndJob(Job),
    /// Comes with the userfaultfd, the mailbox and `/proc/pid/mem`. Answered by [`Reply::Space`].
    AddSpace(NewSpace),
    In(SpaceId, SpaceRequest),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct NewSpace {
    pub job: Job,
    /// The process, and its agent.
    pub process: i32,
    pub agent: i32,
    pub annex: Annex,
    /// The number of the userfaultfd in the agent.
    pub uffd_number: u64,
    /// The frozen space that this one was forked from. It thaws.
    pub parent: Option<SpaceId>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum SpaceRequest {
    /// No thread uses the space any more.
    Remove,
    /// `thread` is about to change `span`: until [`Self::Thaw`], nothing is evicted from it, and
    /// no other thread is served there.
    Freeze {
        span: Span,
        thread: ThreadId,
    },
    /// Applies the changes and ends the freeze, if there is one.
    Thaw(Vec<Change>),
    /// Brings in all of `span`, and pages it no more.
    Abandon(Span),
    /// Makes the pages present, and writable if asked, until `thread` unwires them or ends.
    Wire {
        spans: Vec<(Span, Access)>,
        thread: ThreadId,
        kind: WireKind,
    },
    /// The same for every page of the space that has been touched, and only to be read.
    WireTouched {
        thread: ThreadId,
        kind: WireKind,
    },
    /// In rootless mode: wires the pages for [`WireKind::Call`] in place of those that `thread` had,
    /// and until its next fault at most. Answered by [`Reply::Wired`].
    WireUntilFault {
        spans: Vec<(Span, Access)>,
        thread: ThreadId,
    },
    Unwire {
        thread: ThreadId,
        kind: WireKind,
    },
    /// Reads the program's memory, evicted or not, without touching it. Answered by
    /// [`Reply::Bytes`], which end early at an address that is not mapped.
    Read {
        address: Address,
        length: usize,
    },
    /// Answers [`Notice::Locate`]. Two equal positions mean that the thread has not moved on.
    Located {
        thread: ThreadId,
        position: u64,
    },
    ThreadGone(ThreadId),
    /// The kernel may pin pages for a long time from now on, without showing it in `VmPin`.
    MayPin,
    /// A thread in another pid namespace than the tracer's has the id `task` in the tracer's.
    /// It comes before the thread's first fault, and holds until [`Self::ThreadGone`].
    ThreadIs {
        thread: ThreadId,
        task: i32,
    },
    /// Comes with the file of shared memory that the space has just mapped. Answered by
    /// [`Reply::Refused`] if the kernel will not have it paged.
    MapShared(SharedMapping),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct SharedMapping {
    pub span: Span,
    /// The same for all mappings of one file, in one job.
    pub object: u64,
    pub offset: u64,
    /// Whether nothing can reach the file but the job's mappings.
    pub is_exclusive: bool,
}

/// What a wire is for. A thread unwires all pages of one kind together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum WireKind {
    /// One system call, or the thread's exit.
    Call,
    /// The rseq area, which the kernel writes on the way back from any fault.
    Rseq,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Reply {
    Done,
    Job(Job),
    Space(SpaceId),
    Bytes(Vec<u8>),
    /// How many of the pages are paged, and how many frames their job may use.
    Wired {
        pages: u64,
        frames: u64,
    },
    /// Nothing was done, because another thread has frozen the range. Ask again after the thaw.
    Later,
    Refused,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Notice {
    /// The thread may be stuck on one instruction. Its fault waits for [`SpaceRequest::Located`].
    Locate { space: SpaceId, thread: ThreadId },
    /// The pager serves this space no more.
    Broken { space: SpaceId, error: JobError },
    /// The pager itself has gone, and every job must end.
    PagerLost(String),
}
