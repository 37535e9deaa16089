//! The loop that takes each stop of a task, and hands it to the parts that it concerns.

use std::collections::VecDeque;
use std::io;
use std::time::Instant;

use super::access::{Mode, Permit};
use super::buffers::Buffers;
use super::clones::{self, Clones};
use super::error::{Error, Result, fatal};
use super::futexes::{self, Futexes};
use super::jobs::{Finished, Launch, Running};
use super::layout::{self, LayoutCalls};
use super::link::{Link, Notice, Reply, Request};
use super::locate::Locator;
use super::restarts::Restarts;
use super::rootless::{self, Rootless};
use super::sandboxes::{self, Sandboxes};
use super::shared::{self, SharedMemory};
use super::terminal::Terminal;
use super::timers::Timers;
use super::tracees::{Syscall, Tracees};
use super::{cores, identity, install, thread_areas};
use crate::linux::sys::ptrace::{Reaper, Status, Tracee};
use crate::linux::sys::seccomp::{self, Filter, When};
use crate::linux::sys::signals::Signals;
use crate::linux::sys::{arch, procfs, spawn};
use crate::machine::Change;
use crate::machine::space::{SpaceError, SpaceId};
use crate::model::page::Job;

const NOT_64_BIT: &str = "it runs 32-bit code, and upager follows only 64-bit programs";

/// What [`Tracer::wait`] tells.
#[derive(Debug)]
pub(crate) enum Event {
    /// The deadline has passed.
    Timeout,
    /// The command has ended, but this many processes that it started have not.
    Lingering(usize),
    Finished(Finished),
}

/// Follows any number of jobs. It stays on the thread that made it, as ptrace demands.
pub(crate) struct Tracer<L> {
    mode: Mode,
    filter: Filter,
    reaper: Reaper,
    events: VecDeque<Event>,
    terminal: Terminal,
    clones: Clones,
    layout: LayoutCalls,
    buffers: Buffers,
    sandboxes: Sandboxes,
    restarts: Restarts,
    locator: Locator,
    timers: Timers,
    rootless: Option<Rootless>,
    shared: Option<SharedMemory>,
    futexes: Option<Futexes>,
    tracees: Tracees<L>,
}

impl<L: Link> Tracer<L> {
    pub fn new(link: L, signals: Signals, permit: Permit) -> io::Result<Self> {
        // Agents and the program's orphans are ours to reap.
        nix::sys::prctl::set_child_subreaper(true)?;
        let buffers = Buffers::new(permit);
        let of_shared = if permit.include.shared { shared::STOPS } else { &[] };
        // In rootless mode their pages are wired anyway.
        let futexes = (permit.include.shared && permit.mode == Mode::Full).then(Futexes::default);
        let stops = [
            arch::STOPS,
            layout::STOPS,
            clones::STOPS,
            thread_areas::STOPS,
            sandboxes::STOPS,
            buffers.stops(),
            of_shared,
            futexes.as_ref().map_or(&[], |_| futexes::STOPS),
        ];
        let (filter, rootless) = match permit.mode {
            Mode::Full => (Filter::new(&stops.concat(), When::Never), None),
            Mode::Rootless => (rootless::filter(&stops.concat()), Some(Rootless::default())),
        };
        Ok(Self {
            mode: permit.mode,
            filter,
            reaper: Reaper::default(),
            events: VecDeque::new(),
            terminal: Terminal::new(signals),
            clones: Clones::default(),
            layout: LayoutCalls::default(),
            buffers,
            sandboxes: Sandboxes::default(),
            restarts: Restarts::default(),
            locator: Locator::default(),
            timers: Timers::default(),
            rootless,
            shared: permit.include.shared.then(SharedMemory::default),
            futexes,
            tracees: Tracees::new(link, permit.include),
        })
    }

    pub fn link(&mut self) -> &mut L {
        &mut self.tracees.link
    }

    /// Admits a job. It starts with the next [`wait`](Self::wait).
    pub fn launch(&mut self, launch: &Launch) -> anyhow::Result<Job> {
        let request = Request::AddJob { name: launch.name(), priority: launch.priority };
        let Reply::Job(job) = self.link().call(request, Vec::new())? else {
            anyhow::bail!("the pager admitted no job")
        };
        let child = spawn::spawn(&launch.program, Some(&self.filter))
            .map_err(|cause| anyhow::anyhow!("cannot start a process: {cause}"))?;
        let first = Tracee(child.pid);
        if let Err(errno) = first.seize() {
            first.kill_and_reap();
            anyhow::bail!(
                "cannot trace the program ({}); upager cannot run under a debugger, needs kernel.yama.ptrace_scope of at most 1, and a container that allows ptrace",
                errno.desc()
            );
        }
        let mut running = Running::new(child);
        if !launch.program.randomize_addresses && !spawn::can_fix_addresses() {
            running.note("address randomisation cannot be turned off here, so counts may vary from run to run".into());
        }
        self.tracees.jobs.insert(job, running);
        if let Err(error) = self.tracees.add_task(first, job, first) {
            self.tracees.fail(job, None, error);
        }
        Ok(job)
    }

