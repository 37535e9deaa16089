//! What all parts of the tracer share: the jobs, their tasks and address spaces, and the link to
//! the pager.

use std::collections::{BTreeSet, VecDeque};
use std::os::fd::OwnedFd;

use nix::unistd::Pid;
use rustc_hash::{FxHashMap, FxHashSet};

use super::access::Include;
use super::error::{Error, Result};
use super::jobs::Running;
use super::link::{Link, Reply, Request, SpaceRequest, WireKind};
use crate::linux::space::program::Annex;
use crate::linux::sys::arch::{CallHistory, Registers};
use crate::linux::sys::procfs;
use crate::linux::sys::ptrace::{Status, Tracee};
use crate::linux::sys::seccomp::When;
use crate::machine::address::{Address, Span};
use crate::machine::space::{NO_THREAD, SpaceId, ThreadId};
use crate::model::page::{Access, Job};

/// Stops that were reaped out of turn, or put off.
pub(super) type Stops = VecDeque<(Tracee, Status)>;
/// Pages, and what the kernel will do to them.
pub(super) type Spans = Vec<(Span, Access)>;

/// A task that is stopped at the entry or the exit of a system call.
#[derive(Clone, Copy)]
pub(super) struct Syscall {
    pub tracee: Tracee,
    pub stop: Status,
    pub space: SpaceId,
    pub registers: Registers,
    pub number: i64,
    pub arguments: [u64; 6],
}

impl Syscall {
    pub fn is_in(&self, stops: &[(i64, When)]) -> bool {
        stops.iter().any(|&(number, when)| number == self.number && when.holds(self.arguments))
    }

    /// At the entry: fail instead of making the call.
    pub fn refuse(mut self, errno: i32) -> Result {
        self.registers.skip_call(-i64::from(errno));
        Ok(self.tracee.set_registers(&self.registers)?)
    }

    /// At the exit: what the call returned, unless that is an error.
    pub fn value(&self) -> Option<u64> {
        u64::try_from(self.registers.result()).ok()
    }
}

/// One thread of a program.
pub(super) struct Task {
    pub job: Job,
    pub process: Tracee,
    /// `None` before the first exec.
    pub space: Option<SpaceId>,
    pub inner_id: ThreadId,
    /// It has stopped at the entry of its call, before the filter has seen it.
    pub has_entered: bool,
    pub stops_at_exit: bool,
    pub history: CallHistory,
    /// The word that the kernel clears when the thread exits.
    pub tid_word: Address,
    /// The address and the pages of its rseq area.
    pub rseq: Option<(Address, Span)>,
    /// The head of its list of robust mutexes, if it has stopped to set one.
    pub robust_list: Option<Address>,
    /// The arguments of its call as the program passed them, if they were changed.
    passed: Option<[u64; 6]>,
    /// The same for a word that they point to.
    passed_word: Option<(Address, u64)>,
    /// The spaces in which its call has wires.
    wired_spaces: Vec<SpaceId>,
}

/// What the tracer must remember of a space to understand its layout calls.
#[derive(Clone, Debug, Default)]
pub(super) struct Layout {
    pub program_break: Address,
    /// `mlockall(MCL_FUTURE)` is in force, so the kernel fills each new mapping.
    pub locks_future: bool,
    pub has_ever_locked: bool,
    /// An io_uring may hold on to some of its pages.
    pub has_registered_buffers: bool,
    pub protection_keys: BTreeSet<u8>,
    /// The pages that stay wired because a pipe may refer to them.
    pub spliced: BTreeSet<Address>,
    /// Where System V segments are paged, and where each is really attached.
    pub segments: Vec<(Span, Address)>,
}

