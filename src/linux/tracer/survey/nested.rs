//! The entries of the table whose needs depend on a command, or on pointers inside a structure.

use libc::{CLONE_CHILD_SETTID, CLONE_PARENT_SETTID, CLONE_PIDFD};

use super::needs::{Arguments, END_OF_MEMORY, LONGEST_TRANSFER, MOST_VECTORS, Survey, count};
use crate::machine::address::PAGE;
use crate::model::page::Access::{self, Read, Write};

pub(in crate::linux::tracer) const POPULATING: &[i32] =
    &[libc::MADV_POPULATE_READ, libc::MADV_POPULATE_WRITE];
const MOST_WAITERS: u64 = 128;

/// A shared futex is looked up as for a write, even by a wait or a wake.
pub(super) fn futex(survey: &mut Survey, [word, operation, _, deadline, other_word, _]: Arguments) {
    use libc::*;
    const FUTEX_ROBUST_UNLOCK: u64 = 512;
    let command = operation as i32 & 0x7f;
    if operation & FUTEX_ROBUST_UNLOCK != 0 {
        // The pending entry of the list of robust mutexes.
        survey.add(other_word, 8, Write);
    }
    let only_compares = matches!(command, FUTEX_WAIT | FUTEX_WAIT_BITSET | FUTEX_CMP_REQUEUE);
    let is_private = operation as i32 & FUTEX_PRIVATE_FLAG != 0;
    survey.add(word, 4, if only_compares && is_private { Read } else { Write });
    if let FUTEX_WAIT | FUTEX_WAIT_BITSET | FUTEX_LOCK_PI | FUTEX_LOCK_PI2 | FUTEX_WAIT_REQUEUE_PI =
        command
    {
        survey.add(deadline, 16, Read);
    }
    if let FUTEX_REQUEUE
    | FUTEX_CMP_REQUEUE
    | FUTEX_WAKE_OP
    | FUTEX_WAIT_REQUEUE_PI
    | FUTEX_CMP_REQUEUE_PI = command
    {
        survey.add(other_word, 4, Write);
    }
}

pub(super) fn futex_waitv(survey: &mut Survey, [waiters, length, ..]: Arguments) {
    for index in 0..count(length).min(MOST_WAITERS) {
        if let Some([_, word, _]) = survey.structure(waiters.wrapping_add(24 * index), Read) {
            survey.add(word, 8, Write);
        }
    }
}

pub(super) fn futex_requeue(survey: &mut Survey, [waiters, ..]: Arguments) {
    futex_waitv(survey, [waiters, 2, 0, 0, 0, 0]);
}

pub(super) fn pselect(survey: &mut Survey, [.., mask_and_size]: Arguments) {
    if let Some([mask, _]) = survey.structure(mask_and_size, Read) {
        survey.add(mask, 8, Read);
    }
}

pub(super) fn attribute_at(survey: &mut Survey, [.., value_and_size, size]: Arguments) {
    survey.add(value_and_size, size.min(PAGE), Read);
    if let Some([value, size]) = survey.words(value_and_size) {
        survey.add(value, count(size).min(64 << 10), Write);
    }
}

/// A `msghdr`.
fn message(survey: &mut Survey, header: u64, access: Access) {
    if let Some([name, name_length, vectors, length, control, control_length, _]) =
        survey.structure(header, access)
    {
        survey.add(name, count(name_length).min(128), access);
        survey.vectors(vectors, length, access);
        survey.add(control, count(control_length), access);
    }
}

/// An array of `mmsghdr`, in each of which the kernel writes the length.
fn messages(survey: &mut Survey, [_, headers, length, ..]: Arguments, access: Access) {
    let length = u64::from(length as u32);
    let length = if access == Read { length.min(MOST_VECTORS) } else { length };
    for header in (0..length).map(|index| headers.wrapping_add(64 * index)) {
        if survey.structure::<8>(header, Write).is_none() {
            break;
        }
        message(survey, header, access);
    }
}

pub(super) fn sendmsg(survey: &mut Survey, [_, header, ..]: Arguments) {
    message(survey, header, Read);
}

pub(super) fn recvmsg(survey: &mut Survey, [_, header, ..]: Arguments) {
    message(survey, header, Write);
}

pub(super) fn sendmmsg(survey: &mut Survey, arguments: Arguments) {
    messages(survey, arguments, Read);
}

pub(super) fn recvmmsg(survey: &mut Survey, arguments: Arguments) {
    messages(survey, arguments, Write);
}

/// A `sock_fprog`.
fn filter(survey: &mut Survey, program: u64) {
    if let Some([length, instructions]) = survey.structure(program, Read) {
        survey.add(instructions, 8 * u64::from(length as u16), Read);
    }
}

