//! upager's own signals, which are meant for the program, and job control.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use nix::unistd::Pid;

use super::tracees::Tracees;
use crate::linux::sys::procfs;
use crate::linux::sys::ptrace::{Delivery, Reaper, Tracee};
use crate::linux::sys::signals::{Meaning, Received, Signals};

/// While upager is stopped it delivers nothing, so it first lets all processes act on their stop signal.
const QUIET_BEFORE_STOPPING: Duration = Duration::from_millis(30);
/// A signal that reaches the program and upager within this time, from one sender, was sent to both.
const SAME_KILL: Duration = Duration::from_millis(100);

pub(super) struct Terminal {
    signals: Signals,
    /// The signals from `kill` that have lately been delivered to a job's first process.
    delivered: VecDeque<(Tracee, Delivery, Instant)>,
    /// upager was asked to stop, or the program stopped itself.
    stop_is_wanted: bool,
    /// The signal that has stopped a job's first process.
    stopped_by: Option<Signal>,
    was_interrupted: bool,
    stops_handled: u32,
}

impl Terminal {
    pub fn new(signals: Signals) -> Self {
        let (delivered, stop_is_wanted, stopped_by, was_interrupted) = Default::default();
        Self { signals, delivered, stop_is_wanted, stopped_by, was_interrupted, stops_handled: 0 }
    }

    pub fn was_interrupted(&self) -> bool {
        self.was_interrupted
    }

    pub fn on_delivery(&mut self, tracees: &mut Tracees, tracee: Tracee, delivery: Delivery) {
        let process = tracees.task(tracee).process;
        if tracees.job_of(tracee).first_process() != Some(process) {
            return;
        }
        let stops = [libc::SIGTSTP, libc::SIGTTIN, libc::SIGTTOU, libc::SIGSTOP];
        self.stop_is_wanted |= stops.contains(&delivery.signal) && delivery.sender == tracee.0;
        if delivery.code == libc::SI_USER {
            let old = self.delivered.partition_point(|(.., when)| when.elapsed() >= SAME_KILL);
            self.delivered.drain(..old);
            self.delivered.push_back((process, delivery, Instant::now()));
        }
    }

    /// The task has been stopped by this signal, or has been continued.
    pub fn on_suspended(&mut self, tracees: &mut Tracees, tracee: Tracee, by: Option<i32>) {
        if tracees.job_of(tracee).first_process() == Some(tracee) {
            self.stopped_by = by.and_then(|signal| Signal::try_from(signal).ok());
        }
    }

    /// Sleeps until a task stops, the pager has a notice, a signal comes or `deadline` passes.
    pub fn sleep(&mut self, tracees: &mut Tracees, reaper: &mut Reaper, deadline: Option<Instant>) {
        let stop = self.stopped_by.filter(|_| self.stop_is_wanted && reaper.due().is_none());
        let deadline = deadline.into_iter().chain(reaper.due()).min();
        let timeout = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        match (self.signals.wait(stop.map(|_| QUIET_BEFORE_STOPPING).or(timeout)), stop) {
            (Some(Received { child: Some(child), .. }), _) => reaper.expect(Tracee(child)),
            (Some(received), _) => self.on_own_signal(tracees, received),
            (None, Some(signal)) => {
                // The shell waits for upager, not for the program. Its `fg` continues both.
                (self.stop_is_wanted, self.stopped_by) = (false, None);
                _ = self.signals.suspend_self(signal);
            }
            (None, None) => {}
        }
    }

    /// Looks for signals, so that a program that never stops making calls cannot keep one waiting.
    pub fn take_signals_now_and_then(&mut self, tracees: &mut Tracees) {
        self.stops_handled = self.stops_handled.wrapping_add(1);
        if self.stops_handled.is_multiple_of(64) {
            self.take_signals(tracees);
        }
    }

    /// Handles pending signals. Those that end a run have lower numbers than `SIGCHLD`, so come first.
    pub fn take_signals(&mut self, tracees: &mut Tracees) {
        while let Some(received) = self.signals.wait(Some(Duration::ZERO)) {
            self.on_own_signal(tracees, received);
            if received.signal == Signal::SIGCHLD {
                break;
            }
        }
    }

    /// A signal to a process group reaches the younger processes first. So if the program was sent
    /// this one too, it is pending, or about to be delivered, or has just been.
    fn was_sent(&mut self, process: Tracee, signal: Signal, sender: Pid) -> bool {
        let signal = signal as i32;
        let is_it = |delivery: Delivery| (delivery.signal, delivery.sender) == (signal, sender);
        let is_recent = |&(to, delivery, when): &(_, _, Instant)| {
            to == process && when.elapsed() < SAME_KILL && is_it(delivery)
        };
        procfs::status(process.0).is_ok_and(|status| procfs::has_signal(status.shdpnd, signal))
            || self
                .delivered
                .iter()
                .position(is_recent)
                .map(|at| self.delivered.remove(at))
                .is_some()
            || procfs::numbers_in(process.0, "task")
                .any(|thread| Tracee(Pid::from_raw(thread as i32)).delivery().is_ok_and(is_it))
    }

    fn on_own_signal(&mut self, tracees: &mut Tracees, received: Received) {
        use Signal::*;
        let Received { signal, sender, .. } = received;
        match signal {
            SIGCHLD => return,
            SIGTSTP | SIGTTIN | SIGTTOU => self.stop_is_wanted = true,
            SIGCONT => self.stop_is_wanted = false,
            _ => {}
        }
        let Meaning { program_has_it, is_end } =
            received.meaning(|sender| tracees.tasks.contains_key(&Tracee(sender)));
        self.was_interrupted |= is_end;
        for job in Vec::from_iter(tracees.jobs.keys().copied()) {
            match tracees.jobs[&job].first_process() {
                // A needless SIGCONT would show in a handler.
                Some(first)
                    if signal == SIGCONT
                        && !procfs::stat(first.0).is_ok_and(|it| it.state == 't') => {}
                Some(first)
                    if sender.is_some_and(|sender| self.was_sent(first, signal, sender)) => {}
                Some(first) if !program_has_it => first.signal(signal as i32),
                None if is_end => tracees.kill(job),
                _ => {}
            }
        }
    }
}