pub(super) struct Space {
    pub job: Job,
    pub agent: Option<Tracee>,
    pub annex: Annex,
    pub layout: Layout,
    /// The tasks that have not begun to exit.
    pub users: FxHashSet<Tracee>,
    /// All its tasks, including those that are exiting.
    members: FxHashSet<Tracee>,
    /// While any copy is open, a missing page blocks the program instead of reading as zeros.
    _uffd: OwnedFd,
    /// The task that is changing the layout, and those that wait to.
    lock_holder: Option<Tracee>,
    lock_queue: VecDeque<Tracee>,
    /// Stops that wait for the thaw to wire their pages.
    deferred: Stops,
}

impl Space {
    pub fn new(job: Job, agent: Tracee, annex: Annex, layout: Layout, uffd: OwnedFd) -> Self {
        let (users, members, lock_holder, lock_queue, deferred) = Default::default();
        let (agent, _uffd) = (Some(agent), uffd);
        Self { job, agent, annex, layout, users, members, _uffd, lock_holder, lock_queue, deferred }
    }
}

/// The tracer owns this with its concrete link, and lends it to its parts as `Tracees<dyn Link>`.
pub(super) struct Tracees<L: ?Sized = dyn Link> {
    pub jobs: FxHashMap<Job, Running>,
    pub tasks: FxHashMap<Tracee, Task>,
    pub spaces: FxHashMap<SpaceId, Space>,
    pub agents: FxHashMap<Tracee, SpaceId>,
    /// The tasks in other pid namespaces, by their id there.
    namespaced: FxHashMap<ThreadId, FxHashSet<Tracee>>,
    /// Stops that must be handled before any new one.
    pub pending: Stops,
    pub include: Include,
    pub link: L,
}

impl<L> Tracees<L> {
    pub fn new(link: L, include: Include) -> Self {
        let (jobs, tasks, spaces, agents, namespaced, pending) = Default::default();
        Self { jobs, tasks, spaces, agents, namespaced, pending, include, link }
    }
}

/// Jobs, tasks and spaces.
impl<L: Link + ?Sized> Tracees<L> {
    pub fn task(&mut self, tracee: Tracee) -> &mut Task {
        self.tasks.get_mut(&tracee).expect("the task is known")
    }

    pub fn space(&mut self, space: SpaceId) -> &mut Space {
        self.spaces.get_mut(&space).expect("the space is known")
    }

    pub fn job_of(&mut self, tracee: Tracee) -> &mut Running {
        self.jobs.get_mut(&self.tasks[&tracee].job).expect("the job is known")
    }

    pub fn processes(&self, job: Job) -> impl Iterator<Item = Tracee> {
        let tasks = self.jobs.get(&job).into_iter().flat_map(|job| &job.tasks);
        tasks.copied().filter(|tracee| self.tasks[tracee].process == *tracee)
    }

    /// The tasks that have this id in our pid namespace or in their own.
    pub fn named(&self, id: ThreadId) -> impl Iterator<Item = (Tracee, &Task)> {
        let inner = self.namespaced.get(&id).into_iter().flatten().copied();
        let all = [Tracee(Pid::from_raw(id as i32))].into_iter().chain(inner);
        all.filter_map(|tracee| Some((tracee, self.tasks.get(&tracee)?)))
    }

    pub fn add_task(&mut self, tracee: Tracee, job: Job, process: Tracee) -> Result {
        let status = procfs::status(tracee.0);
        let ids = status.as_ref().ok().and_then(|status| status.nspid.as_ref()?.last().copied());
        let inner_id = ids.unwrap_or(tracee.0.as_raw()) as ThreadId;
        if inner_id != tracee.0.as_raw() as ThreadId {
            self.namespaced.entry(inner_id).or_default().insert(tracee);
        }
        let (space, has_entered, stops_at_exit, tid_word, rseq) = Default::default();
        let (robust_list, passed, passed_word, wired_spaces, history) = Default::default();
        #[rustfmt::skip]
        self.tasks.insert(tracee, Task {
            job, process, space, inner_id, has_entered, stops_at_exit, tid_word, rseq, robust_list,
            passed, passed_word, wired_spaces, history,
        });
        self.job_of(tracee).tasks.insert(tracee);
        Ok(status.map(drop)?)
    }

