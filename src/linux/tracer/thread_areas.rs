//! What a thread asks the kernel to write later, when it cannot wait for a fault: its rseq area,
//! its tid word and its robust mutexes.

use super::error::Result;
use super::link::{SpaceRequest, WireKind};
use super::tracees::{Spans, Syscall, Tracees};
use crate::linux::sys::ptrace::{Status, Tracee};
use crate::linux::sys::seccomp::When;
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::space::SpaceId;
use crate::model::page::Access;

pub(super) const STOPS: &[(i64, When)] = &[
    (libc::SYS_rseq, When::Always),
    (libc::SYS_set_tid_address, When::Always),
    (libc::SYS_execve, When::Always),
    (libc::SYS_execveat, When::Always),
];

const RSEQ_UNREGISTER: u64 = 1;
/// The kernel gives up on a list of robust mutexes after this many.
const ROBUST_LIST_LIMIT: usize = 2048;

pub(super) fn on_entry(tracees: &mut Tracees, call: Syscall) -> Result {
    let (task, first) = (tracees.task(call.tracee), Address(call.arguments[0]));
    match call.number {
        libc::SYS_set_robust_list => task.robust_list = Some(first),
        libc::SYS_set_tid_address => task.tid_word = first,
        libc::SYS_rseq => task.stops_at_exit = true,
        libc::SYS_execve | libc::SYS_execveat => {
            let spans = robust_mutexes(tracees, call.tracee, call.space)?;
            tracees.wire_for_call(&call, call.space, spans)?;
        }
        _ => {}
    }
    Ok(())
}

pub(super) fn on_exit(tracees: &mut Tracees, call: Syscall) -> Result {
    let Syscall { tracee, space, arguments: [address, length, flags, ..], .. } = call;
    if call.number != libc::SYS_rseq || call.value() != Some(0) {
        return Ok(());
    }
    let area = Span::covering(Address(address), length.min(*PAGE));
    let task = tracees.task(tracee);
    task.rseq = (flags & RSEQ_UNREGISTER == 0).then_some((Address(address), area));
    let (thread, kind) = (task.inner_id, WireKind::Rseq);
    let request = match task.rseq {
        Some(_) => SpaceRequest::Wire { spans: vec![(area, Access::Write)], thread, kind },
        None => SpaceRequest::Unwire { thread, kind },
    };
    tracees.request_wires(space, (tracee, call.stop), request).map(drop)
}

pub(super) fn wire_for_exit(tracees: &mut Tracees, tracee: Tracee) -> Result {
    let task = tracees.task(tracee);
    let (Some(space), thread) = (task.space, task.inner_id) else { return Ok(()) };
    let spans =
        [tid_word(tracees, tracee, space), robust_mutexes(tracees, tracee, space)?].concat();
    if !spans.is_empty() {
        let wire = SpaceRequest::Wire { spans, thread, kind: WireKind::Call };
        tracees.request_wires(space, (tracee, Status::Exiting), wire)?;
    }
    Ok(())
}

/// The kernel clears it as the thread leaves its space, if another could see that.
pub(super) fn tid_word(tracees: &mut Tracees, tracee: Tracee, space: SpaceId) -> Spans {
    let word = (Span::covering(tracees.task(tracee).tid_word, 4), Access::Write);
    Vec::from_iter((tracees.space(space).users.len() > 1).then_some(word))
}

/// They may lie in shared memory, and be waited for by other processes.
fn robust_mutexes(tracees: &mut Tracees, tracee: Tracee, space: SpaceId) -> Result<Spans> {
    let mut spans = Vec::new();
    // The kernel does not tell an ordinary user the list of a process that is not dumpable.
    if let Some(head) = tracee.robust_list().ok().or(tracees.task(tracee).robust_list)
        && let Some([first, offset, pending]) = tracees.words(space, head.0)?
        && (first != head.0 || pending != 0)
    {
        let lock_word = |entry: u64| {
            (Span::covering(Address((entry & !1).wrapping_add(offset)), 4), Access::Write)
        };
        spans.extend([(Span::covering(head, 24), Access::Read), lock_word(pending)]);
        let mut entry = first & !1;
        for _ in 0..ROBUST_LIST_LIMIT {
            let Some([next]) = tracees.words(space, entry)?.filter(|_| entry != head.0) else {
                break;
            };
            spans.extend([(Span::covering(Address(entry), 8), Access::Read), lock_word(entry)]);
            entry = next & !1;
        }
    }
    Ok(spans)
}
