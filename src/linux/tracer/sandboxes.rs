//! A program's own use of seccomp, ptrace, userfaultfd and namespaces, which upager's would disturb.

use libc::{PR_SET_SECCOMP, SECCOMP_MODE_STRICT, SECCOMP_SET_MODE_FILTER, SECCOMP_SET_MODE_STRICT};
use linux_raw_sys::ioctl::UFFDIO_REGISTER;
use rustc_hash::FxHashSet;

use super::error::{Error, Result, fatal};
use super::restarts::Restarts;
use super::tracees::{Syscall, Tracees};
use crate::linux::sys::ptrace::Tracee;
use crate::linux::sys::seccomp::When::{self, ArgumentHasAny, ArgumentIs, Both};
use crate::linux::sys::{arch, procfs};

const ATTACHING: &[i32] =
    &[libc::PTRACE_TRACEME as i32, libc::PTRACE_ATTACH as i32, libc::PTRACE_SEIZE as i32];
const MAKES_LISTENER: When = Both(
    &ArgumentIs(0, &[SECCOMP_SET_MODE_FILTER as i32]),
    &ArgumentHasAny(1, libc::SECCOMP_FILTER_FLAG_NEW_LISTENER as i32),
);
const REGISTERS_MEMORY: When = ArgumentIs(1, &[UFFDIO_REGISTER as i32]);

/// Lets the pointers that are passed to calls have tags in their top byte, on arm64.
const ALLOWS_TAGS: When = ArgumentIs(0, &[linux_raw_sys::prctl::PR_SET_TAGGED_ADDR_CTRL as i32]);

pub(super) const STOPS: &[(i64, When)] = &[
    (libc::SYS_prctl, ALLOWS_TAGS),
    (libc::SYS_ptrace, ArgumentIs(0, ATTACHING)),
    (
        libc::SYS_prctl,
        Both(&ArgumentIs(0, &[PR_SET_SECCOMP]), &ArgumentIs(1, &[SECCOMP_MODE_STRICT as i32])),
    ),
    (libc::SYS_seccomp, ArgumentIs(0, &[SECCOMP_SET_MODE_STRICT as i32])),
    (libc::SYS_seccomp, MAKES_LISTENER),
    (libc::SYS_ioctl, REGISTERS_MEMORY),
    (libc::SYS_setns, When::Always),
    (libc::SYS_unshare, ArgumentHasAny(0, libc::CLONE_VM)),
];

const ALLOWED_IF_STRICT: [i64; 4] =
    [libc::SYS_read, libc::SYS_write, libc::SYS_exit, libc::SYS_rt_sigreturn];

#[derive(Default)]
pub(super) struct Sandboxes {
    /// A task that has a filter cannot enter strict mode, so the tracer enforces it.
    strict: FxHashSet<Tracee>,
    /// Whether the program has a seccomp listener. A call that goes to one does not stop for a
    /// tracer, even if it is then made.
    has_listener: bool,
    /// The tasks whose call changes the layout, and has not yet been stopped by upager's filter.
    unseen: FxHashSet<Tracee>,
}

impl Sandboxes {
    pub fn is_strict(&self, tracee: Tracee) -> bool {
        self.strict.contains(&tracee)
    }

    /// Handles a call's entry, before any filter has seen it.
    pub fn on_entry(
        &mut self,
        tracees: &mut Tracees,
        call: Syscall,
        changes_layout: bool,
    ) -> Result {
        if self.is_strict(call.tracee) && !ALLOWED_IF_STRICT.contains(&call.number) {
            // The kernel would kill just this thread.
            if procfs::status(call.tracee.0)?.threads > 1 {
                return tracees.rewrite(call, libc::SYS_exit, [0; 6]);
            }
            call.tracee.signal(libc::SIGKILL);
            return Err(Error::TaskGone);
        }
        self.unseen.extend((self.has_listener && changes_layout).then_some(call.tracee));
        Ok(())
    }

    pub fn on_filtered(
        &mut self,
        tracees: &mut Tracees,
        restarts: &mut Restarts,
        call: Syscall,
    ) -> Result {
        self.unseen.remove(&call.tracee);
        match call.number {
            _ if !call.is_in(STOPS) => {}
            // It fails as in a kernel without the feature.
            libc::SYS_prctl if ALLOWS_TAGS.holds(call.arguments) => call.refuse(libc::EINVAL)?,
            libc::SYS_ptrace => {
                let [request, target, ..] = call.arguments;
                let job = tracees.task(call.tracee).job;
                let is_ours = tracees.named(target as u32).any(|(_, task)| task.job == job);
                if request == libc::PTRACE_TRACEME as u64 || is_ours {
                    return fatal(
                        "it traces one of its own processes, as a debugger or strace does, and a process can have no tracer beside upager; run the program without that",
                    );
                }
            }
            libc::SYS_ioctl | libc::SYS_setns | libc::SYS_unshare => {
                tracees.task(call.tracee).stops_at_exit = true;
            }
            libc::SYS_seccomp if MAKES_LISTENER.holds(call.arguments) => {
                self.has_listener = true;
                restarts.stop_at_all_calls(tracees, call.tracee, "a seccomp listener");
            }
            // These arguments would fail without upager too.
            libc::SYS_seccomp if call.arguments[1] as u32 != 0 || call.arguments[2] != 0 => {}
            _ if !procfs::has_one_filter(call.tracee.0)? => {}
            _ => {
                self.strict.insert(call.tracee);
                let [option, value] = arch::STRICT_MODE_PRCTL.map(|it| it as u64);
                tracees.rewrite(call, libc::SYS_prctl, [option, value, 0, 0, 0, 0])?;
            }
        }
        Ok(())
    }

    pub fn on_exit(&mut self, call: &Syscall) -> Result {
        let failed_with = |errno: i32| call.registers.result() == -i64::from(errno);
        if call.is_in(&[(libc::SYS_ioctl, REGISTERS_MEMORY)]) && failed_with(libc::EBUSY) {
            return fatal(
                "it serves its own faults with a userfaultfd, and memory can have none beside upager's; turn that off in the program",
            );
        }
        let needs_to_be_alone = call.number == libc::SYS_setns && failed_with(libc::EUSERS)
            || call.number == libc::SYS_unshare && call.is_in(STOPS) && failed_with(libc::EINVAL);
        if needs_to_be_alone && procfs::status(call.tracee.0)?.threads == 1 {
            return fatal(
                "it joins a time namespace or unshares its memory, which the kernel refuses while upager's agent shares that memory; do that before upager starts",
            );
        }
        let was_made = call.value().is_some() && !call.registers.was_trapped();
        if self.unseen.remove(&call.tracee) && was_made {
            return fatal(
                "its seccomp listener takes calls that change its memory, which upager then cannot see; turn its sandbox off",
            );
        }
        Ok(())
    }

    pub fn forget(&mut self, tracee: Tracee) {
        self.strict.remove(&tracee);
        self.unseen.remove(&tracee);
    }
}
