//! Which calls stop a program in rootless mode.

use libc::{FUTEX_PRIVATE_FLAG, FUTEX_REQUEUE, FUTEX_WAKE, FUTEX_WAKE_BITSET};

use super::offsets::moves_offset;
use super::wires::MAIN_STACK;
use crate::linux::sys::seccomp::{Filter, When};
use crate::linux::tracer::touched::{CALLS, Need, POPULATING};

/// These only look for waiters by address.
const PRIVATE_WAKES: &[i32] = &[
    FUTEX_WAKE | FUTEX_PRIVATE_FLAG,
    FUTEX_WAKE_BITSET | FUTEX_PRIVATE_FLAG,
    FUTEX_REQUEUE | FUTEX_PRIVATE_FLAG,
];
const FCNTL_WITHOUT_POINTER: &[i32] = &[
    libc::F_DUPFD,
    libc::F_DUPFD_CLOEXEC,
    libc::F_GETFD,
    libc::F_SETFD,
    libc::F_GETFL,
    libc::F_SETFL,
    libc::F_GETPIPE_SZ,
    libc::F_SETPIPE_SZ,
];

/// Stops at `others` too, and at any call that the table lacks.
pub(in crate::linux::tracer) fn filter(others: &[(i64, When)]) -> Filter {
    let calls = CALLS.iter().map(|&(number, _, needs)| (number.into(), when(number.into(), needs)));
    Filter::new(&Vec::from_iter(calls.chain(others.iter().copied())), When::Always)
}

fn when(number: i64, needs: &[Need]) -> When {
    let pointer = |need: &Need| match *need {
        Need::In(at, _) | Need::Out(at, _) | Need::Text(at) => Some(1 << at),
        _ => None,
    };
    match (number, needs.iter().map(pointer).sum()) {
        (libc::SYS_futex, _) => When::ArgumentIsNot(1, PRIVATE_WAKES),
        (libc::SYS_fcntl, _) => When::ArgumentIsNot(1, FCNTL_WITHOUT_POINTER),
        (libc::SYS_madvise, _) => When::ArgumentIs(2, POPULATING),
        (libc::SYS_sigaltstack | libc::SYS_set_robust_list, _) | (_, None) => When::Always,
        // A call that moves a file's offset must not come between the pieces of a large transfer.
        _ if moves_offset(number) => When::Always,
        (_, Some(0)) => When::Never,
        (_, Some(arguments)) => When::PointsBelow(arguments, MAIN_STACK.start.0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_has_each_call_once() {
        let mut numbers = Vec::from_iter(CALLS.iter().map(|&(number, ..)| number));
        numbers.sort_unstable();
        // The calls that this processor lacks have large numbers.
        numbers.retain(|&number| number < 1 << 16);
        let older =
            if cfg!(target_arch = "x86_64") { [0..244, 244..336] } else { [0..244, 260..295] };
        assert_eq!(numbers, Vec::from_iter(older.into_iter().flatten().chain(424..=469)));
    }
}
