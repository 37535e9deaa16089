//! The agent: a task that shares the program's memory, and makes calls there for the pager.

use std::time::Duration;

use nix::unistd::Pid;

use crate::linux::sys::mailbox::Mailbox;
use crate::linux::sys::{procfs, scheduler};
use crate::machine::space::SpaceError;

const CHECK_EVERY: Duration = Duration::from_millis(50);
/// After this many checks in a row that find it stopped, the agent counts as lost.
const STOPPED_CHECKS: u32 = 40;

pub(crate) struct Agent {
    pub pid: Pid,
    pub mailbox: Mailbox,
    core: Option<usize>,
}

impl Agent {
    pub fn new(pid: Pid, mailbox: Mailbox) -> Self {
        scheduler::shorten_slice(pid);
        Self { pid, mailbox, core: None }
    }

    /// Has the agent run the batch in its mailbox.
    pub fn run(&mut self) -> Result<(), SpaceError> {
        // The agent is moved to this core, because waking another core costs more than the whole
        // batch.
        let core = scheduler::current_core();
        if self.core.replace(core) != Some(core) {
            scheduler::pin(self.pid, core);
        }
        self.mailbox.post();
        let mut stopped = 0;
        while !self.mailbox.wait(CHECK_EVERY) {
            match procfs::stat(self.pid).ok().map(|stat| stat.state) {
                None | Some('Z' | 'X') => return Err(SpaceError::AgentGone(self.pid)),
                Some('t' | 'T') if stopped == STOPPED_CHECKS => {
                    return Err(SpaceError::AgentStopped(self.pid));
                }
                Some('t' | 'T') => stopped += 1,
                Some(_) => stopped = 0,
            }
        }
        scheduler::clear_core_of_sleepers();
        Ok(())
    }
}
