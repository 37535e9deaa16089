//! New tasks: clone, fork and vfork.

use libc::{CLONE_CHILD_CLEARTID, CLONE_THREAD, CLONE_UNTRACED, CLONE_VFORK, CLONE_VM};
use rustc_hash::FxHashMap;

use super::access::Mode;
use super::error::{Error, Result, fatal};
use super::link::{SpaceRequest, WireKind};
use super::tracees::{Syscall, Tracees};
use super::{install, touched};
use crate::linux::sys::arch::{CHILD_TID_ARGUMENT, calls};
use crate::linux::sys::ptrace::{Status, Tracee};
use crate::linux::sys::seccomp::When;
use crate::machine::address::{Address, Span};
use crate::machine::space::SpaceId;
use crate::model::page::Access;

pub(super) const STOPS: &[(i64, When)] = &[
    (libc::SYS_clone, When::Always),
    (libc::SYS_clone3, When::Always),
    (calls::SYS_fork, When::Always),
    (calls::SYS_vfork, When::Always),
];

#[derive(Clone, Copy)]
struct CloneCall {
    space: SpaceId,
    flags: u64,
    child_tid: Address,
    /// The signals that the caller itself had blocked.
    blocked: u64,
}

impl CloneCall {
    fn has(self, flags: i32) -> bool {
        self.flags & flags as u64 != 0
    }
}

#[derive(Default)]
pub(super) struct Clones {
    under_way: FxHashMap<Tracee, CloneCall>,
    /// Children that have stopped before their parent's clone event was seen.
    unclaimed: FxHashMap<Tracee, Status>,
}

impl Clones {
    pub fn is_in_call(&self, tracee: Tracee) -> bool {
        self.under_way.contains_key(&tracee)
    }

    pub fn on_entry(&mut self, tracees: &mut Tracees, call: Syscall) -> Result {
        let Syscall { space, arguments: [first, ..], .. } = call;
        let [flags, _, child_tid] = match call.number {
            libc::SYS_clone => [first, 0, call.arguments[CHILD_TID_ARGUMENT]],
            libc::SYS_clone3 => tracees.words(space, first)?.unwrap_or_default(),
            calls::SYS_vfork => [(CLONE_VM | CLONE_VFORK) as u64, 0, 0],
            calls::SYS_fork => [0; 3],
            _ => return Ok(()),
        };
        let mut clone = CloneCall { space, flags, child_tid: Address(child_tid), blocked: 0 };
        if clone.has(CLONE_UNTRACED) {
            return fatal(
                "it starts a task that cannot be followed (CLONE_UNTRACED), as LeakSanitizer does; set ASAN_OPTIONS=detect_leaks=0",
            );
        }
        if !clone.has(CLONE_VM) {
            tracees.lock_layout(&call)?;
            // The child must get just the pages that the pager knows of, so none may come or go
            // during the call; and the kernel writes the child's tid before it can be registered.
            let spans = touched::of_call(tracees, &call)?;
            let thread = tracees.task(call.tracee).inner_id;
            tracees.request(space, SpaceRequest::Wire { spans, thread, kind: WireKind::Call })?;
            tracees.request(space, SpaceRequest::Freeze { span: Span::EVERYTHING, thread })?;
        }
        // A pending signal makes the kernel begin the call anew. With a timer that fires during each
        // of these stops, it would never be made.
        clone.blocked = call.tracee.swap_signal_mask(u64::MAX)?;
        self.under_way.insert(call.tracee, clone);
        Ok(())
    }

    /// The clone has made its child, or has failed, or its caller has died.
    pub fn end(&mut self, tracees: &mut Tracees, tracee: Tracee) -> Result {
        let Some(CloneCall { space, blocked, .. }) = self.under_way.remove(&tracee) else {
            return Ok(());
        };
        // It fails only if the caller has died.
        _ = tracee.swap_signal_mask(blocked);
        self.kill_orphans();
        if tracees.unlock_layout(tracee, space) {
            let thread = tracees.task(tracee).inner_id;
            tracees.request(space, SpaceRequest::Thaw(Vec::new()))?;
            tracees.request(space, SpaceRequest::Unwire { thread, kind: WireKind::Call })?;
        }
        Ok(())
    }

    /// Returns the child, if it still lives, and whether it runs beside its parent in one space.
    pub fn on_child(
        &mut self,
        tracees: &mut Tracees,
        parent: Tracee,
        mode: Mode,
    ) -> Result<Option<(Tracee, bool)>> {
        let child = parent.event_task()?;
        let Some(&clone) = self.under_way.get(&parent) else {
            return fatal("it made a task by a call that upager did not see");
        };
        // If the parent was killed just now, the message is its exit status, and names no child.
        if parent.stop_event()? == libc::PTRACE_EVENT_EXIT {
            return Err(Error::TaskGone);
        }
        // The first stop may have been reaped already, and even the child's death.
        let first = self.unclaimed.remove(&child).or_else(|| child.wait().ok());
        let first = first.filter(|status| !status.is_death());
        if let Some(first) = first {
            let job = tracees.task(parent).job;
            let adopted = adopt(tracees, parent, (child, first), clone, mode);
            // Its next stop may be pending already, if it was killed while it got its agent.
            if adopted.is_ok() || first == Status::Exiting {
                tracees.pending.push_back((child, first));
            }
            adopted.unwrap_or_else(|error| tracees.fail(job, Some(child), error));
        }
        self.end(tracees, parent)?;
        Ok(first.map(|_| (child, clone.has(CLONE_VM) && !clone.has(CLONE_VFORK))))
    }

    /// Handles a stop of an adopted orphan, or of a child whose parent's clone event has not been
    /// seen yet.
    pub fn on_unknown_task(&mut self, tracee: Tracee, status: Status) {
        self.unclaimed.remove(&tracee);
        if status == Status::Exiting {
            _ = tracee.resume(0);
        } else if !status.is_death() {
            self.unclaimed.insert(tracee, status);
            self.kill_orphans();
        }
    }

    /// Kills the children whose parent was killed before its clone event. They have run no
    /// instruction, so it is as if the parent had been killed a moment sooner.
    fn kill_orphans(&mut self) {
        if self.under_way.is_empty() {
            self.unclaimed.drain().for_each(|(orphan, _)| orphan.signal(libc::SIGKILL));
        }
    }
}

fn adopt(
    tracees: &mut Tracees,
    parent: Tracee,
    (child, first): (Tracee, Status),
    clone: CloneCall,
    mode: Mode,
) -> Result {
    let parent = tracees.task(parent);
    let (job, rseq) = (parent.job, parent.rseq.filter(|_| !clone.has(CLONE_VM)));
    let process = if clone.has(CLONE_THREAD) { parent.process } else { child };
    tracees.add_task(child, job, process)?;
    let task = tracees.task(child);
    task.rseq = rseq;
    task.tid_word = if clone.has(CLONE_CHILD_CLEARTID) { clone.child_tid } else { Address(0) };
    let thread = task.inner_id;
    if first == Status::Exiting {
        return Ok(());
    }
    // It fails only if the child has died, which its next stop will tell.
    _ = child.swap_signal_mask(clone.blocked);
    if clone.has(CLONE_VM) {
        return tracees.enter_space(child, clone.space);
    }
    let space = install::after_fork(tracees, child, clone.space, mode)?;
    let spans = Vec::from_iter(rseq.map(|(_, area)| (area, Access::Write)));
    tracees.request(space, SpaceRequest::Wire { spans, thread, kind: WireKind::Rseq }).map(drop)
}
