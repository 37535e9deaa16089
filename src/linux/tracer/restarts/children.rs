//! The `SIGCHLD` of a parent that ignores it and has several threads.
//!
//! The signal may wake one thread and be taken by another. The first then returns short without a
//! stop, and nothing can mend that. But the signal is sent only when upager reaps the child, so all
//! the threads can be interrupted first. Each then stops before it returns, and its call goes on.

use nix::unistd::Pid;

use super::{remainder, time_outs};
use crate::linux::sys::procfs;
use crate::linux::sys::ptrace::Tracee;
use crate::linux::tracer::tracees::Tracees;

/// The threads of its parent that must be interrupted before `child` is reaped.
pub(super) fn threads_at_risk(tracees: &Tracees, child: Tracee) -> Vec<Tracee> {
    let parent = procfs::status(child.0).map(|status| Tracee(Pid::from_raw(status.ppid)));
    let parent = parent.ok().filter(|parent| {
        tracees.tasks.contains_key(parent)
            && procfs::status(parent.0).is_ok_and(|status| {
                status.threads > 1 && !procfs::has_signal(status.sigcgt, libc::SIGCHLD)
            })
    });
    let Some(parent) = parent else { return Vec::new() };
    let threads = tracees.tasks.iter().filter(|(_, task)| task.process == parent);
    let threads = Vec::from_iter(threads.map(|(&thread, _)| thread));
    let calls = Vec::from_iter(threads.iter().filter_map(|thread| {
        procfs::read(thread.0, "syscall").ok()?.split(' ').next()?.parse::<i64>().ok()
    }));
    // An interrupt makes a time-out start anew, which is worth it only to save a transfer.
    let is_in = |numbers: &[i64]| calls.iter().any(|call| numbers.contains(call));
    if is_in(time_outs::TIMED) && !is_in(remainder::SENDS) { Vec::new() } else { threads }
}