    pub fn enter_space(&mut self, tracee: Tracee, space: SpaceId) -> Result {
        self.task(tracee).space = Some(space);
        self.space(space).users.insert(tracee);
        self.space(space).members.insert(tracee);
        let (thread, task) = (self.task(tracee).inner_id, tracee.0.as_raw());
        if thread != task as ThreadId {
            self.request(space, SpaceRequest::ThreadIs { thread, task })?;
        }
        Ok(())
    }

    /// The agent keeps the address space alive, and with it the program's mapped files. So it is
    /// killed before anyone can learn that the last thread has ended.
    pub fn leave_space(&mut self, tracee: Tracee) -> Result {
        let Some(id) = self.task(tracee).space else { return Ok(()) };
        let users = &mut self.space(id).users;
        if !users.remove(&tracee) || !users.is_empty() {
            return Ok(());
        }
        let removed = self.request(id, SpaceRequest::Remove);
        let space = self.spaces.remove(&id).expect("the space is known");
        if let Some(agent) = space.agent {
            self.agents.remove(&agent);
            agent.kill_and_reap();
        }
        // The space's number will be used again, perhaps before these tasks are reaped.
        space.members.into_iter().for_each(|member| self.task(member).space = None);
        removed.map(drop)
    }

    pub fn remove_task(&mut self, tracee: Tracee) -> Result {
        let left = self.leave_space(tracee);
        self.job_of(tracee).tasks.remove(&tracee);
        let task = self.tasks.remove(&tracee).expect("the task is known");
        if let Some(namesakes) = self.namespaced.get_mut(&task.inner_id)
            && namesakes.remove(&tracee)
            && namesakes.is_empty()
        {
            self.namespaced.remove(&task.inner_id);
        }
        let Some(space) = task.space else { return left };
        self.space(space).members.remove(&tracee);
        left.and(self.request(space, SpaceRequest::ThreadGone(task.inner_id)).map(drop))
    }

    pub fn kill(&mut self, job: Job) {
        let lingering = self.processes(job).count();
        let Some(running) = self.jobs.get_mut(&job) else { return };
        if running.first_process().is_none() && !running.is_being_killed() {
            running.note(format!(
                "killed {lingering} background process(es) that had outlived the command"
            ));
        }
        running.kill(None);
    }

    /// Ends the job before it can run on with wrong memory. An error is no failure if the task was
    /// being killed, since any step can then fail in any way.
    pub fn fail(&mut self, job: Job, tracee: Option<Tracee>, error: Error) {
        tracing::debug!("{tracee:?}: {error:?}");
        if let Error::AgentGone(reason) | Error::Fatal(reason) = error
            && !tracee.is_some_and(|tracee| procfs::is_dying(tracee.0))
            && let Some(running) = self.jobs.get_mut(&job)
        {
            running.kill(Some(reason));
        }
    }
}

/// A task's call.
impl<L: Link + ?Sized> Tracees<L> {
    pub fn request(&mut self, space: SpaceId, request: SpaceRequest) -> Result<Reply> {
        Ok(self.link.call(Request::In(space, request), Vec::new())?)
    }

    /// The bytes end early at an address that is not mapped.
    pub fn read(&mut self, space: SpaceId, address: Address, length: usize) -> Result<Vec<u8>> {
        let reply = self.request(space, SpaceRequest::Read { address, length })?;
        Ok(if let Reply::Bytes(bytes) = reply { bytes } else { Vec::new() })
    }

    /// `None` if not all of it is mapped.
    pub fn words<const N: usize>(&mut self, space: SpaceId, at: u64) -> Result<Option<[u64; N]>> {
        let bytes = self.read(space, Address(at), 8 * N)?;
        Ok(<[_; N]>::try_from(bytes.as_chunks().0).ok().map(|words| words.map(u64::from_ne_bytes)))
    }

