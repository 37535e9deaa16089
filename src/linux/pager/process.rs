//! What the pager knows of an address space, beside what the page machine does.

use std::ops::Deref;
use std::sync::Arc;

use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use crate::linux::space::program::TracedSpace;
use crate::linux::sys::pagemap::PageTable;
use crate::machine::space::{SpaceId, ThreadId};
use crate::model::page::Job;

pub(super) type Processes = FxHashMap<SpaceId, Process>;

pub(super) struct Process {
    pub job: Job,
    pub pid: Pid,
    pub space: Target,
    /// The process's page table, for a sampler that runs on a timer.
    pub page_table: Option<PageTable>,
    /// If the process is in another pid namespace: its threads' ids in ours.
    pub tasks: FxHashMap<ThreadId, Pid>,
}

/// An address space, as the kernel has it.
pub(super) struct Target {
    /// A task in the space, through which /proc is read. It outlives the program's own threads.
    pub agent: Pid,
    pub space: Arc<dyn TracedSpace>,
}

impl Deref for Target {
    type Target = Arc<dyn TracedSpace>;

    fn deref(&self) -> &Self::Target {
        &self.space
    }
}

impl Process {
    /// A fault names its thread as the program's pid namespace does, and /proc as ours does.
    pub fn task(&self, thread: ThreadId) -> Pid {
        self.tasks.get(&thread).copied().unwrap_or(Pid::from_raw(thread as i32))
    }
}
