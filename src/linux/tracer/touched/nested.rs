//! The entries of the table whose needs depend on a command, or on pointers inside a structure.

use libc::{CLONE_CHILD_SETTID, CLONE_PARENT_SETTID, CLONE_PIDFD};

use super::needs::{Arguments, Collector, LONGEST_TRANSFER, MOST_VECTORS, count};
use crate::linux::sys::arch::CHILD_TID_ARGUMENT;
use crate::linux::sys::arch::END_OF_MEMORY;
use crate::machine::address::PAGE;
use crate::model::page::Access::{self, Read, Write};

pub(in crate::linux::tracer) const POPULATING: &[i32] =
    &[libc::MADV_POPULATE_READ, libc::MADV_POPULATE_WRITE];
const MOST_WAITERS: u64 = 128;

/// A shared futex is looked up as for a write, even by a wait or a wake.
pub(super) fn futex(
    collector: &mut Collector,
    [word, operation, _, deadline, other_word, _]: Arguments,
) {
    use libc::*;
    const FUTEX_ROBUST_UNLOCK: u64 = 512;
    let command = operation as i32 & 0x7f;
    if operation & FUTEX_ROBUST_UNLOCK != 0 {
        // The pending entry of the list of robust mutexes.
        collector.add(other_word, 8, Write);
    }
    let only_compares = matches!(command, FUTEX_WAIT | FUTEX_WAIT_BITSET | FUTEX_CMP_REQUEUE);
    let is_private = operation as i32 & FUTEX_PRIVATE_FLAG != 0;
    collector.add(word, 4, if only_compares && is_private { Read } else { Write });
    if let FUTEX_WAIT | FUTEX_WAIT_BITSET | FUTEX_LOCK_PI | FUTEX_LOCK_PI2 | FUTEX_WAIT_REQUEUE_PI =
        command
    {
        collector.add(deadline, 16, Read);
    }
    if let FUTEX_REQUEUE
    | FUTEX_CMP_REQUEUE
    | FUTEX_WAKE_OP
    | FUTEX_WAIT_REQUEUE_PI
    | FUTEX_CMP_REQUEUE_PI = command
    {
        collector.add(other_word, 4, Write);
    }
}

pub(super) fn futex_waitv(collector: &mut Collector, [waiters, length, ..]: Arguments) {
    for index in 0..count(length).min(MOST_WAITERS) {
        if let Some([_, word, _]) = collector.structure(waiters.wrapping_add(24 * index), Read) {
            collector.add(word, 8, Write);
        }
    }
}

pub(super) fn futex_requeue(collector: &mut Collector, [waiters, ..]: Arguments) {
    futex_waitv(collector, [waiters, 2, 0, 0, 0, 0]);
}

pub(super) fn pselect(collector: &mut Collector, [.., mask_and_size]: Arguments) {
    if let Some([mask, _]) = collector.structure(mask_and_size, Read) {
        collector.add(mask, 8, Read);
    }
}

pub(super) fn attribute_at(collector: &mut Collector, [.., value_and_size, size]: Arguments) {
    collector.add(value_and_size, size.min(*PAGE), Read);
    if let Some([value, size]) = collector.words(value_and_size) {
        collector.add(value, count(size).min(64 << 10), Write);
    }
}

/// A `msghdr`.
fn message(collector: &mut Collector, header: u64, access: Access) {
    if let Some([name, name_length, vectors, length, control, control_length, _]) =
        collector.structure(header, access)
    {
        collector.add(name, count(name_length).min(128), access);
        collector.vectors(vectors, length, access);
        collector.add(control, count(control_length), access);
    }
}

/// An array of `mmsghdr`, in each of which the kernel writes the length.
fn messages(collector: &mut Collector, [_, headers, length, ..]: Arguments, access: Access) {
    let length = u64::from(length as u32);
    let length = if access == Read { length.min(MOST_VECTORS) } else { length };
    for header in (0..length).map(|index| headers.wrapping_add(64 * index)) {
        if collector.structure::<8>(header, Write).is_none() {
            break;
        }
        message(collector, header, access);
    }
}

pub(super) fn sendmsg(collector: &mut Collector, [_, header, ..]: Arguments) {
    message(collector, header, Read);
}

pub(super) fn recvmsg(collector: &mut Collector, [_, header, ..]: Arguments) {
    message(collector, header, Write);
}

pub(super) fn sendmmsg(collector: &mut Collector, arguments: Arguments) {
    messages(collector, arguments, Read);
}

pub(super) fn recvmmsg(collector: &mut Collector, arguments: Arguments) {
    messages(collector, arguments, Write);
}

/// A `sock_fprog`.
fn filter(collector: &mut Collector, program: u64) {
    if let Some([length, instructions]) = collector.structure(program, Read) {
        collector.add(instructions, 8 * u64::from(length as u16), Read);
    }
}

