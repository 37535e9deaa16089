//! Which calls can hand the kernel a page that a userfaultfd does not cover, on this kernel.

use libc::*;
use linux_raw_sys::io_uring::IORING_ENTER_SQ_WAKEUP;

use crate::linux::sys::arch::calls::SYS_open;
use crate::linux::sys::procfs;
use crate::linux::sys::seccomp::When::{self, *};
use crate::linux::tracer::access::Include;

pub(super) const PINS_UNSEEN: &str = "it has a driver pin its memory, which cannot be paged safely before Linux 6.8, or with --include shared; use a newer kernel, or leave that out";

#[derive(Clone, Copy)]
pub(super) struct Kernel {
    /// Full mode. In rootless mode the buffers of every call are wired anyway.
    pub serves_calls: bool,
    /// Since Linux 6.8 the pager can tell that a page is pinned, unless it is shared.
    pub can_move: bool,
    /// By Linux 6.12, 9p, FUSE and SMB pin their buffers.
    pub pins_for_files: bool,
}

impl Kernel {
    pub fn find(serves_calls: bool, can_move: bool, include: Include) -> Self {
        let can_move = can_move && !include.shared;
        Self { serves_calls, can_move, pins_for_files: can_move && procfs::is_at_least(6, 12) }
    }
}

const IN_EITHER_MODE: &[(i64, When)] = &[
    (SYS_vmsplice, Always),
    (SYS_setsockopt, Both(&ArgumentIs(1, &[SOL_XDP]), &ArgumentIs(2, &[XDP_UMEM_REG]))),
    // A device, or `/proc/pid/mem`, is opened for writing without being created.
    (SYS_open, MaskedIs(1, O_ACCMODE | O_CREAT, &[O_WRONLY, O_RDWR])),
    (SYS_openat, MaskedIs(2, O_ACCMODE | O_CREAT, &[O_WRONLY, O_RDWR])),
    (SYS_openat2, Always),
    (SYS_pidfd_getfd, Always),
    // Few files but `/proc/pid/mem` have such offsets.
    (SYS_lseek, IsHighAddress(1)),
    (SYS_pread64, IsHighAddress(3)),
    (SYS_pwrite64, IsHighAddress(3)),
    (SYS_preadv, IsHighAddress(3)),
    (SYS_pwritev, IsHighAddress(3)),
    (SYS_preadv2, IsHighAddress(3)),
    (SYS_pwritev2, IsHighAddress(3)),
];

/// The kernel changes the futex word, and its fix-up of a fault cannot wait for the pager.
const CHANGING_FUTEXES: &[i32] = &[
    FUTEX_WAKE_OP,
    FUTEX_LOCK_PI,
    FUTEX_LOCK_PI2,
    FUTEX_TRYLOCK_PI,
    FUTEX_UNLOCK_PI,
    FUTEX_WAIT_REQUEUE_PI,
    FUTEX_CMP_REQUEUE_PI,
];
/// Operations of `io_uring_register`: those that pin buffers, and two that concern the ring.
const REGISTRATIONS: &[i32] = &[0, 15, 16, 32, REGISTER_RING_FDS, REGISTER_RESIZE_RINGS];
pub(super) const REGISTER_RING_FDS: i32 = 20;
pub(super) const REGISTER_RESIZE_RINGS: i32 = 33;

const IN_FULL_MODE: &[(i64, When)] = &[
    (SYS_futex, MaskedIs(1, 0x7f, CHANGING_FUTEXES)),
    (SYS_setsockopt, Both(&ArgumentIs(1, &[SOL_TLS]), &ArgumentIs(2, &[TLS_RX]))),
    (SYS_open, ArgumentHasAny(1, O_DIRECT)),
    (SYS_openat, ArgumentHasAny(2, O_DIRECT)),
    (SYS_open_by_handle_at, Always),
    (SYS_fcntl, Both(&ArgumentIs(1, &[F_SETFL]), &ArgumentHasAny(2, O_DIRECT))),
    (SYS_io_uring_setup, Always),
    (SYS_io_uring_enter, ArgumentIsNot(1, &[0])),
    (SYS_io_uring_enter, ArgumentHasAny(3, IORING_ENTER_SQ_WAKEUP as i32)),
    (SYS_io_uring_register, MaskedIs(1, i32::MAX, REGISTRATIONS)),
];

const WITHOUT_PINS_FOR_FILES: &[(i64, When)] = &[
    (SYS_open, MaskedIs(1, O_DIRECTORY | O_PATH | O_WRONLY, &[0])),
    (SYS_openat, MaskedIs(2, O_DIRECTORY | O_PATH | O_WRONLY, &[0])),
];

/// `SG_IO`, and NVMe's commands.
const PINNING_IOCTLS: &[i32] = &[
    0x2285,
    0x4030_4e42,
    0xc048_4e41_u32 as i32,
    0xc048_4e43_u32 as i32,
    0xc050_4e47_u32 as i32,
    0xc050_4e48_u32 as i32,
];

const WITHOUT_MOVE: &[(i64, When)] = &[
    (SYS_process_vm_writev, Always),
    (SYS_socket, ArgumentIs(0, &[AF_ALG, AF_RDS])),
    (SYS_ioctl, ArgumentIs(1, PINNING_IOCTLS)),
];

const RECEIVING: &[(i64, When)] = &[(SYS_recvmsg, Always), (SYS_recvmmsg, Always)];

/// `may_be_sent`: a process outside the job may have a descriptor whose reads hold their buffers.
pub(super) fn all(kernel: Kernel, may_be_sent: bool) -> Vec<(i64, When)> {
    let groups = [
        (IN_FULL_MODE, true),
        (WITHOUT_PINS_FOR_FILES, !kernel.pins_for_files),
        (WITHOUT_MOVE, !kernel.can_move),
        (RECEIVING, may_be_sent),
    ];
    let needed = groups.into_iter().filter(|&(_, is_needed)| kernel.serves_calls && is_needed);
    IN_EITHER_MODE.iter().chain(needed.flat_map(|(stops, _)| stops)).copied().collect()
}