    /// Where no copy can be had, as in Docker, it fails with `EPERM` for all but files and pipes.
    pub fn copy_descriptor(&self, tracee: Tracee, number: u32) -> nix::Result<OwnedFd> {
        let through = |task: Tracee| task.copy_of_file(number.into());
        through(tracee).or_else(|_| through(self.tasks[&tracee].process))
    }

    /// The task is at the entry or the exit of a call. `None` before its first exec.
    pub fn call_of(&mut self, tracee: Tracee, stop: Status) -> Result<Option<Syscall>> {
        let Some(space) = self.task(tracee).space else { return Ok(None) };
        let registers = self.task(tracee).history.registers(tracee, stop)?;
        let (number, arguments) = (registers.call_number(), registers.arguments());
        Ok(Some(Syscall { tracee, stop, space, registers, number, arguments }))
    }

    /// At the entry: make this call instead. The program gets its own arguments back.
    pub fn rewrite(&mut self, mut call: Syscall, number: i64, arguments: [u64; 6]) -> Result {
        let task = self.task(call.tracee);
        (task.passed, task.stops_at_exit) = (task.passed.or(Some(call.arguments)), true);
        call.registers.set_call_number(number);
        call.registers.set_arguments(arguments);
        Ok(call.tracee.set_registers(&call.registers)?)
    }

    /// The same for a word in the program's memory.
    pub fn rewrite_word(&mut self, call: &Syscall, at: Address, value: u64) -> Result {
        self.wire_for_call(call, call.space, vec![(Span::covering(at, 8), Access::Write)])?;
        self.task(call.tracee).passed_word = Some((at, call.tracee.peek(at)?));
        Ok(call.tracee.write(at, &value.to_ne_bytes())?)
    }

    /// Brings in the pages of locked mappings. They need no wire after that, since they cannot go.
    pub fn load_locked(&mut self, tracee: Tracee, spans: Spans) -> Result {
        let Some(space) = self.task(tracee).space else { return Ok(()) };
        let thread = tracee.0.as_raw() as ThreadId | NO_THREAD;
        self.request(space, SpaceRequest::Wire { spans, thread, kind: WireKind::Call })?;
        self.request(space, SpaceRequest::ThreadGone(thread)).map(drop)
    }

    /// Undoes the rewriting, and [`wire_for_call`](Self::wire_for_call).
    pub fn finish_call(&mut self, call: &mut Syscall) -> Result {
        if let Some((at, word)) = self.task(call.tracee).passed_word.take() {
            call.tracee.write(at, &word.to_ne_bytes())?;
        }
        self.unwire_call(call.tracee);
        let task = self.task(call.tracee);
        (task.has_entered, task.stops_at_exit) = (false, false);
        if let Some(passed) = task.passed.take() {
            call.arguments = passed;
            call.registers.set_arguments(passed);
            call.tracee.set_registers(&call.registers)?;
        }
        Ok(())
    }

    /// The task has been killed, and waits for nothing any more.
    pub fn abort_call(&mut self, tracee: Tracee) -> Result {
        self.unwire_call(tracee);
        let Some(space) = self.task(tracee).space else { return Ok(()) };
        self.space(space).lock_queue.retain(|&waiting| waiting != tracee);
        self.space(space).deferred.retain(|&(waiting, _)| waiting != tracee);
        self.pending.retain(|&stop| stop != (tracee, Status::Filtered));
        if self.unlock_layout(tracee, space) {
            self.request(space, SpaceRequest::Thaw(Vec::new()))?;
        }
        Ok(())
    }

    /// One call at a time changes a space's layout, so the pager hears of changes in order.
    pub fn lock_layout(&mut self, call: &Syscall) -> Result {
        let space = self.space(call.space);
        if *space.lock_holder.get_or_insert(call.tracee) == call.tracee {
            return Ok(());
        }
        space.lock_queue.push_back(call.tracee);
        Err(Error::Deferred)
    }

