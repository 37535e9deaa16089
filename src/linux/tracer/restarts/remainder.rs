//! What is left of a transfer that would have waited until it had moved all its bytes.

use std::collections::VecDeque;
use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};

use libc::{MSG_DONTWAIT, MSG_FASTOPEN, MSG_PEEK, MSG_WAITALL};
use nix::sys::socket::{SockType, getsockopt, sockopt};
use nix::sys::stat::makedev;

use crate::linux::sys::arch::{Registers, SYSCALL_INSTRUCTION};
use crate::linux::sys::{descriptors, procfs};
use crate::linux::tracer::error::Result;
use crate::linux::tracer::touched::{self, Form, LONGEST_TRANSFER};
use crate::linux::tracer::tracees::{Syscall, Tracees};
use crate::model::page::Access;

/// `/dev/zero`, `/dev/full`, `/dev/random` and `/dev/urandom`.
const ENDLESS_DEVICES: [u64; 4] = [makedev(1, 5), makedev(1, 7), makedev(1, 8), makedev(1, 9)];
pub(super) const SENDS: &[i64] = &[
    libc::SYS_write,
    libc::SYS_writev,
    libc::SYS_pwritev2,
    libc::SYS_sendto,
    libc::SYS_sendmsg,
    libc::SYS_sendfile,
];
const RECEIVES: &[i64] = &[
    libc::SYS_read,
    libc::SYS_readv,
    libc::SYS_pread64,
    libc::SYS_preadv,
    libc::SYS_preadv2,
    libc::SYS_getrandom,
    libc::SYS_recvfrom,
    libc::SYS_recvmsg,
];

/// It is moved a buffer at a time, so that nothing need be written to the program's memory.
pub(super) struct Remainder {
    /// The call that moves one buffer, without the buffer.
    number: i64,
    arguments: [u64; 6],
    /// The start and length of each that is left.
    buffers: VecDeque<(u64, u64)>,
    done: u64,
}

/// Whether the task has just returned from a transfer with some bytes.
pub(super) fn may_have(registers: &Registers) -> bool {
    let number = registers.call_number();
    registers.result() > 0 && (SENDS.contains(&number) || RECEIVES.contains(&number))
}

/// Where the socket itself cannot be asked, its protocol tells.
fn is_stream(tracees: &Tracees, call: &Syscall) -> bool {
    let number = call.arguments[0] as u32;
    match tracees.copy_descriptor(call.tracee, number) {
        Ok(socket) => getsockopt(&socket, sockopt::SockType) == Ok(SockType::Stream),
        Err(_) => descriptors::protocol_of(call.tracee.0, number)
            .is_some_and(|name| name.contains("TCP") || name == "UNIX-STREAM"),
    }
}

impl Remainder {
    /// `None` if the call has moved nothing or all, or may return short by itself.
    pub fn of(tracees: &mut Tracees, call: &Syscall) -> Result<Option<Self>> {
        if !may_have(&call.registers) {
            return Ok(None);
        }
        let [first, second, third, fourth, ..] = call.arguments;
        let on_socket = |flags: u64| [first, 0, 0, flags & !(MSG_FASTOPEN as u64), 0, 0];
        let (number, arguments, buffers) = match (call.number, Form::of(call)) {
            (_, Some(form)) if form.has_flags => return Ok(None),
            (_, Some(form)) => {
                let number =
                    if form.access == Access::Write { libc::SYS_read } else { libc::SYS_write };
                (number, call.arguments, form.buffers(tracees, call)?)
            }
            (libc::SYS_getrandom, _) => (call.number, call.arguments, vec![(first, second)]),
            (libc::SYS_sendfile, _) => (call.number, call.arguments, vec![(0, fourth)]),
            (libc::SYS_sendto | libc::SYS_recvfrom, _) => {
                (call.number, on_socket(fourth), vec![(second, third)])
            }
            _ => {
                let Some([_, _, list, count, control]) = tracees.words(call.space, second)? else {
                    return Ok(None);
                };
                // A message with descriptors ends a read, and one that came later would lose them.
                if call.number == libc::SYS_recvmsg && control != 0 {
                    return Ok(None);
                }
                let number = if call.number == libc::SYS_sendmsg {
                    libc::SYS_sendto
                } else {
                    libc::SYS_recvfrom
                };
                let (buffers, _) = touched::run(tracees, call.space, |it| it.buffers(list, count))?;
                (number, on_socket(third), buffers)
            }
        };
        let mut remainder = Self { number, arguments, buffers: buffers.into(), done: 0 };
        remainder.skip(call.registers.result() as u64);
        Ok(Some(remainder).filter(|it| !it.is_empty() && it.waits_for_all(tracees, call)))
    }

    fn waits_for_all(&self, tracees: &Tracees, call: &Syscall) -> bool {
        let (task, number) = (call.tracee.0, call.arguments[0] as u32);
        let facts = fs::metadata(format!("/proc/{task}/fd/{number}"));
        let (Ok(facts), Ok(file)) = (facts, procfs::descriptor(task, number)) else {
            return self.number == libc::SYS_getrandom;
        };
        let (kind, flags) = (facts.file_type(), self.arguments[3] as i32);
        let blocks = file.flags & libc::O_NONBLOCK == 0;
        let is_stream = blocks && kind.is_socket() && is_stream(tracees, call);
        match self.number {
            libc::SYS_getrandom => true,
            libc::SYS_read => kind.is_char_device() && ENDLESS_DEVICES.contains(&facts.rdev()),
            libc::SYS_write => is_stream || blocks && (kind.is_fifo() || kind.is_char_device()),
            libc::SYS_sendfile => is_stream || kind.is_file(),
            libc::SYS_sendto => is_stream && flags & MSG_DONTWAIT == 0,
            _ => is_stream && flags & (MSG_WAITALL | MSG_DONTWAIT | MSG_PEEK) == MSG_WAITALL,
        }
    }

    /// How many bytes the whole call has moved.
    pub fn done(&self) -> i64 {
        self.done as i64
    }

    /// Sends a task that has left the call back into it, for the next buffer.
    pub fn aim(&self, registers: &mut Registers) {
        let (mut arguments, (start, _)) = (self.arguments, self.buffers[0]);
        match self.number {
            libc::SYS_getrandom => arguments[..2].copy_from_slice(&[start, self.next_length()]),
            libc::SYS_sendfile => arguments[3] = self.next_length(),
            _ => arguments[1..3].copy_from_slice(&[start, self.next_length()]),
        }
        let mut instruction = registers.instruction();
        instruction.0 -= SYSCALL_INSTRUCTION.len() as u64;
        registers.aim(instruction, self.number, arguments);
    }

    /// Takes the result of the call for one buffer. Returns whether that buffer is done and another
    /// follows.
    pub fn advance(&mut self, result: i64) -> bool {
        let (moved, asked) = (result.max(0) as u64, self.next_length());
        self.skip(moved);
        moved == asked && !self.is_empty()
    }

    fn next_length(&self) -> u64 {
        self.buffers[0].1.min(LONGEST_TRANSFER - self.done)
    }

    fn is_empty(&self) -> bool {
        self.buffers.is_empty() || self.done >= LONGEST_TRANSFER
    }

    fn skip(&mut self, mut bytes: u64) {
        self.done += bytes;
        while let Some((start, length)) = self.buffers.pop_front() {
            if bytes < length {
                return self.buffers.push_front((start + bytes, length - bytes));
            }
            bytes -= length;
        }
    }
}
