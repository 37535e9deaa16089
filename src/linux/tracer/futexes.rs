//! `--include shared`: futexes between processes.
//!
//! The kernel finds such a futex by its page, and fails with `EFAULT` if the page leaves its file
//! at that moment. The call has then done nothing, so it is made once more, with the page wired.

use linux_raw_sys::general::{__NR_futex_requeue, __NR_futex_wait, __NR_futex_wake};
use rustc_hash::FxHashSet;

use super::error::Result;
use super::touched;
use super::tracees::{Syscall, Tracees};
use crate::linux::sys::ptrace::Tracee;
use crate::linux::sys::seccomp::When::{self, Always, MaskedIs};

pub(super) const STOPS: &[(i64, When)] = &[
    (libc::SYS_futex, MaskedIs(1, libc::FUTEX_PRIVATE_FLAG, &[0])),
    (libc::SYS_futex_waitv, Always),
    (__NR_futex_wake as i64, Always),
    (__NR_futex_wait as i64, Always),
    (__NR_futex_requeue as i64, Always),
];

#[derive(Default)]
pub(super) struct Futexes {
    repeating: FxHashSet<Tracee>,
}

impl Futexes {
    pub fn on_entry(&self, tracees: &mut Tracees, call: Syscall) -> Result {
        if !call.is_in(STOPS) {
            return Ok(());
        }
        if self.repeating.contains(&call.tracee) {
            let spans = touched::of_call(tracees, &call)?;
            tracees.wire_for_call(&call, call.space, spans)?;
        }
        tracees.task(call.tracee).stops_at_exit = true;
        Ok(())
    }

    pub fn on_exit(&mut self, mut call: Syscall) -> Result {
        if call.is_in(STOPS)
            && !self.repeating.remove(&call.tracee)
            && call.registers.result() == -i64::from(libc::EFAULT)
        {
            self.repeating.insert(call.tracee);
            call.registers.repeat_call();
            call.tracee.set_registers(&call.registers)?;
        }
        Ok(())
    }

    pub fn forget(&mut self, tracee: Tracee) {
        self.repeating.remove(&tracee);
    }
}
