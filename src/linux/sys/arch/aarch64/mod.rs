//! arm64. The files for x86-64 say what each name stands for.

mod agent;
#[cfg(feature = "cli")]
pub(super) mod registers;
#[cfg(feature = "cli")]
pub(super) mod unwind;

use std::hash::BuildHasher;

use super::FaultContext;
use crate::linux::sys::seccomp::When;
use crate::model::page::Access;

pub(crate) const AUDIT_ARCH: u32 = 0xc000_00b7;
/// There is no second convention, so no call has such a number.
pub(crate) const FIRST_FOREIGN_CALL: u32 = 0x4000_0000;
/// `svc #0`.
pub(crate) const SYSCALL_INSTRUCTION: [u8; 4] = 0xd400_0001_u32.to_le_bytes();
pub(crate) const LARGEST_PAGE: u64 = 64 << 10;
pub(crate) const CHILD_TID_ARGUMENT: usize = 4;
/// Strict mode does nothing else here, and nor does this.
pub(crate) const STRICT_MODE_PRCTL: [i32; 2] = [libc::PR_SET_TIMING, libc::PR_TIMING_STATISTICAL];
/// Those that wait, and the transfers that a signal can cut short.
pub(crate) const STOPS: &[(i64, When)] = &[
    (libc::SYS_epoll_pwait, When::ArgumentIsNot(3, &[0])),
    (libc::SYS_epoll_pwait2, When::Always),
    (libc::SYS_io_getevents, When::Always),
    (calls::__NR_io_pgetevents as i64, When::Always),
    (libc::SYS_io_uring_enter, When::ArgumentIsNot(2, &[0])),
    (libc::SYS_rt_sigtimedwait, When::Always),
    (libc::SYS_semop, When::Always),
    (libc::SYS_semtimedop, When::Always),
    (libc::SYS_setsockopt, SETS_TIME_OUT),
    (libc::SYS_read, OVER_4_KIB),
    (libc::SYS_write, OVER_4_KIB),
    (libc::SYS_sendto, OVER_4_KIB),
    (libc::SYS_writev, When::Always),
    (libc::SYS_pwritev2, When::Always),
    (libc::SYS_sendmsg, When::Always),
    (libc::SYS_sendfile, When::Always),
    (libc::SYS_recvfrom, When::ArgumentHasAny(3, libc::MSG_WAITALL)),
    (libc::SYS_recvmsg, When::ArgumentHasAny(2, libc::MSG_WAITALL)),
    (libc::SYS_getrandom, When::ArgumentHasAny(1, !0xff)),
];
/// After that, any call on the socket is one that waits.
const SETS_TIME_OUT: When = When::Both(
    &When::ArgumentIs(1, &[libc::SOL_SOCKET]),
    &When::ArgumentIs(2, &[libc::SO_RCVTIMEO, libc::SO_SNDTIMEO]),
);
const OVER_4_KIB: When =
    When::Both(&When::ArgumentHasAny(2, !0xfff), &When::ArgumentIsNot(2, &[4096]));

#[allow(non_upper_case_globals, reason = "the names are the kernel's and the C library's")]
pub(crate) mod calls {
    pub use linux_raw_sys::general::*;

    /// Gives the calls that arm64 lacks numbers that no program uses.
    macro_rules! absent {
        ($number:expr;) => {};
        ($number:expr; $name:ident $($rest:ident)*) => {
            pub const $name: u32 = $number;
            absent!($number + 1; $($rest)*);
        };
    }

