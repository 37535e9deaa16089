//! Signals: the program's, which it must get as it would alone, and upager's, which are meant for it.

use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use nix::unistd::Pid;

use super::link::Link;
use super::{Call, Tracer, Trouble};
use crate::address::Address;
use crate::sys::procfs::{self, TaskStatus};
use crate::sys::ptrace::{Delivery, Tracee};
use crate::sys::signals::{Meaning, Received};
use crate::sys::x86_64::Registers;

/// The kernel's own code for "make the call again, unless a handler runs".
const RESTART_UNLESS_HANDLED: i64 = -514;
const INTERRUPTED: i64 = -(libc::EINTR as i64);
/// While upager is stopped it delivers nothing, so it first lets all processes act on their stop signal.
const QUIET_BEFORE_STOPPING: Duration = Duration::from_millis(30);
/// A signal that reaches the program and upager within this time, from one sender, was sent to both.
const SAME_KILL: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Terminal {
    /// The signals from `kill` that have been delivered lately.
    delivered: Vec<(Tracee, Delivery, Instant)>,
    /// upager was asked to stop, or the program stopped itself.
    stop_is_wanted: bool,
    /// The signal that has stopped a job's first process.
    stopped_by: Option<Signal>,
    was_interrupted: bool,
    stops_handled: u32,
}

/// A call that only a tracer's presence has interrupted, and that is being made again.
#[derive(Clone, Copy, Debug)]
pub(super) struct Restart {
    /// Its time-out starts anew each time, so signals that keep coming would keep it from ending.
    gives_up: Option<(Instant, i64)>,
    instruction: Address,
}

impl Restart {
    /// Follows the call through its entry, and through an exit that is interrupted again.
    pub fn after_stop(self, registers: &Registers) -> Option<Self> {
        let is_entry = registers.result() == -i64::from(libc::ENOSYS);
        (registers.instruction() == self.instruction
            && (is_entry || registers.result() == INTERRUPTED))
            .then_some(self)
    }
}

impl<L: Link> Tracer<L> {
    pub(super) fn on_signal(&mut self, tracee: Tracee, signal: i32) -> Result<(), Trouble> {
        let is_stop =
            matches!(signal, libc::SIGTSTP | libc::SIGTTIN | libc::SIGTTOU | libc::SIGSTOP);
        let delivery = tracee.delivery()?;
        if is_stop && self.is_first_process(tracee) && delivery.sender == tracee.0 {
            self.terminal.stop_is_wanted = true;
        }
        if delivery.code == libc::SI_USER {
            self.terminal.delivered.retain(|(.., when)| when.elapsed() < SAME_KILL);
            self.terminal.delivered.push((tracee, delivery, Instant::now()));
        }
        let registers = tracee.registers()?;
        if was_interrupted(&registers) && is_ignored(&TaskStatus::of(tracee.0)?, signal) {
            // Alone, the program would not even have been woken.
            self.restart(tracee, registers)?;
            return self.resume(tracee, 0);
        }
        if self.is_rootless() && !self.wire_for_signal(tracee, signal, &registers)? {
            return Ok(());
        }
        if matches!(self.task(tracee).call, Some(Call::Restarted(_))) {
            self.task(tracee).call = None;
        }
        self.resume(tracee, signal)
    }

    fn restart(&mut self, tracee: Tracee, mut registers: Registers) -> Result<(), Trouble> {
        let restart = match self.task(tracee).call {
            Some(Call::Restarted(restart)) => restart,
            _ => Restart {
                gives_up: self.time_out_of(tracee, &registers)?,
                instruction: registers.instruction(),
            },
        };
        let timed_out = restart.gives_up.filter(|(deadline, _)| *deadline <= Instant::now());
        registers.set_result(timed_out.map_or(RESTART_UNLESS_HANDLED, |(_, result)| result));
        self.task(tracee).call = timed_out.is_none().then_some(Call::Restarted(restart));
        Ok(tracee.set_registers(&registers)?)
    }

    /// When the call times out if it starts now, and what it then returns.
    fn time_out_of(
        &mut self,
        tracee: Tracee,
        registers: &Registers,
    ) -> Result<Option<(Instant, i64)>, Trouble> {
        let [_, _, third, fourth, ..] = registers.arguments();
        let (timespec, result) = match registers.call_number() {
            libc::SYS_epoll_wait | libc::SYS_epoll_pwait => {
                return Ok(u64::try_from(fourth as i32).ok().map(|milliseconds| {
                    (Instant::now() + Duration::from_millis(milliseconds), 0)
                }));
            }
            libc::SYS_epoll_pwait2 => (fourth, 0),
            libc::SYS_rt_sigtimedwait => (third, -i64::from(libc::EAGAIN)),
            libc::SYS_semtimedop => (fourth, -i64::from(libc::EAGAIN)),
            _ => return Ok(None),
        };
        let Some(space) = self.task(tracee).space else { return Ok(None) };
        let time = self.read_words(space, Address(timespec))?.map(|[seconds, nanoseconds]| {
            Duration::from_secs(seconds).saturating_add(Duration::from_nanos(nanoseconds))
        });
        Ok(time
            .and_then(|time| Instant::now().checked_add(time))
            .map(|deadline| (deadline, result)))
    }