    /// `stop` waits until no call is changing the layout.
    pub fn wait_for_layout(&mut self, space: SpaceId, stop: (Tracee, Status)) -> Result {
        let space = self.space(space);
        if space.lock_holder.is_none() {
            return Ok(());
        }
        space.deferred.push_back(stop);
        Err(Error::Deferred)
    }

    /// A task that died with the lock on a layout, and that an exiting thread now waits for.
    ///
    /// A task that is killed while we handle its stop moves on to its exit stop, and our resuming
    /// then takes it past that stop unseen. Its death normally frees the lock. But the death of a
    /// process's first thread is reported only after those of all the others.
    pub fn zombie_that_holds_up_an_exit(&self) -> Option<Tracee> {
        let has_exit = |space: &&Space| space.deferred.iter().any(|it| it.1 == Status::Exiting);
        let mut holders = self.spaces.values().filter(has_exit).filter_map(|it| it.lock_holder);
        holders.find(|holder| procfs::is_zombie(holder.0))
    }

    /// Returns whether the task had the lock.
    pub fn unlock_layout(&mut self, tracee: Tracee, space: SpaceId) -> bool {
        let space = self.spaces.get_mut(&space).expect("the space is known");
        let is_holder = space.lock_holder == Some(tracee);
        if is_holder {
            space.lock_holder = space.lock_queue.pop_front();
            self.pending.append(&mut space.deferred);
            self.pending.extend(space.lock_holder.map(|next| (next, Status::Filtered)));
        }
        is_holder
    }

    /// Sends a request for wires. If another thread has frozen them, `stop` waits for the thaw.
    pub fn request_wires(
        &mut self,
        space: SpaceId,
        stop: (Tracee, Status),
        request: SpaceRequest,
    ) -> Result<Reply> {
        match self.request(space, request)? {
            Reply::Later => {
                self.space(space).deferred.push_back(stop);
                Err(Error::Deferred)
            }
            reply => Ok(reply),
        }
    }

    /// Wires pages of any space until the call is over.
    pub fn wire_for_call(&mut self, call: &Syscall, space: SpaceId, spans: Spans) -> Result {
        if spans.is_empty() {
            return Ok(());
        }
        let task = self.task(call.tracee);
        task.wired_spaces.push(space);
        task.stops_at_exit = true;
        let thread = call.tracee.0.as_raw() as ThreadId | NO_THREAD;
        let wire = SpaceRequest::Wire { spans, thread, kind: WireKind::Call };
        match self.request_wires(space, (call.tracee, call.stop), wire) {
            // If the other space has failed, that is reported to its own job.
            Err(Error::Fatal(_) | Error::AgentGone(_)) if space != call.space => Ok(()),
            other => other.map(drop),
        }
    }

    /// The same, in the process that the caller knows by this id.
    pub fn wire_in_process(&mut self, call: &Syscall, process: ThreadId, spans: &Spans) -> Result {
        let job = self.task(call.tracee).job;
        let is_visible =
            |(it, task): &(Tracee, &Task)| task.job == job || it.0.as_raw() == process as i32;
        let spaces = self.named(process).filter(is_visible).filter_map(|(_, task)| task.space);
        Vec::from_iter(spaces)
            .into_iter()
            .try_for_each(|space| self.wire_for_call(call, space, spans.clone()))
    }

    fn unwire_call(&mut self, tracee: Tracee) {
        for id in std::mem::take(&mut self.task(tracee).wired_spaces) {
            if let Some(space) = self.spaces.get_mut(&id) {
                space.deferred.retain(|&(waiting, _)| waiting != tracee);
                let thread = tracee.0.as_raw() as ThreadId | NO_THREAD;
                _ = self.request(id, SpaceRequest::ThreadGone(thread));
            }
        }
    }
}
