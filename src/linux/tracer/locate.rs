//! Finds out whether a thread that keeps faulting on the same addresses is getting anywhere.
//!
//! A loop that alternates between two pages and one instruction that needs both make the same
//! faults. Only in the loop do the registers change.

use rustc_hash::FxHashSet;

use super::access::Mode;
use super::error::Result;
use super::link::SpaceRequest;
use super::restarts::Restarts;
use super::tracees::Tracees;
use crate::linux::sys::arch::fingerprint;
use crate::linux::sys::procfs;
use crate::linux::sys::ptrace::Tracee;
use crate::machine::space::{SpaceId, ThreadId, UNKNOWN_POSITION};

#[derive(Default)]
pub(super) struct Locator {
    interrupted: FxHashSet<Tracee>,
}

impl Locator {
    pub fn locate(
        &mut self,
        tracees: &mut Tracees,
        restarts: &mut Restarts,
        space: SpaceId,
        thread: ThreadId,
        mode: Mode,
    ) -> Result {
        let found = tracees
            .named(thread)
            .find(|(_, task)| task.space == Some(space) && task.inner_id == thread);
        let position = match found.map(|(tracee, _)| tracee) {
            Some(tracee) => match procfs::read(tracee.0, "syscall").unwrap_or_default() {
                // An interrupt is harmless outside a system call, but could cut one short. /proc
                // says nothing about a task that is not dumpable, but in rootless mode no fault
                // comes from inside a call.
                call if call.starts_with("-1 ") || call.is_empty() && mode == Mode::Rootless => {
                    self.interrupted.insert(tracee);
                    // Another thread's fault may bring its page, and let it begin a call meanwhile.
                    restarts.interrupt(tracee);
                    return Ok(());
                }
                // A signal is pending, so the kernel retries the fault without a pause.
                call if call.starts_with("running") => UNKNOWN_POSITION,
                call => fingerprint((
                    call,
                    procfs::read(tracee.0, &format!("task/{}/io", tracee.0)).ok(),
                )),
            },
            // A worker of the kernel's, or another process that reads this one's memory.
            None if tracees.spaces.contains_key(&space) => UNKNOWN_POSITION,
            None => return Ok(()),
        };
        tracees.request(space, SpaceRequest::Located { thread, position }).map(drop)
    }

    /// Any stop of the task serves in place of the one that the interrupt asked for.
    pub fn on_stop(&mut self, tracees: &mut Tracees, tracee: Tracee) -> Result {
        let task = tracees.task(tracee);
        if let (true, Some(space)) = (self.interrupted.remove(&tracee), task.space) {
            let (thread, position) = (task.inner_id, tracee.registers()?.fingerprint());
            tracees.request(space, SpaceRequest::Located { thread, position })?;
        }
        Ok(())
    }

    pub fn forget(&mut self, tracee: Tracee) {
        self.interrupted.remove(&tracee);
    }
}
