//! New tasks and new address spaces: clone, fork and exec.

use std::fs::File;

use libc::{
    CLONE_CHILD_CLEARTID, CLONE_CHILD_SETTID, CLONE_PARENT_SETTID, CLONE_PIDFD, CLONE_UNTRACED,
    CLONE_VM,
};

use super::calls::Layout;
use super::inject::Injector;
use super::install::{self, Installed};
use super::link::{
    Change, Link, MappingKind, NewSpace, Reply, Request, SpaceId, SpaceRequest, Term,
};
use super::stops::NOT_64_BIT;
use super::{Call, Space, Task, Tracer, Trouble};
use crate::address::{Address, Span};
use crate::page::{Access, Job};
use crate::space::Annex;
use crate::sys::procfs::{self, TaskStatus};
use crate::sys::ptrace::{Status, Tracee};
use crate::sys::x86_64::Registers;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct CloneCall {
    flags: u64,
    child_tid: Address,
}

impl CloneCall {
    fn has(self, flags: i32) -> bool {
        self.flags & flags as u64 != 0
    }
}

impl<L: Link> Tracer<L> {
    pub(super) fn before_clone(
        &mut self,
        tracee: Tracee,
        space: SpaceId,
        registers: &Registers,
    ) -> Result<(), Trouble> {
        let [first, second, third, fourth, ..] = registers.arguments();
        let mut spans = Vec::new();
        let [flags, pidfd, child_tid, parent_tid] = match registers.call_number() {
            libc::SYS_clone => [first, third, fourth, third],
            libc::SYS_clone3 => {
                spans.push((
                    Span::covering(Address(first), second.min(crate::address::PAGE)),
                    Access::Read,
                ));
                self.read_words(space, Address(first))?.unwrap_or_default()
            }
            libc::SYS_vfork => [CLONE_VM as u64, 0, 0, 0],
            _ => [0; 4],
        };
        let call = CloneCall { flags, child_tid: Address(child_tid) };
        if call.has(CLONE_UNTRACED) {
            return Err(Trouble::Fatal("it starts a task that cannot be followed (CLONE_UNTRACED), as LeakSanitizer does; set ASAN_OPTIONS=detect_leaks=0".into()));
        }
        if !call.has(CLONE_VM) {
            if !self.take_turn(tracee, space) {
                return Ok(());
            }
            // The child must get just the pages that the pager knows of, so none may come or go
            // during the call; and the kernel writes the child's tid before it can be registered.
            let words = [
                (CLONE_PIDFD, pidfd),
                (CLONE_CHILD_SETTID, child_tid),
                (CLONE_PARENT_SETTID, parent_tid),
            ];
            spans.extend(
                words
                    .iter()
                    .filter(|(flag, _)| call.has(*flag))
                    .map(|&(_, word)| (Span::covering(Address(word), 4), Access::Write)),
            );
            let thread = self.task(tracee).inner_id;
            self.tell(space, SpaceRequest::Wire { spans, thread, term: Term::Call })?;
            self.tell(space, SpaceRequest::Freeze { span: Span::EVERYTHING, thread })?;
        }
        self.task(tracee).call = Some(Call::Clone(call));
        self.clones_under_way += 1;
        self.resume(tracee, 0)
    }

    /// The clone has made its child, or has failed, or its caller has died.
    pub(super) fn after_clone(&mut self, tracee: Tracee, space: SpaceId) -> Result<(), Trouble> {
        self.clones_under_way -= 1;
        self.kill_orphans();
        if self.space(space).changer == Some(tracee) {
            let thread = self.task(tracee).inner_id;
            self.end_turn(tracee, space);
            self.tell(space, SpaceRequest::Thaw(Vec::new()))?;
            self.tell(space, SpaceRequest::Unwire { thread, term: Term::Call })?;
        }
        Ok(())
    }

    pub(super) fn on_clone(&mut self, parent: Tracee) -> Result<(), Trouble> {
        let child = parent.event_task()?;
        let task = self.task(parent);
        let (Some(Call::Clone(call)), Some(space), job) = (task.call, task.space, task.job) else {
            return Err(Trouble::Fatal("it made a task by a call that upager did not see".into()));
        };
        // If the parent was killed just now, the message is its exit status, and names no child.
        if parent.stop_event()? == libc::PTRACE_EVENT_EXIT {
            return Err(Trouble::Gone);
        }
        self.task(parent).call = None;
        let rseq_area = self.task(parent).rseq_area.filter(|_| !call.has(CLONE_VM));
        let tid_word = if call.has(CLONE_CHILD_CLEARTID) { call.child_tid } else { Address(0) };
        // The first stop may have been reaped already, and even the child's death.
        if let Some(first) = self
            .unclaimed
            .remove(&child)
            .or_else(|| child.wait().ok())
            .filter(|status| !status.is_death())
        {
            let inner_id = TaskStatus::of(child.0)
                .ok()
                .and_then(|status| status.inner_id())
                .unwrap_or(child.0.as_raw() as u32);
            let rseq_address = rseq_area.and(self.task(parent).rseq_address);
            let is_thread = call.has(CLONE_VM) && !call.has(libc::CLONE_VFORK);
            let wiring = self.task(parent).wiring.for_child(is_thread);
            let task = Task::new(job, None, inner_id);
            self.add_task(child, Task { tid_word, rseq_area, rseq_address, wiring, ..task });
            match self.adopt(child, first, space, call) {
                Ok(()) => self.backlog.push_back((child, first)),
                Err(trouble) => self.on_trouble(job, None, Some(child), trouble),
            }
        }
        self.after_clone(parent, space)?;
        self.resume(parent, 0)
    }