    pub(super) fn on_suspended(&mut self, tracee: Tracee, signal: i32) -> Result<(), Trouble> {
        if self.is_first_process(tracee) {
            self.terminal.stopped_by = Signal::try_from(signal).ok();
        }
        Ok(tracee.listen()?)
    }

    pub(super) fn on_paused(&mut self, tracee: Tracee) -> Result<(), Trouble> {
        if self.is_first_process(tracee) {
            self.terminal.stopped_by = None;
        }
        self.resume(tracee, 0)
    }

    /// Whether the user has asked upager to end, so that no further run should start.
    pub fn was_interrupted(&self) -> bool {
        self.terminal.was_interrupted
    }

    /// Sleeps until a task stops, the pager has a notice, a signal comes or `deadline` passes.
    pub(super) fn sleep(&mut self, deadline: Option<Instant>) {
        let timeout = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let stop = self.terminal.stopped_by.filter(|_| self.terminal.stop_is_wanted);
        match (self.signals.wait(stop.map(|_| QUIET_BEFORE_STOPPING).or(timeout)), stop) {
            (Some(received), _) => self.on_own_signal(received),
            (None, Some(signal)) => {
                // The shell waits for upager, not for the program. Its `fg` continues both.
                (self.terminal.stop_is_wanted, self.terminal.stopped_by) = (false, None);
                _ = self.signals.suspend_self(signal);
            }
            (None, None) => {}
        }
    }

    /// So that a program that never stops making calls cannot keep a signal waiting.
    pub(super) fn take_signals_now_and_then(&mut self) {
        self.terminal.stops_handled = self.terminal.stops_handled.wrapping_add(1);
        while self.terminal.stops_handled.is_multiple_of(64)
            && let Some(received) = self.signals.wait(Some(Duration::ZERO))
        {
            self.on_own_signal(received);
            if received.signal == Signal::SIGCHLD {
                break;
            }
        }
    }

    /// A signal to a process group reaches the younger processes first. So if the program was sent
    /// this one too, it is pending, or about to be delivered, or has just been.
    fn was_sent(&mut self, process: Tracee, signal: Signal, sender: Pid) -> bool {
        let signal = signal as i32;
        let is_pending = TaskStatus::of(process.0).is_ok_and(|it| it.has_signal("ShdPnd", signal));
        let is_it = |thread: Tracee, delivery: Delivery| {
            (delivery.signal, delivery.sender) == (signal, sender)
                && procfs::has_thread(process.0, thread.0)
        };
        let delivered = &mut self.terminal.delivered;
        let recent = |&(thread, delivery, when): &(_, _, Instant)| {
            when.elapsed() < SAME_KILL && is_it(thread, delivery)
        };
        is_pending
            || delivered.iter().position(recent).map(|index| delivered.remove(index)).is_some()
            || self.tasks.keys().any(|&thread| thread.delivery().is_ok_and(|it| is_it(thread, it)))
    }

    fn on_own_signal(&mut self, received: Received) {
        use Signal::*;
        let Received { signal, sender } = received;
        match signal {
            SIGCHLD => return,
            SIGTSTP | SIGTTIN | SIGTTOU => self.terminal.stop_is_wanted = true,
            SIGCONT => self.terminal.stop_is_wanted = false,
            _ => {}
        }
        let Meaning { program_has_it, is_end } =
            received.meaning(|sender| self.tasks.contains_key(&Tracee(sender)));
        self.terminal.was_interrupted |= is_end;
        for job in Vec::from_iter(self.jobs.keys().copied()) {
            match self.jobs[&job].first_process() {
                // A needless SIGCONT would show in a handler.
                Some(first)
                    if signal == SIGCONT
                        && procfs::stat_field(first.0, 3).as_deref() != Some("t") => {}
                Some(first)
                    if sender.is_some_and(|sender| self.was_sent(first, signal, sender)) => {}
                Some(first) if !program_has_it => first.signal(signal as i32),
                None if is_end => self.kill(job),
                _ => {}
            }
        }
    }
}

fn was_interrupted(registers: &Registers) -> bool {
    // After `close` the descriptor is gone, whatever it returned.
    registers.call_number() >= 0
        && registers.call_number() != libc::SYS_close
        && registers.result() == INTERRUPTED
}

fn is_ignored(status: &TaskStatus, signal: i32) -> bool {
    let by_default = matches!(signal, libc::SIGCHLD | libc::SIGWINCH | libc::SIGURG);
    // SIGCONT follows a stop, which interrupts such calls in any program.
    signal != libc::SIGCONT
        && (status.has_signal("SigIgn", signal)
            || by_default && !status.has_signal("SigCgt", signal))
}