/// The few options that hold a pointer, or count in other units than bytes.
pub(super) fn socket_option(survey: &mut Survey, [_, level, name, value, ..]: Arguments) {
    const TCP_ZEROCOPY_RECEIVE: i32 = 35;
    const PACKET_FANOUT_DATA: i32 = 22;
    match (level as i32, name as i32) {
        // To getsockopt the same number means the filter's instructions.
        (libc::SOL_SOCKET, libc::SO_ATTACH_FILTER | libc::SO_ATTACH_REUSEPORT_CBPF) => {
            filter(survey, value);
            survey.add(value, 8 * libc::BPF_MAXINSNS as u64, Write);
        }
        (libc::SOL_PACKET, PACKET_FANOUT_DATA) => filter(survey, value),
        // From 64 on, the firewall's.
        (libc::SOL_TCP, TCP_ZEROCOPY_RECEIVE)
        | (libc::SOL_IP | libc::SOL_IPV6, 64 | 65 | 128..) => survey.guess(value, PAGE),
        _ => {}
    }
}

fn id_words(survey: &mut Survey, [flags, pidfd, child_id, parent_id]: [u64; 4]) {
    for (flag, word) in
        [(CLONE_PIDFD, pidfd), (CLONE_CHILD_SETTID, child_id), (CLONE_PARENT_SETTID, parent_id)]
    {
        if flags & flag as u64 != 0 {
            survey.add(word, 4, Write);
        }
    }
}

pub(super) fn clone(survey: &mut Survey, [flags, _, parent_id, child_id, ..]: Arguments) {
    id_words(survey, [flags, parent_id, child_id, parent_id]);
}

pub(super) fn clone3(survey: &mut Survey, [structure, size, ..]: Arguments) {
    survey.add(structure, size.min(PAGE), Read);
    if let Some(words) = survey.words(structure) {
        id_words(survey, words);
    }
    if let Some([.., ids, length]) = survey.words::<10>(structure).filter(|_| size >= 80) {
        survey.add(ids, 4 * length.min(32), Read);
    }
}

pub(super) fn prctl(survey: &mut Survey, [option, second, third, fourth, fifth, _]: Arguments) {
    const SET_SYSCALL_USER_DISPATCH: i32 = 59;
    const GET_AUXV: i32 = 0x4155_5856;
    match option as i32 {
        libc::PR_SET_NAME => survey.add(second, 16, Read),
        libc::PR_SET_SECCOMP => filter(survey, third),
        libc::PR_SET_VMA => survey.text(fifth),
        libc::PR_SET_MM => survey.guess(third, fourth.min(PAGE)),
        GET_AUXV => survey.add(second, third.min(PAGE), Write),
        libc::PR_SCHED_CORE => survey.add(fifth, 8, Write),
        SET_SYSCALL_USER_DISPATCH if second != 0 && fifth != 0 => {
            survey.impossible = Some("PR_SET_SYSCALL_USER_DISPATCH")
        }
        // The others take numbers, or return a name or a word through the second argument.
        _ => survey.add(second, 16, Write),
    }
}

pub(super) fn seccomp(survey: &mut Survey, [operation, _, argument, ..]: Arguments) {
    match operation as u32 {
        libc::SECCOMP_SET_MODE_FILTER => filter(survey, argument),
        _ => survey.add(argument, 8, Write),
    }
}

pub(super) fn mlock2(survey: &mut Survey, [start, length, flags, ..]: Arguments) {
    if flags as u32 & libc::MLOCK_ONFAULT == 0 && length < END_OF_MEMORY {
        survey.add(start, length, Write);
    }
}

pub(super) fn madvise(survey: &mut Survey, [start, length, advice, ..]: Arguments) {
    if POPULATING.contains(&(advice as i32)) && length < END_OF_MEMORY {
        let writes = advice as i32 == libc::MADV_POPULATE_WRITE;
        survey.add(start, length, if writes { Write } else { Read });
    }
}

pub(super) fn process_madvise(survey: &mut Survey, [_, vectors, length, advice, ..]: Arguments) {
    for (start, length) in survey.buffers(vectors, length) {
        madvise(survey, [start, length, advice, 0, 0, 0]);
    }
}

pub(super) fn mincore(survey: &mut Survey, [_, length, vector, ..]: Arguments) {
    if length < END_OF_MEMORY {
        survey.add(vector, length.div_ceil(PAGE), Write);
    }
}

pub(super) fn semctl(survey: &mut Survey, [_, _, command, argument, ..]: Arguments) {
    const MOST_SEMAPHORES: u64 = 32_000;
    let is_array = matches!(command as i32, libc::GETALL | libc::SETALL);
    survey.add(argument, if is_array { 2 * MOST_SEMAPHORES } else { 104 }, Write);
}

/// Its type comes before its text.
pub(super) fn queued_message(survey: &mut Survey, [_, message, length, ..]: Arguments) {
    if length <= LONGEST_TRANSFER {
        survey.add(message, 8 + length, Write);
    }
}
