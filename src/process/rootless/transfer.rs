//! A large read or write of a file is made in pieces, so that few pages are wired at once.
//!
//! The program sees one call: its signals wait until the last piece is done, as they would for
//! the whole, and so do other calls that move the file's offset.

use std::collections::VecDeque;

use super::files::{self, Divisible, FileId, Kind};
use super::needs::{END_OF_MEMORY, LONGEST_TRANSFER};
use super::{Exit, MAIN_STACK};
use crate::address::{Address, PAGE, Span};
use crate::page::Access;
use crate::process::link::{Link, SpaceId};
use crate::process::{Tracer, Trouble};
use crate::sys::ptrace::{Status, Tracee};
use crate::sys::x86_64::Registers;

/// A piece takes one frame in this many of the job's.
const FRAMES_PER_PAGE: u64 = 16;
const LONGEST_PIECE: u64 = 256 * PAGE;
/// A longer buffer is worth a look at the file, which may have less to give.
const WORTH_A_LOOK: u64 = 4 * PAGE;

/// A call of the family of `read` and `write`.
#[derive(Clone, Copy)]
struct Form {
    /// The kernel's, to the buffers.
    access: Access,
    has_vectors: bool,
    has_offset: bool,
}

impl Form {
    fn of(number: i64, [.., offset, _, flags]: [u64; 6]) -> Option<Self> {
        let (has_vectors, has_offset) = match number {
            libc::SYS_read | libc::SYS_write => (false, false),
            libc::SYS_pread64 | libc::SYS_pwrite64 => (false, true),
            libc::SYS_readv | libc::SYS_writev => (true, false),
            libc::SYS_preadv | libc::SYS_pwritev => (true, true),
            libc::SYS_preadv2 | libc::SYS_pwritev2 if flags as u32 == 0 => {
                (true, offset != u64::MAX)
            }
            _ => return None,
        };
        let reads = matches!(
            number,
            libc::SYS_read
                | libc::SYS_pread64
                | libc::SYS_readv
                | libc::SYS_preadv
                | libc::SYS_preadv2
        );
        Some(Self {
            access: if reads { Access::Write } else { Access::Read },
            has_vectors,
            has_offset,
        })
    }

    fn call_for_a_piece(self) -> i64 {
        match (self.access, self.has_offset) {
            (Access::Write, false) => libc::SYS_read,
            (Access::Write, true) => libc::SYS_pread64,
            (Access::Read, false) => libc::SYS_write,
            (Access::Read, true) => libc::SYS_pwrite64,
        }
    }
}

/// Whether the call may move the offset of the file that its first argument names.
pub(super) fn moves_offset(number: i64) -> bool {
    matches!(
        number,
        libc::SYS_read
            | libc::SYS_write
            | libc::SYS_readv
            | libc::SYS_writev
            | libc::SYS_preadv2
            | libc::SYS_pwritev2
    )
}

/// A call that is being made in pieces.
pub(super) struct Transfer {
    form: Form,
    /// As they were at its entry.
    registers: Registers,
    signal_mask: u64,
    /// The start and length of each buffer that is left.
    buffers: VecDeque<(u64, u64)>,
    done: u64,
    /// How much the file had to give at first.
    expected: Option<u64>,
    /// The piece under way.
    asked: u64,
}

/// A file whose offset a transfer is moving, and the tasks that wait to.
pub(in crate::process) struct BusyFile {
    id: FileId,
    user: Tracee,
    waiting: Vec<Tracee>,
}

fn longest_piece(frames: u64) -> u64 {
    (frames / FRAMES_PER_PAGE * PAGE).clamp(PAGE, LONGEST_PIECE)
}

