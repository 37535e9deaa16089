//! Finds out whether a thread that keeps faulting on the same addresses is getting anywhere.
//!
//! A loop that alternates between two pages and one instruction that needs both make the same
//! faults. Only in the loop do the registers change.

use std::time::{Duration, Instant};

use rustc_hash::FxHashSet;

use super::access::Mode;
use super::error::Result;
use super::link::{SpaceId, SpaceRequest, ThreadId, UNKNOWN_POSITION};
use super::tracees::Tracees;
use crate::sys::procfs;
use crate::sys::ptrace::Tracee;
use crate::sys::x86_64::fingerprint;

/// How long a thread that has reported its fault may wait for a core before it goes to sleep.
const FALLING_ASLEEP: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Locator {
    interrupted: FxHashSet<Tracee>,
}

impl Locator {
    pub fn locate(
        &mut self,
        tracees: &mut Tracees,
        space: SpaceId,
        thread: ThreadId,
        mode: Mode,
    ) -> Result {
        let found = tracees
            .named(thread)
            .find(|(_, task)| task.space == Some(space) && task.inner_id == thread);
        let position = match found.map(|(tracee, _)| tracee) {
            Some(tracee) => match call_once_asleep(tracee) {
                // Outside a call an interrupt changes nothing. Inside one it could cut it short.
                // Nothing is told of a task that is not dumpable, but in rootless mode no fault
                // comes from inside a call.
                call if call.starts_with("-1 ") || call.is_empty() && mode == Mode::Rootless => {
                    self.interrupted.insert(tracee);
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
            None if tracees.spaces.contains_key(&space) => UNKNOWN_POSITION,
            None => return Ok(()),
        };
        tracees.request(space, SpaceRequest::Located { thread, position }).map(drop)
    }

    /// Any stop takes the place of the interrupt's.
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

/// `/proc/pid/syscall`. A thread that was preempted just after it reported its fault shows as
/// running, and so would be taken for stuck, until it has had a core again.
fn call_once_asleep(tracee: Tracee) -> String {
    let deadline = Instant::now() + FALLING_ASLEEP;
    let has_no_signal =
        || procfs::status(tracee.0).is_ok_and(|it| (it.sigpnd | it.shdpnd) & !it.sigblk == 0);
    loop {
        let call = procfs::read(tracee.0, "syscall").unwrap_or_default();
        if !(call.starts_with("running") && has_no_signal() && Instant::now() < deadline) {
            return call;
        }
        std::thread::yield_now();
    }
}
