//! The end of a task, and of an address space.

use super::link::{Link, SpaceId, SpaceRequest, Term};
use super::{Call, Tracer, Trouble, install};
use crate::address::{Address, Span};
use crate::page::Access;
use crate::space::SpaceError;
use crate::sys::procfs::{self, TaskStatus};
use crate::sys::ptrace::{Status, Tracee};

/// The kernel gives up on a list of robust mutexes after this many.
const ROBUST_LIST_LIMIT: usize = 2048;

impl<L: Link> Tracer<L> {
    /// From here on the kernel serves none of the thread's faults, yet it still writes to memory.
    pub(super) fn on_exiting(&mut self, tracee: Tracee) -> Result<(), Trouble> {
        let wired = self.end_call(tracee).and_then(|()| self.wire_for_exit(tracee));
        if matches!(wired, Ok(false)) {
            return Ok(());
        }
        let left = self.leave_space(tracee);
        tracee.resume(0)?;
        wired.and(left)
    }

    fn wire_for_exit(&mut self, tracee: Tracee) -> Result<bool, Trouble> {
        let spans = self.spans_at_departure(tracee)?;
        self.wire(tracee, Status::Exiting, spans, Term::Call)
    }

    /// What the kernel touches as a thread leaves its space, by exit or by exec.
    pub(super) fn spans_at_departure(
        &mut self,
        tracee: Tracee,
    ) -> Result<Vec<(Span, Access)>, Trouble> {
        let task = self.task(tracee);
        let (Some(space), tid_word) = (task.space, task.tid_word) else { return Ok(Vec::new()) };
        // The kernel does not tell an ordinary user the list of a process that is not dumpable.
        let head = tracee.robust_list().ok().or(task.robust_list);
        let mut spans = Vec::new();
        if self.space(space).users > 1 {
            spans.push((Span::covering(tid_word, 4), Access::Write));
        }
        // Its mutexes may lie in shared memory, and be waited for by other processes.
        if let Some(head) = head
            && let Some([first, offset, pending]) = self.read_words(space, head)?
            && (first != head.0 || pending != 0)
        {
            let lock_word = |entry: u64| {
                (Span::covering(Address((entry & !1).wrapping_add(offset)), 4), Access::Write)
            };
            spans.extend([(Span::covering(head, 24), Access::Read), lock_word(pending)]);
            let mut entry = first & !1;
            for _ in 0..ROBUST_LIST_LIMIT {
                let Some([next]) =
                    self.read_words(space, Address(entry))?.filter(|_| entry != head.0)
                else {
                    break;
                };
                spans.extend([(Span::covering(Address(entry), 8), Access::Read), lock_word(entry)]);
                entry = next & !1;
            }
        }
        Ok(spans)
    }

    pub(super) fn on_death(&mut self, tracee: Tracee, status: Status) -> Result<(), Trouble> {
        let job = self.task(tracee).job;
        self.note_death(job, tracee, status);
        self.forget_task(tracee)
    }

    pub(super) fn forget_task(&mut self, tracee: Tracee) -> Result<(), Trouble> {
        let left = self.end_call(tracee).and(self.leave_space(tracee));
        let task = self.remove_task(tracee);
        match task.space {
            Some(space) => {
                left.and(self.tell(space, SpaceRequest::ThreadGone(task.inner_id)).map(drop))
            }
            None => left,
        }
    }

    /// A killed task does not stop at the exit of its call, though it may have made it.
    fn end_call(&mut self, tracee: Tracee) -> Result<(), Trouble> {
        self.end_wiring(tracee);
        let task = self.task(tracee);
        let (call, Some(space)) = (task.call.take(), task.space) else { return Ok(()) };
        self.space(space).queue.retain(|&waiting| waiting != tracee);
        self.space(space).parked.retain(|&(waiting, _)| waiting != tracee);
        self.backlog.retain(|&entry| entry != (tracee, Status::Filtered));
        match call {
            Some(Call::Clone(_)) => self.after_clone(tracee, space)?,
            Some(Call::Layout(call, _)) => {
                // ENOSYS is still in the register if the call was never made.
                let result = tracee
                    .registers()
                    .map_or(-i64::from(libc::ENOSYS), |registers| registers.result());
                self.after_layout_call(tracee, space, call, result)?;
            }
            _ if self.space(space).changer == Some(tracee) => {
                self.end_turn(tracee, space);
                self.tell(space, SpaceRequest::Thaw(Vec::new()))?;
            }
            _ => {}
        }
        Ok(())
    }

    /// The agent keeps the space alive, and with it the program's files. So it goes first, before
    /// anyone can learn that the last thread has.
    fn leave_space(&mut self, tracee: Tracee) -> Result<(), Trouble> {
        let task = self.task(tracee);
        let (false, Some(space)) = (std::mem::replace(&mut task.has_left_space, true), task.space)
        else {
            return Ok(());
        };
        self.space(space).users -= 1;
        if self.space(space).users > 0 {
            return Ok(());
        }
        let removed = self.tell(space, SpaceRequest::Remove);
        if let Some(agent) = self.spaces.remove(&space).and_then(|space| space.agent) {
            self.agents.remove(&agent);
            install::end(agent);
        }
        // The space's number will be used again, perhaps before these tasks are reaped.
        self.tasks
            .values_mut()
            .filter(|task| task.space == Some(space))
            .for_each(|task| task.space = None);
        removed.map(drop)
    }

    pub(super) fn on_agent(&mut self, agent: Tracee, space: SpaceId, status: Status) {
        if !status.is_death() {
            // No signal is meant for it.
            _ = agent.resume(0);
            return;
        }
        self.agents.remove(&agent);
        self.space(space).agent = None;
        let job = self.space(space).job;
        self.on_trouble(
            job,
            Some(space),
            None,
            Trouble::AgentGone(SpaceError::AgentGone(agent.0).to_string()),
        );
    }

    /// As when a pid namespace ends, which kills its agents too.
    pub(super) fn all_are_dying(&self, space: SpaceId) -> bool {
        let mut users =
            self.tasks.iter().filter(|(_, task)| task.space == Some(space) && !task.has_left_space);
        users.all(|(&tracee, _)| is_dying(tracee))
    }
}

pub(super) fn is_dying(tracee: Tracee) -> bool {
    /// The kernel's flags for a task that is exiting, and for one that a signal has killed.
    const ENDING: u64 = 0x4 | 0x400;
    let is_doomed = |status: TaskStatus| {
        ["SigPnd", "ShdPnd"].iter().any(|set| status.has_signal(set, libc::SIGKILL))
    };
    TaskStatus::of(tracee.0).map_or(true, is_doomed)
        || procfs::stat_field(tracee.0, 9)
            .and_then(|flags| flags.parse::<u64>().ok())
            .is_none_or(|flags| flags & ENDING != 0)
}
