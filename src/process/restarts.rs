//! Calls that only a tracer's presence has interrupted are made again.

use std::time::{Duration, Instant};

use rustc_hash::{FxHashMap, FxHashSet};

use super::error::Result;
use super::tracees::{Syscall, Tracees};
use crate::address::Address;
use crate::sys::procfs;
use crate::sys::ptrace::Tracee;
use crate::sys::x86_64::Registers;

/// The kernel's own code for "make the call again, unless a handler runs".
const RESTART_UNLESS_HANDLED: i64 = -514;
const INTERRUPTED: i64 = -(libc::EINTR as i64);

#[derive(Clone, Copy)]
struct Restart {
    /// Its time-out starts anew each time, so signals that keep coming would keep it from ending.
    gives_up: Option<(Instant, i64)>,
    instruction: Address,
}

#[derive(Default)]
pub(super) struct Restarts {
    /// The calls that an ignored signal has interrupted.
    calls: FxHashMap<Tracee, Restart>,
    /// The tasks that upager itself has interrupted, perhaps in a call.
    interrupted: FxHashSet<Tracee>,
}

impl Restarts {
    pub fn is_in_call(&self, tracee: Tracee) -> bool {
        self.calls.contains_key(&tracee)
    }

    /// Returns whether the signal is not to be delivered: alone, it would not have woken the task.
    pub fn absorb(
        &mut self,
        tracees: &mut Tracees,
        tracee: Tracee,
        signal: i32,
        mut registers: Registers,
    ) -> Result<bool> {
        let earlier = self.calls.remove(&tracee);
        if !was_interrupted(&registers) || !is_ignored(tracee, signal)? {
            return Ok(false);
        }
        let restart = match earlier {
            Some(restart) => restart,
            None => Restart {
                gives_up: time_out_of(tracees, tracee, &registers)?,
                instruction: registers.instruction(),
            },
        };
        let timed_out = restart.gives_up.filter(|(deadline, _)| *deadline <= Instant::now());
        registers.set_result(timed_out.map_or(RESTART_UNLESS_HANDLED, |(_, result)| result));
        self.calls.extend(timed_out.is_none().then_some((tracee, restart)));
        tracee.set_registers(&registers)?;
        Ok(true)
    }

    /// Follows a restarted call through its entry, and through an exit that is interrupted again.
    pub fn on_call(&mut self, call: &Syscall) {
        let goes_on = [-i64::from(libc::ENOSYS), INTERRUPTED].contains(&call.registers.result());
        if let Some(restart) = self.calls.get(&call.tracee)
            && !(goes_on && restart.instruction == call.registers.instruction())
        {
            self.calls.remove(&call.tracee);
        }
    }

    /// From now on the task's job stops at every call, because the program uses `feature`.
    pub fn stop_at_all_calls(&mut self, tracees: &mut Tracees, tracee: Tracee, feature: &str) {
        let job = tracees.job_of(tracee);
        if !std::mem::replace(&mut job.stops_at_all_calls, true) {
            job.note(format!("the program uses {feature}, so it was stopped at every system call"));
            // Only a stopped task can be told.
            let others = job.tasks.iter().filter(|&&other| other != tracee);
            self.interrupted.extend(others.filter(|other| other.interrupt().is_ok()));
        }
    }

    /// The task is at the exit of a call, or paused.
    pub fn undo_interrupt(&mut self, tracee: Tracee) -> Result {
        if self.interrupted.remove(&tracee)
            && let mut registers = tracee.registers()?
            && was_interrupted(&registers)
        {
            registers.set_result(RESTART_UNLESS_HANDLED);
            tracee.set_registers(&registers)?;
        }
        Ok(())
    }

    pub fn forget(&mut self, tracee: Tracee) {
        self.calls.remove(&tracee);
        self.interrupted.remove(&tracee);
    }
}

/// When the call times out if it starts now, and what it then returns.
fn time_out_of(
    tracees: &mut Tracees,
    tracee: Tracee,
    registers: &Registers,
) -> Result<Option<(Instant, i64)>> {
    let [_, _, third, fourth, ..] = registers.arguments();
    let (timespec, result) = match registers.call_number() {
        libc::SYS_epoll_wait | libc::SYS_epoll_pwait => {
            let time = u64::try_from(fourth as i32).ok().map(Duration::from_millis);
            return Ok(time.map(|time| (Instant::now() + time, 0)));
        }
        libc::SYS_epoll_pwait2 => (fourth, 0),
        libc::SYS_rt_sigtimedwait => (third, -i64::from(libc::EAGAIN)),
        libc::SYS_semtimedop => (fourth, -i64::from(libc::EAGAIN)),
        _ => return Ok(None),
    };
    let Some(space) = tracees.task(tracee).space else { return Ok(None) };
    let time = tracees.words(space, timespec)?.map(|[seconds, nanoseconds]| {
        Duration::from_secs(seconds).saturating_add(Duration::from_nanos(nanoseconds))
    });
    Ok(time.and_then(|time| Instant::now().checked_add(time)).map(|deadline| (deadline, result)))
}

fn was_interrupted(registers: &Registers) -> bool {
    // After `close` the descriptor is gone, whatever it returned.
    registers.call_number() >= 0
        && registers.call_number() != libc::SYS_close
        && registers.result() == INTERRUPTED
}

fn is_ignored(tracee: Tracee, signal: i32) -> Result<bool> {
    let status = procfs::status(tracee.0)?;
    let by_default = matches!(signal, libc::SIGCHLD | libc::SIGWINCH | libc::SIGURG);
    // SIGCONT follows a stop, which interrupts such calls in any program.
    Ok(signal != libc::SIGCONT
        && (procfs::has_signal(status.sigign, signal)
            || by_default && !procfs::has_signal(status.sigcgt, signal)))
}
