//! Resumes the system calls that were cut short only because the program is traced.
//!
//! The kernel drops a signal that a process ignores, unless the process is traced. Then the signal
//! wakes it like any other: a call that waits fails with `EINTR`, and one that has moved some bytes
//! returns short. upager's own interrupts do the same.

mod children;
mod remainder;
mod time_outs;

use std::time::Instant;

use remainder::Remainder;
use rustc_hash::{FxHashMap, FxHashSet};
use time_outs::TimeOut;

use super::error::Result;
use super::tracees::Tracees;
use crate::linux::sys::arch::Registers;
use crate::linux::sys::procfs;
use crate::linux::sys::ptrace::{Status, Tracee};

const INTERRUPTED: i64 = -(libc::EINTR as i64);

/// A call that has been cut short at least once.
struct Restart {
    /// The registers at the call's exit, with the arguments that the program passed.
    registers: Registers,
    /// The call's deadline. The kernel's own time-out would start anew with each restart.
    time_out: Option<TimeOut>,
    /// What is left of a transfer, while the task moves that in the call's place.
    remainder: Option<Remainder>,
    /// Whether the task is on its way back into the call, or in it. If not, it has just left it,
    /// and the next stop tells whether it was cut short again.
    goes_on: bool,
}

#[derive(Default)]
pub(super) struct Restarts {
    calls: FxHashMap<Tracee, Restart>,
    /// The tasks that upager itself has interrupted, perhaps in a call.
    interrupted: FxHashSet<Tracee>,
    /// The processes that have begun to exit.
    exiting: FxHashSet<Tracee>,
}

impl Restarts {
    pub fn is_in_call(&self, tracee: Tracee) -> bool {
        self.calls.contains_key(&tracee) || self.interrupted.contains(&tracee)
    }

    /// Stops the task. A call that this cuts short goes on.
    pub fn interrupt(&mut self, tracee: Tracee) {
        // It fails only for a task that has died.
        self.interrupted.extend(tracee.interrupt().is_ok().then_some(tracee));
    }

    pub fn on_exiting(&mut self, tracees: &Tracees, tracee: Tracee) {
        self.exiting.extend((tracees.tasks[&tracee].process == tracee).then_some(tracee));
    }

    /// A function to call just before a task is reaped, if a parent may get a `SIGCHLD` from that.
    pub fn before_reaping(&mut self, tracees: &Tracees) -> Option<impl FnMut(Tracee)> {
        (!self.exiting.is_empty()).then_some(move |child| {
            if self.exiting.contains(&child) {
                let threads = children::threads_at_risk(tracees, child);
                threads.into_iter().for_each(|thread| self.interrupt(thread));
            }
        })
    }

    /// Returns true if the signal must not be delivered, because without a tracer it would not have
    /// woken the task.
    pub fn absorb(&mut self, tracees: &mut Tracees, tracee: Tracee, signal: i32) -> Result<bool> {
        let registers = tracees.task(tracee).history.registers(tracee, Status::Signal(signal))?;
        // `SIGPIPE` and `SIGXFSZ` tell that the transfer itself has failed.
        let may_go_on = self.goes_on(tracee)
            || was_interrupted(&registers)
            || remainder::may_have(&registers) && !matches!(signal, libc::SIGPIPE | libc::SIGXFSZ);
        if !may_go_on || !is_ignored(tracee, signal)? {
            return self.give_up(tracees, tracee).map(|()| false);
        }
        self.go_on(tracees, tracee).map(|()| true)
    }

    /// The task is about to take a real signal, or to be suspended. A call that was to go on returns
    /// as it was cut short.
    pub fn give_up(&mut self, tracees: &mut Tracees, tracee: Tracee) -> Result {
        tracees.task(tracee).history.forget();
        if let Some(Restart { mut registers, remainder, goes_on: true, .. }) =
            self.calls.remove(&tracee)
        {
            remainder.into_iter().for_each(|remainder| registers.set_result(remainder.done()));
            tracee.set_registers(&registers)?;
        }
        Ok(())
    }