impl<L: Link> Tracer<L> {
    /// Returns false if this is no transfer, or one whose buffers are to be wired whole.
    pub(super) fn take_transfer(
        &mut self,
        tracee: Tracee,
        space: SpaceId,
        mut registers: Registers,
    ) -> Result<bool, Trouble> {
        let (number, arguments) = (registers.call_number(), registers.arguments());
        let [descriptor, start, length, offset, ..] = arguments;
        let descriptor = descriptor as u32;
        if moves_offset(number) && self.must_wait_for_file(tracee, descriptor) {
            return Ok(true);
        }
        self.wiring(tracee).moves_offset_of = moves_offset(number).then_some(descriptor);
        let Some(form) = Form::of(number, arguments) else { return Ok(false) };
        let buffers = match form.has_vectors {
            true => self.survey(space, |survey| survey.buffers(start, length))?.0,
            false => vec![(start, length)],
        };
        let total = buffers.iter().fold(0, |total: u64, &(_, length)| total.saturating_add(length));
        let is_valid = |&(start, length): &(u64, u64)| start.saturating_add(length) < END_OF_MEMORY;
        let longest = longest_piece(self.wiring(tracee).frames);
        if total <= longest.min(WORTH_A_LOOK)
            || total < PAGE * buffers.len() as u64
            || !buffers.iter().all(is_valid)
            || buffers.iter().all(|&(start, _)| MAIN_STACK.contains(Address(start)))
        {
            return Ok(false);
        }
        match files::kind(tracee, descriptor, form.access).unwrap_or(Kind::Other) {
            Kind::Null if !form.has_vectors => self.resume(tracee, 0)?,
            Kind::Pipe { capacity } if number == libc::SYS_read && length > capacity => {
                let buffer = (Span::covering(Address(start), capacity), form.access);
                if self.hold(tracee, Status::Filtered, vec![buffer])?.is_some() {
                    // The pipe may grow while the call waits.
                    registers.set_argument(2, capacity);
                    tracee.set_registers(&registers)?;
                    self.wiring(tracee).exit = Some(Exit::Shortened(length));
                    self.resume(tracee, 0)?;
                }
            }
            Kind::Divisible(Divisible { id, size, position, is_direct }) => {
                let position = if form.has_offset { offset } else { position };
                let expected = size.map(|size| size.saturating_sub(position));
                let is_one_piece = total <= longest && expected.is_none_or(|bytes| bytes >= total);
                let is_aligned = buffers.iter().all(|(_, length)| length.is_multiple_of(PAGE));
                let id = id.filter(|_| !form.has_offset);
                if is_one_piece
                    || is_direct && !is_aligned
                    || id.is_some_and(|id| self.is_used_by_another(tracee, id))
                {
                    return Ok(false);
                }
                self.busy_files.extend(id.map(|id| BusyFile {
                    id,
                    user: tracee,
                    waiting: Vec::new(),
                }));
                self.wiring(tracee).transfer = Some(Box::new(Transfer {
                    form,
                    registers,
                    signal_mask: tracee.swap_signal_mask(u64::MAX)?,
                    buffers: buffers.into_iter().filter(|&(_, length)| length > 0).collect(),
                    done: 0,
                    expected,
                    asked: 0,
                }));
                self.before_piece(tracee, longest)?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn must_wait_for_file(&mut self, tracee: Tracee, descriptor: u32) -> bool {
        if self.busy_files.is_empty() {
            return false;
        }
        let id = files::id(tracee, descriptor);
        let busy = self.busy_files.iter_mut().find(|busy| Some(busy.id) == id);
        busy.map(|busy| busy.waiting.push(tracee)).is_some()
    }

    /// Whether another task may be in a call that moves the file's offset.
    fn is_used_by_another(&self, tracee: Tracee, id: FileId) -> bool {
        self.tasks.iter().any(|(&other, task)| {
            let descriptor = task.wiring.moves_offset_of.filter(|_| other != tracee);
            descriptor.is_some_and(|descriptor| files::id(other, descriptor) == Some(id))
        })
    }

    /// At the entry of the call, which the task makes anew for each piece.
    pub(super) fn before_next_piece(&mut self, tracee: Tracee) -> Result<(), Trouble> {
        let wiring = self.wiring(tracee);
        // Nothing is gained by small pieces of a buffer that is not paged.
        let longest = if wiring.held == 0 { LONGEST_PIECE } else { longest_piece(wiring.frames) };
        self.before_piece(tracee, longest)
    }

    fn before_piece(&mut self, tracee: Tracee, longest: u64) -> Result<(), Trouble> {
        let transfer = self.wiring(tracee).transfer.as_mut().expect("a transfer is under way");
        let Transfer { form, mut registers, done, expected, .. } = **transfer;
        let (start, length) = transfer.buffers[0];
        // Asking for a little more than is there finds the file's end without another piece.
        let worthwhile = expected
            .filter(|&bytes| bytes >= done)
            .map_or(u64::MAX, |bytes| (bytes - done + 1).next_multiple_of(PAGE));
        let asked = length.min(longest).min(worthwhile).min(LONGEST_TRANSFER - done);
        transfer.asked = asked;
        let piece = (Span::covering(Address(start), asked), form.access);
        if self.hold(tracee, Status::Filtered, vec![piece])?.is_none() {
            return Ok(());
        }
        let [descriptor, _, _, offset, fifth, sixth] = registers.arguments();
        registers.set_call_number(form.call_for_a_piece());
        registers.set_arguments([
            descriptor,
            start,
            asked,
            offset.wrapping_add(done),
            fifth,
            sixth,
        ]);
        tracee.set_registers(&registers)?;
        self.wiring(tracee).exit = Some(Exit::Piece);
        self.resume(tracee, 0)
    }

    /// Returns whether it was the last.
    pub(super) fn after_piece(&mut self, tracee: Tracee, result: i64) -> Result<bool, Trouble> {
        let transfer = self.wiring(tracee).transfer.as_mut().expect("a transfer is under way");
        let (moved, mut registers) = (result.max(0) as u64, transfer.registers);
        transfer.done += moved;
        let (start, length) = transfer.buffers.pop_front().expect("the piece had a buffer");
        if moved < length {
            transfer.buffers.push_front((start + moved, length - moved));
        }
        let is_last = moved < transfer.asked
            || transfer.buffers.is_empty()
            || transfer.done == LONGEST_TRANSFER;
        if is_last {
            registers.set_result(if transfer.done > 0 { transfer.done as i64 } else { result });
            let signal_mask = transfer.signal_mask;
            self.end_transfer(tracee);
            tracee.swap_signal_mask(signal_mask)?;
        } else {
            registers.repeat_call();
        }
        tracee.set_registers(&registers)?;
        Ok(is_last)
    }

    /// Also for a task that has died in it, or while it waited for one.
    pub(super) fn end_transfer(&mut self, tracee: Tracee) {
        self.wiring(tracee).transfer = None;
        self.busy_files.retain_mut(|busy| {
            busy.waiting.retain(|&waiting| waiting != tracee);
            if busy.user == tracee {
                self.backlog.extend(busy.waiting.drain(..).map(|next| (next, Status::Filtered)));
            }
            busy.user != tracee
        });
    }
}
