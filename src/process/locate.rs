//! Finds out whether a thread that keeps faulting on the same addresses is getting anywhere.
//!
//! A loop that alternates between two pages and one instruction that needs both make the same
//! faults. Only in the loop do the registers change.

use super::link::{Link, SpaceId, SpaceRequest, ThreadId, UNKNOWN_POSITION};
use super::{Tracer, Trouble};
use crate::sys::procfs;
use crate::sys::ptrace::Tracee;
use crate::sys::x86_64::fingerprint;

impl<L: Link> Tracer<L> {
    pub(super) fn locate(&mut self, space: SpaceId, thread: ThreadId) -> Result<(), Trouble> {
        let is_it = |task: &super::Task| task.space == Some(space) && task.inner_id == thread;
        let likely = Tracee(nix::unistd::Pid::from_raw(thread as i32));
        let found = self
            .tasks
            .get_key_value(&likely)
            .into_iter()
            .chain(&self.tasks)
            .find(|(_, task)| is_it(task));
        let position = match found.map(|(&tracee, _)| tracee) {
            Some(tracee) => match procfs::read(tracee.0, "syscall").unwrap_or_default() {
                // Outside a call an interrupt changes nothing. Inside one it could cut it short.
                call if call.starts_with("-1 ") => {
                    self.task(tracee).is_being_located = true;
                    return Ok(tracee.interrupt()?);
                }
                // It is not dumpable. In rootless mode no fault comes from inside a call.
                call if call.is_empty() && self.is_rootless() => {
                    self.task(tracee).is_being_located = true;
                    return Ok(tracee.interrupt()?);
                }
                // A signal is pending, so the kernel retries the fault without a pause.
                call if call.starts_with("running") => UNKNOWN_POSITION,
                call => fingerprint((
                    call,
                    procfs::read(tracee.0, &format!("task/{}/io", tracee.0)).ok(),
                )),
            },
            // A worker of the kernel's, or another process that reads this one's memory.
            None if self.spaces.contains_key(&space) => UNKNOWN_POSITION,
            None => return Ok(()),
        };
        self.tell(space, SpaceRequest::Located { thread, position }).map(drop)
    }

    /// Any stop takes the place of the interrupt's.
    pub(super) fn report_position(&mut self, tracee: Tracee) -> Result<(), Trouble> {
        let task = self.task(tracee);
        if let (true, Some(space), thread) =
            (std::mem::take(&mut task.is_being_located), task.space, task.inner_id)
        {
            self.tell(
                space,
                SpaceRequest::Located { thread, position: tracee.registers()?.fingerprint() },
            )?;
        }
        Ok(())
    }
}