    fn goes_on(&self, tracee: Tracee) -> bool {
        self.calls.get(&tracee).is_some_and(|restart| restart.goes_on)
    }

    fn go_on(&mut self, tracees: &mut Tracees, tracee: Tracee) -> Result {
        if self.goes_on(tracee) {
            return Ok(());
        }
        let earlier = self.calls.remove(&tracee);
        let Some(call) = tracees.call_of(tracee, Status::Paused)? else { return Ok(()) };
        let mut registers = call.registers;
        let remainder = Remainder::of(tracees, &call)?;
        if remainder.is_none() && !was_interrupted(&registers) {
            return Ok(());
        }
        let time_out = match earlier {
            Some(earlier) => earlier.time_out,
            None => TimeOut::of(tracees, &call)?,
        };
        match (&remainder, time_out.filter(|it| it.deadline <= Instant::now())) {
            (Some(_), Some(_)) => return Ok(()),
            (None, Some(passed)) => {
                registers.set_result(passed.result);
                return Ok(tracee.set_registers(&registers)?);
            }
            (Some(remainder), None) => remainder.aim(&mut registers),
            (None, None) => registers.repeat_call(),
        }
        let restart = Restart { registers: call.registers, time_out, remainder, goes_on: true };
        self.calls.insert(tracee, restart);
        Ok(tracee.set_registers(&registers)?)
    }

    pub fn on_entry(&mut self, tracee: Tracee) {
        if !self.goes_on(tracee) {
            self.calls.remove(&tracee);
        }
    }

    /// Comes after all else that is done at the exit of a call.
    pub fn on_exit(&mut self, tracees: &mut Tracees, tracee: Tracee) -> Result {
        if let Some(restart) = self.calls.get_mut(&tracee)
            && let now = tracee.registers()?
            // Another part may have sent the task back into its call.
            && now.instruction() == restart.registers.instruction()
        {
            restart.goes_on = restart.remainder.as_mut().is_some_and(|it| it.advance(now.result()));
            if let Some(remainder) = &restart.remainder {
                let mut registers = restart.registers;
                tracees.task(tracee).history.remember(&registers);
                match restart.goes_on {
                    true => remainder.aim(&mut registers),
                    false => registers.set_result(remainder.done()),
                }
                tracee.set_registers(&registers)?;
            }
            restart.remainder.take_if(|_| !restart.goes_on);
        }
        self.undo_interrupt(tracees, tracee)
    }

    /// From now on the task's job stops at every call, because the program uses `feature`.
    pub fn stop_at_all_calls(&mut self, tracees: &mut Tracees, tracee: Tracee, feature: &str) {
        let job = tracees.job_of(tracee);
        if !std::mem::replace(&mut job.stops_at_all_calls, true) {
            job.note(format!("the program uses {feature}, so it was stopped at every system call"));
            // A task learns of this when it is next resumed, so the others are interrupted.
            let others = job.tasks.iter().filter(|&&other| other != tracee);
            others.for_each(|&other| self.interrupt(other));
        }
    }

    /// Wakes the tasks whose time is up. Returns when the next one's is.
    pub fn wake_overdue(&mut self) -> Option<Instant> {
        let deadlines =
            self.calls.iter().filter_map(|(&tracee, it)| Some((tracee, it.time_out?.deadline)));
        let (overdue, later): (Vec<_>, Vec<_>) = deadlines.partition(|it| it.1 <= Instant::now());
        for (tracee, _) in overdue {
            if !self.interrupted.contains(&tracee) {
                self.interrupt(tracee);
            }
        }
        later.into_iter().map(|(_, deadline)| deadline).min()
    }

    /// The task is at the exit of a call, or paused.
    pub fn undo_interrupt(&mut self, tracees: &mut Tracees, tracee: Tracee) -> Result {
        if self.interrupted.remove(&tracee) {
            self.go_on(tracees, tracee)?;
        }
        Ok(())
    }

    pub fn forget(&mut self, tracee: Tracee) {
        self.calls.remove(&tracee);
        self.interrupted.remove(&tracee);
        self.exiting.remove(&tracee);
    }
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
