//! What the tracer keeps of each thread and each address space.

use std::collections::VecDeque;
use std::os::fd::OwnedFd;

use super::calls::{Layout, LayoutCall};
use super::link::{SpaceId, ThreadId};
use super::{births, rootless, signals};
use crate::address::{Address, Span};
use crate::page::Job;
use crate::space::Annex;
use crate::sys::ptrace::{Status, Tracee};

/// Stops that were reaped out of turn.
pub(super) type Backlog = VecDeque<(Tracee, Status)>;

/// One thread of a program.
pub(super) struct Task {
    pub job: Job,
    /// `None` before the first exec.
    pub space: Option<SpaceId>,
    pub inner_id: ThreadId,
    /// The call that it is in, and whose exit it will stop at.
    pub call: Option<Call>,
    /// The word that the kernel clears when the thread exits.
    pub tid_word: Address,
    pub rseq_area: Option<Span>,
    pub rseq_address: Option<Address>,
    /// The head of its list of robust mutexes, if it has stopped to set one.
    pub robust_list: Option<Address>,
    pub wiring: rootless::Wiring,
    pub is_being_located: bool,
    pub has_left_space: bool,
}

impl Task {
    pub fn new(job: Job, space: Option<SpaceId>, inner_id: ThreadId) -> Self {
        Self {
            job,
            space,
            inner_id,
            call: None,
            tid_word: Address(0),
            rseq_area: None,
            rseq_address: None,
            robust_list: None,
            wiring: rootless::Wiring::default(),
            is_being_located: false,
            has_left_space: false,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Call {
    /// With the arguments as the program passed them.
    Layout(LayoutCall, [u64; 6]),
    Clone(births::CloneCall),
    Rseq(Option<Span>),
    Restarted(signals::Restart),
}

pub(super) struct Space {
    pub job: Job,
    pub agent: Option<Tracee>,
    pub annex: Annex,
    /// While any copy is open, a missing page blocks the program instead of reading as zeros.
    pub _uffd: OwnedFd,
    pub users: usize,
    pub layout: Layout,
    /// The task that is changing the layout, and those that wait to.
    pub changer: Option<Tracee>,
    pub queue: VecDeque<Tracee>,
    /// Stops that must wait for the thaw to wire their pages.
    pub parked: Backlog,
}