    pub fn processes(&self, job: Job) -> impl Iterator<Item = Tracee> {
        self.tracees.processes(job)
    }

    /// Sends `signal` to each of the job's processes.
    pub fn signal(&self, job: Job, signal: i32) {
        self.processes(job).for_each(|process| process.signal(signal));
    }

    pub fn kill(&mut self, job: Job) {
        self.tracees.kill(job);
    }

    /// Whether the user has asked upager to end, so that no further run should start.
    pub fn was_interrupted(&self) -> bool {
        self.terminal.was_interrupted()
    }

    /// Lets the launched jobs run, until there is something to tell or `deadline` has passed.
    pub fn wait(&mut self, deadline: Option<Instant>) -> Event {
        self.tracees.jobs.values_mut().for_each(Running::release);
        loop {
            if let Some(event) = self.events.pop_front() {
                return event;
            }
            if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                return Event::Timeout;
            }
            let due = [self.restarts.wake_overdue(), self.timers.wake_overdue(&mut self.restarts)];
            if let Some(notice) = self.link().next_notice() {
                self.on_notice(notice);
            } else if let Some((tracee, status)) = self.next_stop() {
                self.on_status(tracee, status);
                self.reaper.expect(tracee);
                self.terminal.take_signals_now_and_then(&mut self.tracees);
            } else if let Some(tracee) = self.tracees.zombie_that_holds_up_an_exit() {
                let job = self.tracees.task(tracee).job;
                self.abort_call(tracee).unwrap_or_else(|error| self.tracees.fail(job, None, error));
            } else {
                let deadline = deadline.into_iter().chain(due.into_iter().flatten()).min();
                self.terminal.sleep(&mut self.tracees, &mut self.reaper, deadline);
            }
        }
    }

    fn next_stop(&mut self) -> Option<(Tracee, Status)> {
        self.tracees.pending.pop_front().or_else(|| {
            let Tracees { tasks, agents, .. } = &self.tracees;
            let before_reaping = self.restarts.before_reaping(&self.tracees);
            self.reaper.poll(tasks.keys().copied(), agents.len(), before_reaping)
        })
    }

    fn on_notice(&mut self, notice: Notice) {
        let (space, outcome) = match notice {
            Notice::Locate { space, thread } => (
                space,
                self.locator.locate(
                    &mut self.tracees,
                    &mut self.restarts,
                    space,
                    thread,
                    self.mode,
                ),
            ),
            Notice::Broken { space, error } => (space, Err(error.into())),
            Notice::PagerLost(reason) => {
                let jobs = self.tracees.jobs.values_mut();
                return jobs.for_each(|job| job.kill(Some(reason.clone())));
            }
        };
        outcome.unwrap_or_else(|error| self.fail_space(space, error));
    }

    fn fail_space(&mut self, space: SpaceId, error: Error) {
        let Some(space) = self.tracees.spaces.get(&space) else { return };
        // The end of a pid namespace kills its agents too.
        let are_dying = || space.users.iter().all(|user| procfs::is_dying(user.0));
        if !(matches!(error, Error::AgentGone(_)) && are_dying()) {
            self.tracees.fail(space.job, None, error);
        }
    }

    fn on_status(&mut self, tracee: Tracee, status: Status) {
        tracing::trace!("{}: {status:?}", tracee.0);
        let Some(job) = self.tracees.tasks.get(&tracee).map(|task| task.job) else {
            return match self.tracees.agents.get(&tracee) {
                Some(&space) => self.on_agent(tracee, space, status),
                None => self.clones.on_unknown_task(tracee, status),
            };
        };
        let handled = match status {
            Status::Exited(_) | Status::Killed(_) => {
                self.tracees.job_of(tracee).note_death(tracee, status);
                self.forget(tracee)
            }
            Status::Exiting => self.on_exiting(tracee),
            // It has been sent SIGKILL, and may not take another step.
            _ if self.tracees.job_of(tracee).is_being_killed() => {
                tracee.signal(libc::SIGKILL);
                Ok(())
            }
            _ => self.on_stop(tracee, status),
        };
        handled.unwrap_or_else(|error| self.tracees.fail(job, Some(tracee), error));
        self.settle(job);
    }

    fn on_agent(&mut self, agent: Tracee, space: SpaceId, status: Status) {
        if status.is_death() {
            self.tracees.agents.remove(&agent);
            self.tracees.space(space).agent = None;
            self.fail_space(space, Error::AgentGone(SpaceError::AgentGone(agent.0).to_string()));
        } else {
            // No signal is meant for it.
            _ = agent.resume(0);
        }
    }

    /// Reports the end of the job, or of its first process.
    fn settle(&mut self, job: Job) {
        let Some(running) = self.tracees.jobs.get_mut(&job) else { return };
        if running.has_ended() {
            let running = self.tracees.jobs.remove(&job).expect("the job is known");
            self.shared.iter_mut().for_each(|shared| shared.forget(job));
            // An error means that the pager has gone, and then it need not be told.
            _ = self.link().call(Request::EndJob(job), Vec::new());
            // A Ctrl-C that has ended the job may not have been read yet.
            self.terminal.take_signals(&mut self.tracees);
            self.events.push_back(Event::Finished(running.finish(job)));
        } else if running.starts_to_linger() {
            let is_alive = |process: &Tracee| {
                let space = self.tracees.tasks[process].space;
                space.is_some_and(|space| self.tracees.spaces[&space].users.contains(process))
                    && !procfs::is_dying(process.0)
            };
            let lingering = self.processes(job).filter(is_alive).count();
            self.events.extend((lingering > 0).then_some(Event::Lingering(lingering)));
        }
    }

    /// Deals with the stop, and lets the task go on.
    fn on_stop(&mut self, tracee: Tracee, status: Status) -> Result {
        self.timers.on_stop(tracee, status)?;
        self.locator.on_stop(&mut self.tracees, tracee)?;
        let mut signal = 0;
        match status {
            Status::Filtered | Status::Call => self.on_call(tracee, status)?,
            Status::Cloned => {
                let child = self.clones.on_child(&mut self.tracees, tracee, self.mode)?;
                if let (Some(rootless), Some((child, is_thread))) = (&mut self.rootless, child) {
                    rootless.inherit(tracee, child, is_thread);
                }
            }
            Status::Execed => self.on_exec(tracee)?,
            Status::Signal(sent) => signal = self.on_signal(tracee, sent)?,
            Status::Suspended(by) => {
                self.terminal.on_suspended(&mut self.tracees, tracee, Some(by));
                self.restarts.give_up(&mut self.tracees, tracee)?;
                return Ok(tracee.listen()?);
            }
            _ => {
                self.terminal.on_suspended(&mut self.tracees, tracee, None);
                self.restarts.undo_interrupt(&mut self.tracees, tracee)?;
            }
        }
        let stops_again = self.tracees.task(tracee).stops_at_exit
            || self.tracees.job_of(tracee).stops_at_all_calls
            || self.clones.is_in_call(tracee)
            || self.restarts.is_in_call(tracee)
            || self.timers.follows(tracee)
            || self.sandboxes.is_strict(tracee);
        Ok(if stops_again { tracee.resume_to_call(signal) } else { tracee.resume(signal) }?)
    }

    fn on_call(&mut self, tracee: Tracee, stop: Status) -> Result {
        let Some(call) = self.tracees.call_of(tracee, stop)? else { return Ok(()) };
        match (stop, tracee.event_message()?) {
            (Status::Call, Tracee::AT_ENTRY) => self.on_entry(call),
            (Status::Call, _) => self.on_exit(call),
            (_, seccomp::FOREIGN) => fatal(NOT_64_BIT),
            (_, seccomp::OURS) => self.on_filtered(call),
            // A filter of the program's own asks for a tracer. Without upager it would have none,
            // and the call would fail so.
            _ => call.refuse(libc::ENOSYS),
        }
    }

    /// Handles a call's entry, before the filter. Only a task that stops at every call comes here.
    fn on_entry(&mut self, call: Syscall) -> Result {
        self.restarts.on_entry(call.tracee);
        let is_followed =
            call.is_in(layout::STOPS) || self.shared.is_some() && call.is_in(shared::STOPS);
        self.sandboxes.on_entry(&mut self.tracees, call, is_followed)?;
        self.buffers.on_entry(&mut self.tracees, &mut self.restarts, call)?;
        let task = self.tracees.task(call.tracee);
        (task.has_entered, task.stops_at_exit) = (true, true);
        Ok(())
    }

    fn on_filtered(&mut self, call: Syscall) -> Result {
        let tracees: &mut Tracees = &mut self.tracees;
        if let Some(rootless) = &mut self.rootless
            && !rootless.on_entry(tracees, call)?
        {
            return Ok(());
        }
        if !tracees.task(call.tracee).has_entered {
            self.buffers.on_entry(tracees, &mut self.restarts, call)?;
        }
        if call.number == libc::SYS_setsockopt && call.is_in(arch::STOPS) {
            self.restarts.stop_at_all_calls(tracees, call.tracee, "a time-out on a socket");
        }
        self.sandboxes.on_filtered(tracees, &mut self.restarts, call)?;
        thread_areas::on_entry(tracees, call)?;
        self.futexes.iter().try_for_each(|futexes| futexes.on_entry(tracees, call))?;
        self.clones.on_entry(tracees, call)?;
        let call = self.shared.as_mut().map_or(Ok(call), |it| it.on_entry(tracees, call))?;
        self.layout.on_entry(tracees, call)
    }

    fn on_exit(&mut self, mut call: Syscall) -> Result {
        let tracees: &mut Tracees = &mut self.tracees;
        tracees.finish_call(&mut call)?;
        self.layout.finish(tracees, &mut call)?;
        self.sandboxes.on_exit(&call)?;
        if let Some(rootless) = &mut self.rootless {
            rootless.on_exit(tracees, call)?;
        }
        self.buffers.on_exit(tracees, &mut self.restarts, call)?;
        thread_areas::on_exit(tracees, call)?;
        self.futexes.iter_mut().try_for_each(|futexes| futexes.on_exit(call))?;
        let changes = self.end_call(call.tracee, || call.registers.result())?;
        if let Some(shared) = &mut self.shared {
            shared.on_exit(&mut self.tracees, call, &changes)?;
        }
        self.restarts.on_exit(&mut self.tracees, call.tracee)
    }

    fn end_call(&mut self, tracee: Tracee, result: impl FnOnce() -> i64) -> Result<Vec<Change>> {
        self.clones.end(&mut self.tracees, tracee)?;
        let changes = self.layout.end(&mut self.tracees, tracee, result)?;
        if let Some(rootless) = &mut self.rootless {
            rootless.on_changes(&mut self.tracees, tracee, &changes)?;
        }
        Ok(changes)
    }

    /// Returns the signal to deliver, or 0.
    fn on_signal(&mut self, tracee: Tracee, signal: i32) -> Result<i32> {
        let delivery = tracee.delivery()?;
        self.terminal.on_delivery(&mut self.tracees, tracee, delivery);
        if self.restarts.absorb(&mut self.tracees, tracee, signal)? {
            return Ok(0);
        }
        self.timers.on_signal(tracee, delivery);
        if let Some(rootless) = &mut self.rootless {
            rootless.on_signal(&mut self.tracees, tracee, signal, &tracee.registers()?)?;
        }
        cores::before_signal(&mut self.tracees, tracee, signal)?;
        Ok(signal)
    }

    fn on_exec(&mut self, tracee: Tracee) -> Result {
        let task = self.tracees.task(tracee);
        let (job, is_first) = (task.job, task.space.is_none());
        // A thread that execs takes its leader's id, and the leader's death is never reported.
        let former = tracee.event_task()?;
        if former != tracee && self.tracees.tasks.contains_key(&former) {
            self.forget(former)?;
        }
        let forgotten = self.forget(tracee);
        forgotten.and(self.tracees.add_task(tracee, job, tracee))?;
        if !tracee.registers()?.is_64_bit() {
            return fatal(NOT_64_BIT);
        }
        identity::check(tracee)?;
        install::after_exec(&mut self.tracees, tracee, self.mode)?;
        if is_first {
            self.buffers.inspect_inherited(&mut self.tracees, &mut self.restarts, tracee)?;
        }
        Ok(())
    }

    /// From here on the kernel serves none of the thread's faults, yet it still writes to memory.
    fn on_exiting(&mut self, tracee: Tracee) -> Result {
        self.restarts.on_exiting(&self.tracees, tracee);
        let wired = self
            .abort_call(tracee)
            .and_then(|()| thread_areas::wire_for_exit(&mut self.tracees, tracee));
        if matches!(wired, Err(Error::Deferred)) {
            return wired;
        }
        let left = self.tracees.leave_space(tracee);
        tracee.resume(0)?;
        wired.and(left)
    }

    /// A killed task does not stop at the exit of its call, though it may have made it.
    fn abort_call(&mut self, tracee: Tracee) -> Result {
        if let Some(rootless) = &mut self.rootless {
            rootless.forget(&mut self.tracees, tracee);
        }
        let history = self.tracees.task(tracee).history;
        let result =
            || tracee.registers().map_or(-i64::from(libc::ENOSYS), |it| history.last_result(&it));
        self.end_call(tracee, result).and(self.tracees.abort_call(tracee))
    }

    fn forget(&mut self, tracee: Tracee) -> Result {
        self.buffers.forget(tracee);
        self.sandboxes.forget(tracee);
        self.restarts.forget(tracee);
        self.futexes.iter_mut().for_each(|futexes| futexes.forget(tracee));
        self.locator.forget(tracee);
        self.timers.forget(tracee);
        self.abort_call(tracee).and(self.tracees.remove_task(tracee))
    }
}