/// The few options that hold a pointer, or count in other units than bytes.
pub(super) fn socket_option(collector: &mut Collector, [_, level, name, value, ..]: Arguments) {
    const TCP_ZEROCOPY_RECEIVE: i32 = 35;
    const PACKET_FANOUT_DATA: i32 = 22;
    match (level as i32, name as i32) {
        // To getsockopt the same number means the filter's instructions.
        (libc::SOL_SOCKET, libc::SO_ATTACH_FILTER | libc::SO_ATTACH_REUSEPORT_CBPF) => {
            filter(collector, value);
            collector.add(value, 8 * libc::BPF_MAXINSNS as u64, Write);
        }
        (libc::SOL_PACKET, PACKET_FANOUT_DATA) => filter(collector, value),
        // From 64 on, the firewall's.
        (libc::SOL_TCP, TCP_ZEROCOPY_RECEIVE)
        | (libc::SOL_IP | libc::SOL_IPV6, 64 | 65 | 128..) => collector.guess(value, *PAGE),
        _ => {}
    }
}

fn id_words(collector: &mut Collector, [flags, pidfd, child_id, parent_id]: [u64; 4]) {
    for (flag, word) in
        [(CLONE_PIDFD, pidfd), (CLONE_CHILD_SETTID, child_id), (CLONE_PARENT_SETTID, parent_id)]
    {
        if flags & flag as u64 != 0 {
            collector.add(word, 4, Write);
        }
    }
}

pub(super) fn clone(collector: &mut Collector, arguments: Arguments) {
    let ([flags, _, parent_id, ..], child_id) = (arguments, arguments[CHILD_TID_ARGUMENT]);
    id_words(collector, [flags, parent_id, child_id, parent_id]);
}

pub(super) fn clone3(collector: &mut Collector, [structure, size, ..]: Arguments) {
    collector.add(structure, size.min(*PAGE), Read);
    if let Some(words) = collector.words(structure) {
        id_words(collector, words);
    }
    if let Some([.., ids, length]) = collector.words::<10>(structure).filter(|_| size >= 80) {
        collector.add(ids, 4 * length.min(32), Read);
    }
}

pub(super) fn prctl(
    collector: &mut Collector,
    [option, second, third, fourth, fifth, _]: Arguments,
) {
    const SET_SYSCALL_USER_DISPATCH: i32 = 59;
    const GET_AUXV: i32 = 0x4155_5856;
    match option as i32 {
        libc::PR_SET_NAME => collector.add(second, 16, Read),
        libc::PR_SET_SECCOMP => filter(collector, third),
        libc::PR_SET_VMA => collector.text(fifth),
        libc::PR_SET_MM => collector.guess(third, fourth.min(*PAGE)),
        GET_AUXV => collector.add(second, third.min(*PAGE), Write),
        libc::PR_SCHED_CORE => collector.add(fifth, 8, Write),
        SET_SYSCALL_USER_DISPATCH if second != 0 && fifth != 0 => {
            collector.impossible = Some("PR_SET_SYSCALL_USER_DISPATCH")
        }
        // The others take numbers, or return a name or a word through the second argument.
        _ => collector.add(second, 16, Write),
    }
}

pub(super) fn seccomp(collector: &mut Collector, [operation, _, argument, ..]: Arguments) {
    match operation as u32 {
        libc::SECCOMP_SET_MODE_FILTER => filter(collector, argument),
        _ => collector.add(argument, 8, Write),
    }
}

pub(super) fn mlock2(collector: &mut Collector, [start, length, flags, ..]: Arguments) {
    if flags as u32 & libc::MLOCK_ONFAULT == 0 && length < *END_OF_MEMORY {
        collector.add(start, length, Write);
    }
}

pub(super) fn madvise(collector: &mut Collector, [start, length, advice, ..]: Arguments) {
    if POPULATING.contains(&(advice as i32)) && length < *END_OF_MEMORY {
        let writes = advice as i32 == libc::MADV_POPULATE_WRITE;
        collector.add(start, length, if writes { Write } else { Read });
    }
}

pub(super) fn process_madvise(
    collector: &mut Collector,
    [_, vectors, length, advice, ..]: Arguments,
) {
    for (start, length) in collector.buffers(vectors, length) {
        madvise(collector, [start, length, advice, 0, 0, 0]);
    }
}

pub(super) fn mincore(collector: &mut Collector, [_, length, vector, ..]: Arguments) {
    if length < *END_OF_MEMORY {
        collector.add(vector, length.div_ceil(*PAGE), Write);
    }
}

pub(super) fn semctl(collector: &mut Collector, [_, _, command, argument, ..]: Arguments) {
    const MOST_SEMAPHORES: u64 = 32_000;
    let is_array = matches!(command as i32, libc::GETALL | libc::SETALL);
    collector.add(argument, if is_array { 2 * MOST_SEMAPHORES } else { 104 }, Write);
}

/// Its type comes before its text.
pub(super) fn queued_message(collector: &mut Collector, [_, message, length, ..]: Arguments) {
    if length <= LONGEST_TRANSFER {
        collector.add(message, 8 + length, Write);
    }
}