    absent! {
        0x3fff_0000;
        __NR_open __NR_creat __NR_access __NR_mkdir __NR_rmdir __NR_unlink __NR_chmod __NR_chown
        __NR_lchown __NR_mknod __NR_uselib __NR_rename __NR_link __NR_symlink __NR_stat __NR_lstat
        __NR_ustat __NR_getdents __NR_readlink __NR_utime __NR_utimes __NR_futimesat __NR_pipe
        __NR_poll __NR_select __NR_epoll_wait __NR_signalfd __NR_time __NR_arch_prctl
        __NR_set_thread_area __NR_get_thread_area __NR_modify_ldt __NR_sysfs __NR_dup2
        __NR_epoll_create __NR_eventfd __NR_inotify_init __NR_fork __NR_vfork __NR_pause __NR_alarm
        __NR_getpgrp __NR_iopl __NR_ioperm __NR_uretprobe __NR__sysctl __NR_create_module
        __NR_get_kernel_syms __NR_query_module __NR_getpmsg __NR_putpmsg __NR_afs_syscall
        __NR_tuxcall __NR_security __NR_vserver __NR_epoll_ctl_old __NR_epoll_wait_old
    }

    pub const SYS_epoll_wait: i64 = __NR_epoll_wait as i64;
    pub const SYS_fork: i64 = __NR_fork as i64;
    pub const SYS_open: i64 = __NR_open as i64;
    pub const SYS_poll: i64 = __NR_poll as i64;
    pub const SYS_select: i64 = __NR_select as i64;
    pub const SYS_vfork: i64 = __NR_vfork as i64;
}

pub(crate) mod frame {
    pub const RED_ZONE: u64 = 0;
    /// The context follows a `siginfo_t`.
    pub const STACK: u64 = 128 + 16;
    pub const FLOATING_POINT_STATE: Option<u64> = None;

    pub fn fixed_part() -> (i64, u64) {
        (0, crate::linux::sys::arch::largest_signal_frame())
    }
}

pub(crate) fn untagged(address: u64) -> u64 {
    address & (u64::MAX >> 8)
}

pub(crate) fn read_fault(context: &libc::ucontext_t) -> FaultContext {
    /// Fields of the exception's syndrome. Cache maintenance is reported as a write, but is none.
    const IS_WRITE: u64 = 1 << 6;
    const IS_MAINTENANCE: u64 = 1 << 8;
    const STATUS: u64 = 0b11_1100;
    const PERMISSION_FAULT: u64 = 0b00_1100;
    let (machine, syndrome) = (&context.uc_mcontext, syndrome_in(&context.uc_mcontext));
    let is_write = syndrome & (IS_WRITE | IS_MAINTENANCE) == IS_WRITE;
    FaultContext {
        access: if is_write { Access::Write } else { Access::Read },
        was_present: syndrome & STATUS == PERMISSION_FAULT,
        position: rustc_hash::FxBuildHasher.hash_one((machine.regs, machine.sp, machine.pc)),
    }
}

/// After the registers come records, each with its kind and its length in its first word. The
/// syndrome is 0 if there is none, as when another process has sent the signal.
fn syndrome_in(machine: &libc::mcontext_t) -> u64 {
    const FIRST_RECORD: usize = 36;
    const SYNDROME: u32 = 0x4553_5201;
    // SAFETY: the structure is made of whole words, and the kernel has written all that are read.
    let words = unsafe {
        std::slice::from_raw_parts(
            std::ptr::from_ref(machine).cast::<u64>(),
            size_of_val(machine) / 8,
        )
    };
    let mut at = FIRST_RECORD;
    while let Some(&[head, value]) = words.get(at..at + 2)
        && head >> 32 >= 8
    {
        if head as u32 == SYNDROME {
            return value;
        }
        at += (head >> 32) as usize / 8;
    }
    0
}

/// Only the `cpy` instructions of Armv8.8 have two.
pub(crate) fn has_two_operands(code: &[u8]) -> Option<bool> {
    Some(u32::from_le_bytes(*code.first_chunk()?) & 0x3b20_0c00 == 0x1900_0400)
}

pub(crate) fn has_protection_keys() -> bool {
    const PERMISSION_OVERLAYS: u64 = 1 << 63;
    // SAFETY: the function takes no pointer.
    unsafe { libc::getauxval(libc::AT_HWCAP2) & PERMISSION_OVERLAYS != 0 }
}