    fn adopt(
        &mut self,
        child: Tracee,
        first: Status,
        parent_space: SpaceId,
        call: CloneCall,
    ) -> Result<(), Trouble> {
        if first == Status::Exiting {
            return Ok(());
        }
        if call.has(CLONE_VM) {
            self.task(child).space = Some(parent_space);
            self.space(parent_space).users += 1;
            return Ok(());
        }
        let Space { job, annex, layout, .. } = *self.space(parent_space);
        let mut injector = Injector::after_call(child, &mut self.backlog)?;
        let (memory, installed) =
            install::install_in_child(&mut injector, annex, self.permit.mode)?;
        injector.finish().inspect_err(|_| install::end(installed.agent))?;
        // Locks are not inherited.
        let layout = Layout { program_break: layout.program_break, ..Layout::default() };
        let space =
            self.add_space(child, (job, annex, layout), installed, memory, Some(parent_space))?;
        let task = self.task(child);
        let (spans, thread) =
            (Vec::from_iter(task.rseq_area.map(|area| (area, Access::Write))), task.inner_id);
        self.tell(space, SpaceRequest::Wire { spans, thread, term: Term::Rseq }).map(drop)
    }

    pub(super) fn on_exec(&mut self, tracee: Tracee) -> Result<(), Trouble> {
        let job = self.task(tracee).job;
        // A thread that execs takes its leader's id, and the leader's death is never reported.
        let former = tracee.event_task()?;
        if former != tracee && self.tasks.contains_key(&former) {
            self.forget_task(former)?;
        }
        self.forget_task(tracee)?;
        let inner_id =
            TaskStatus::of(tracee.0).ok().and_then(|status| status.inner_id()).unwrap_or(0);
        self.add_task(tracee, Task::new(job, None, inner_id));
        if !tracee.registers()?.is_64_bit() {
            return Err(Trouble::Fatal(NOT_64_BIT.into()));
        }

        let is_bss = |mapping: &procfs::Mapping| {
            ["", "[heap]"].contains(&&*mapping.name) && mapping.permissions.ends_with('p')
        };
        let bss = procfs::mappings(tracee.0)?.into_iter().filter(is_bss);
        let changes = bss
            .map(|mapping| Change::Mapped {
                span: mapping.span,
                kind: MappingKind::Bss,
                populated: false,
            })
            .collect();
        let memory = procfs::open_memory(tracee.0)?;
        let mut injector = Injector::after_exec(tracee, &memory, &mut self.backlog)?;
        let program_break = Address(injector.call("brk", libc::SYS_brk, &[0])?);
        let annex = install::map_annex(&mut injector, &memory)?;
        let is_subreaper = install::is_subreaper(&mut injector, annex, &memory)?;
        let installed = install::install(&mut injector, annex, self.permit.mode, is_subreaper)?;
        injector.finish().inspect_err(|_| install::end(installed.agent))?;
        let space = self.add_space(
            tracee,
            (job, annex, Layout { program_break, ..Layout::default() }),
            installed,
            memory,
            None,
        )?;
        self.tell(space, SpaceRequest::Thaw(changes))?;
        self.resume(tracee, 0)
    }

    fn add_space(
        &mut self,
        user: Tracee,
        (job, annex, layout): (Job, Annex, Layout),
        installed: Installed,
        memory: File,
        parent: Option<SpaceId>,
    ) -> Result<SpaceId, Trouble> {
        let Installed { agent, uffd, uffd_number, mailbox } = installed;
        let request = Request::AddSpace(NewSpace {
            job,
            process: user.0.as_raw(),
            agent: agent.0.as_raw(),
            annex,
            uffd_number,
            parent,
        });
        let added = uffd.try_clone().map_err(Trouble::from).and_then(|copy| {
            match self.link.call(request, vec![copy, mailbox, memory.into()])? {
                Reply::Space(space) => Ok(space),
                reply => Err(Trouble::Fatal(format!(
                    "the pager answered {reply:?} to a new address space"
                ))),
            }
        });
        let space = added.inspect_err(|_| install::end(agent))?;
        let state = Space {
            job,
            agent: Some(agent),
            annex,
            _uffd: uffd,
            users: 1,
            layout,
            changer: None,
            queue: Default::default(),
            parked: Default::default(),
        };
        self.spaces.insert(space, state);
        self.agents.insert(agent, space);
        self.task(user).space = Some(space);
        Ok(space)
    }

    /// An agent, an orphan that we adopted, or a child that its parent has not told of yet.
    pub(super) fn on_stranger(&mut self, tracee: Tracee, status: Status) {
        if let Some(&space) = self.agents.get(&tracee) {
            return self.on_agent(tracee, space, status);
        }
        if status.is_death() {
            self.unclaimed.remove(&tracee);
        } else if status == Status::Exiting {
            self.unclaimed.remove(&tracee);
            _ = tracee.resume(0);
        } else {
            self.unclaimed.insert(tracee, status);
            self.kill_orphans();
        }
    }

    /// A task whose parent was killed before it could tell of it has run no instruction, and
    /// nobody knows of it. It is as if the parent had been killed a moment sooner.
    fn kill_orphans(&mut self) {
        if self.clones_under_way == 0 {
            self.unclaimed.drain().for_each(|(orphan, _)| orphan.signal(libc::SIGKILL));
        }
    }
}
