//! `process_vm_readv` and `process_vm_writev`, which need pages of another paged process.

use nix::unistd::Pid;

use crate::address::Span;
use crate::page::Access;
use crate::process::link::{Link, Reply, SpaceId, SpaceRequest, Term, ThreadId};
use crate::process::{Tracer, Trouble};
use crate::sys::ptrace::{Status, Tracee};

/// The name under which a task holds wires in a space that is not its own. No thread has it.
fn as_visitor(tracee: Tracee) -> ThreadId {
    tracee.0.as_raw() as ThreadId | 1 << 31
}

impl<L: Link> Tracer<L> {
    /// Returns false if the task must stay stopped until the other process has thawed.
    pub(super) fn wire_remote(
        &mut self,
        tracee: Tracee,
        process: i32,
        spans: &[(Span, Access)],
    ) -> Result<bool, Trouble> {
        let caller = &self.tasks[&tracee];
        let is_in_our_namespace = caller.inner_id == tracee.0.as_raw() as ThreadId;
        let job = caller.job;
        let targets = self.tasks.iter().filter(|&(&other, task)| {
            is_in_our_namespace && other == Tracee(Pid::from_raw(process))
                || !is_in_our_namespace && task.job == job && task.inner_id == process as ThreadId
        });
        for space in Vec::from_iter(targets.filter_map(|(_, task)| task.space)) {
            self.wiring(tracee).visited.push(space);
            let (spans, thread) = (spans.to_vec(), as_visitor(tracee));
            // If that space has broken, its own job hears of it.
            if let Ok(Reply::Later) =
                self.tell(space, SpaceRequest::Wire { spans, thread, term: Term::Call })
            {
                self.space(space).parked.push_back((tracee, Status::Filtered));
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub(super) fn unwire_remote(&mut self, tracee: Tracee) {
        let visited: Vec<SpaceId> = std::mem::take(&mut self.wiring(tracee).visited);
        for space in visited {
            if let Some(state) = self.spaces.get_mut(&space) {
                state.parked.retain(|&(waiting, _)| waiting != tracee);
                _ = self.tell(space, SpaceRequest::ThreadGone(as_visitor(tracee)));
            }
        }
    }
}
