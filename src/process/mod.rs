//! Starts programs and follows them with ptrace, and tells the pager of their address spaces.

mod access;
mod births;
mod calls;
mod deaths;
mod inject;
mod install;
mod jobs;
pub(crate) mod link;
mod locate;
mod records;
mod rootless;
mod signals;
mod stops;
mod trouble;

use std::collections::VecDeque;
use std::io;
use std::time::Instant;

pub(crate) use access::{Mode, Permit};
pub(crate) use jobs::{Ending, Finished, Launch};
use link::{Link, Notice, Reply, Request, SpaceId, SpaceRequest};
use records::{Backlog, Call, Space, Task};
use rustc_hash::FxHashMap;
use trouble::Trouble;

use crate::address::Address;
use crate::page::Job;
use crate::sys::ptrace::{self, Status, Tracee};
use crate::sys::seccomp::{Filter, When};
use crate::sys::signals::Signals;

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
    link: L,
    signals: Signals,
    permit: Permit,
    /// Where a program stops in either mode.
    stops: Vec<(i64, When)>,
    filter: Filter,
    busy_files: Vec<rootless::BusyFile>,
    jobs: FxHashMap<Job, jobs::Running>,
    tasks: FxHashMap<Tracee, Task>,
    spaces: FxHashMap<SpaceId, Space>,
    agents: FxHashMap<Tracee, SpaceId>,
    /// Tasks that have stopped before their parent told of them.
    unclaimed: FxHashMap<Tracee, Status>,
    clones_under_way: usize,
    backlog: Backlog,
    events: VecDeque<Event>,
    terminal: signals::Terminal,
}

impl<L: Link> Tracer<L> {
    pub fn new(link: L, signals: Signals, permit: Permit) -> io::Result<Self> {
        // Agents and the program's orphans are ours to reap.
        nix::sys::prctl::set_child_subreaper(true)?;
        let extra = if permit.features.can_move() { &[] } else { calls::STOPS_WITHOUT_MOVE };
        let stops = [calls::STOPS, extra].concat();
        let filter = match permit.mode {
            Mode::Full => Filter::new(&stops, When::Never),
            Mode::Rootless => rootless::filter(&stops),
        };
        Ok(Self {
            link,
            signals,
            permit,
            stops,
            filter,
            busy_files: Vec::new(),
            jobs: FxHashMap::default(),
            tasks: FxHashMap::default(),
            spaces: FxHashMap::default(),
            agents: FxHashMap::default(),
            unclaimed: FxHashMap::default(),
            clones_under_way: 0,
            backlog: Backlog::new(),
            events: VecDeque::new(),
            terminal: signals::Terminal::default(),
        })
    }

    pub fn link(&mut self) -> &mut L {
        &mut self.link
    }

    /// Lets the launched jobs run, until there is something to tell or `deadline` has passed.
    pub fn wait(&mut self, deadline: Option<Instant>) -> Event {
        self.release_jobs();
        loop {
            if let Some(event) = self.events.pop_front() {
                return event;
            }
            if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                return Event::Timeout;
            }
            if let Some(notice) = self.link.next_notice() {
                self.on_notice(notice);
            } else if let Some((task, status)) = self.backlog.pop_front().or_else(ptrace::poll) {
                self.on_status(task, status);
                self.take_signals_now_and_then();
            } else {
                self.sleep(deadline);
            }
        }
    }

    fn on_status(&mut self, tracee: Tracee, status: Status) {
        tracing::trace!("{}: {status:?}", tracee.0);
        let Some(task) = self.tasks.get(&tracee) else { return self.on_stranger(tracee, status) };
        let (job, space) = (task.job, task.space);
        let handled = match status {
            Status::Exited(_) | Status::Killed(_) => self.on_death(tracee, status),
            Status::Exiting => self.on_exiting(tracee),
            // It has been sent SIGKILL, and may not take another step.
            _ if self.jobs[&job].is_being_killed => {
                tracee.signal(libc::SIGKILL);
                Ok(())
            }
            _ => self.on_stop(tracee, status),
        };
        if let Err(trouble) = handled {
            self.on_trouble(job, space, Some(tracee), trouble);
        }
        self.settle(job);
    }

    fn on_stop(&mut self, tracee: Tracee, status: Status) -> Result<(), Trouble> {
        self.report_position(tracee)?;
        match status {
            Status::Filtered => self.on_call_entry(tracee),
            Status::Call => self.on_call_exit(tracee),
            Status::Cloned => self.on_clone(tracee),
            Status::Execed => self.on_exec(tracee),
            Status::Signal(signal) => self.on_signal(tracee, signal),
            Status::Suspended(signal) => self.on_suspended(tracee, signal),
            _ => self.on_paused(tracee),
        }
    }

    fn on_notice(&mut self, notice: Notice) {
        match notice {
            Notice::Locate { space, thread } => {
                if let (Err(trouble), Some(job)) =
                    (self.locate(space, thread), self.spaces.get(&space).map(|space| space.job))
                {
                    self.on_trouble(job, Some(space), None, trouble);
                }
            }
            Notice::Broken { space, error } => {
                if let Some(job) = self.spaces.get(&space).map(|space| space.job) {
                    self.on_trouble(job, Some(space), None, error.into());
                }
            }
            Notice::PagerLost(message) => Vec::from_iter(self.jobs.keys().copied())
                .into_iter()
                .for_each(|job| self.fail(job, &message)),
        }
    }

    /// Lets a stopped task go on, and has it stop at the exit of its call if that matters.
    fn resume(&mut self, tracee: Tracee, signal: i32) -> Result<(), Trouble> {
        let is_in_call = self
            .tasks
            .get(&tracee)
            .is_some_and(|task| task.call.is_some() || task.wiring.stops_at_exit());
        Ok(if is_in_call { tracee.resume_to_call(signal) } else { tracee.resume(signal) }?)
    }

    fn is_rootless(&self) -> bool {
        self.permit.mode == Mode::Rootless
    }

    fn task(&mut self, tracee: Tracee) -> &mut Task {
        self.tasks.get_mut(&tracee).expect("the task is known")
    }

    fn space(&mut self, space: SpaceId) -> &mut Space {
        self.spaces.get_mut(&space).expect("the space is known")
    }

    fn tell(&mut self, space: SpaceId, request: SpaceRequest) -> Result<Reply, Trouble> {
        Ok(self.link.call(Request::In(space, request), Vec::new())?)
    }

    /// `None` if not all of it is mapped.
    fn read_words<const N: usize>(
        &mut self,
        space: SpaceId,
        address: Address,
    ) -> Result<Option<[u64; N]>, Trouble> {
        let Reply::Bytes(bytes) =
            self.tell(space, SpaceRequest::Read { address, length: 8 * N })?
        else {
            return Ok(None);
        };
        let words: Vec<u64> =
            bytes.as_chunks().0.iter().map(|word| u64::from_ne_bytes(*word)).collect();
        Ok(words.try_into().ok())
    }
}
