//! A large read or write of a file is made in pieces, so that few pages are wired at once.
//!
//! The program sees one call: its signals wait until the last piece is done, as they would for
//! the whole, and so do other calls that move the file's offset.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::files::{self, Divisible, Kind};
use super::offsets::{Offsets, moves_offset};
use super::wires::{CallWires, MAIN_STACK};
use crate::linux::sys::arch::END_OF_MEMORY;
use crate::linux::sys::ptrace::Tracee;
use crate::linux::tracer::error::Result;
use crate::linux::tracer::touched::{Form, LONGEST_TRANSFER};
use crate::linux::tracer::tracees::{Syscall, Tracees};
use crate::machine::address::{Address, PAGE, Span};
use crate::model::page::Access;

/// A piece takes one frame in this many of the job's.
const FRAMES_PER_PAGE: u64 = 16;
const PAGES_PER_PIECE: u64 = 256;
/// For a longer buffer it pays to look at the file, which may hold fewer bytes than that.
const PAGES_WORTH_A_LOOK: u64 = 4;

/// A call that is being made in pieces.
struct Transfer {
    /// The call as it was at its entry.
    call: Syscall,
    form: Form,
    signal_mask: u64,
    /// The start and length of each buffer that is left.
    buffers: VecDeque<(u64, u64)>,
    done: u64,
    /// How much the file had to give at first.
    expected: Option<u64>,
    /// The piece under way.
    asked: u64,
}

impl Transfer {
    fn start_piece(&mut self, tracees: &mut Tracees, wires: &mut CallWires, most: u64) -> Result {
        let Self { call, form, done, .. } = *self;
        let (start, length) = self.buffers[0];
        // Asking for a little more than is there finds the file's end without another piece.
        let worthwhile = (self.expected.filter(|&bytes| bytes >= done))
            .map_or(u64::MAX, |bytes| (bytes - done + 1).next_multiple_of(*PAGE));
        self.asked = length.min(most).min(worthwhile).min(LONGEST_TRANSFER - done);
        let piece = (Span::covering(Address(start), self.asked), form.access);
        wires.replace(tracees, (call.tracee, call.stop), vec![piece])?;
        let number = match (form.access, form.has_offset) {
            (Access::Write, false) => libc::SYS_read,
            (Access::Write, true) => libc::SYS_pread64,
            (Access::Read, false) => libc::SYS_write,
            (Access::Read, true) => libc::SYS_pwrite64,
        };
        let [file, _, _, offset, fifth, sixth] = call.arguments;
        let offset = offset.wrapping_add(done);
        tracees.rewrite(call, number, [file, start, self.asked, offset, fifth, sixth])
    }

    /// Returns whether it was the last.
    fn end_piece(&mut self, result: i64) -> Result<bool> {
        let (moved, mut registers) = (result.max(0) as u64, self.call.registers);
        self.done += moved;
        let (start, length) = self.buffers.pop_front().expect("the piece had a buffer");
        if moved < length {
            self.buffers.push_front((start + moved, length - moved));
        }
        let is_last =
            moved < self.asked || self.buffers.is_empty() || self.done == LONGEST_TRANSFER;
        if is_last {
            registers.set_result(if self.done > 0 { self.done as i64 } else { result });
            self.call.tracee.swap_signal_mask(self.signal_mask)?;
        } else {
            registers.repeat_call();
        }
        self.call.tracee.set_registers(&registers)?;
        Ok(is_last)
    }
}

#[derive(Default)]
pub(super) struct Transfers {
    under_way: FxHashMap<Tracee, Transfer>,
    offsets: Offsets,
}

impl Transfers {
    /// Returns false if this is no transfer, or one whose buffers are to be wired whole.
    pub fn on_entry(
        &mut self,
        tracees: &mut Tracees,
        wires: &mut CallWires,
        call: Syscall,
    ) -> Result<bool> {
        let Syscall { tracee, arguments: [descriptor, start, length, offset, ..], .. } = call;
        let longest =
            (wires.frames(tracee) / FRAMES_PER_PAGE * *PAGE).clamp(*PAGE, PAGES_PER_PIECE * *PAGE);
        // The task makes its call anew for each piece.
        if let Some(transfer) = self.under_way.get_mut(&tracee) {
            // Nothing is gained by small pieces of a buffer that is not paged.
            let longest = if wires.has_any(tracee) { longest } else { PAGES_PER_PIECE * *PAGE };
            return transfer.start_piece(tracees, wires, longest).map(|()| true);
        }
        self.offsets.leave(tracee, &mut tracees.pending);
        if moves_offset(call.number) {
            self.offsets.enter(tracee, descriptor as u32)?;
        }
        let Some(form) = Form::of(&call).filter(|form| !form.has_flags) else { return Ok(false) };
        let buffers = form.buffers(tracees, &call)?;
        let total = buffers.iter().fold(0, |total: u64, &(_, length)| total.saturating_add(length));
        let is_valid =
            |&(start, length): &(u64, u64)| start.saturating_add(length) < *END_OF_MEMORY;
        if total <= longest.min(PAGES_WORTH_A_LOOK * *PAGE)
            || total < *PAGE * buffers.len() as u64
            || !buffers.iter().all(is_valid)
            || buffers.iter().all(|&(start, _)| MAIN_STACK.contains(Address(start)))
        {
            return Ok(false);
        }
        match files::kind(tracee, descriptor as u32, form.access).unwrap_or(Kind::Other) {
            Kind::Null if !form.has_vectors => {}
            Kind::Pipe { capacity } if call.number == libc::SYS_read && length > capacity => {
                let buffer = (Span::covering(Address(start), capacity), form.access);
                wires.replace(tracees, (tracee, call.stop), vec![buffer])?;
                // The pipe may grow while the call waits.
                tracees.rewrite(call, call.number, [descriptor, start, capacity, 0, 0, 0])?;
            }
            Kind::Divisible(Divisible { id, size, position, is_direct }) => {
                let position = if form.has_offset { offset } else { position };
                let expected = size.map(|size| size.saturating_sub(position));
                let is_one_piece = total <= longest && expected.is_none_or(|bytes| bytes >= total);
                let is_aligned = buffers.iter().all(|(_, length)| length.is_multiple_of(*PAGE));
                let id = id.filter(|_| !form.has_offset);
                if is_one_piece
                    || is_direct && !is_aligned
                    || id.is_some_and(|id| !self.offsets.try_lock(tracee, id))
                {
                    return Ok(false);
                }
                let signal_mask = tracee.swap_signal_mask(u64::MAX)?;
                let buffers = buffers.into_iter().filter(|&(_, length)| length > 0).collect();
                let transfer =
                    Transfer { call, form, signal_mask, buffers, done: 0, expected, asked: 0 };
                let transfer = self.under_way.entry(tracee).or_insert(transfer);
                transfer.start_piece(tracees, wires, longest)?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Returns false if another piece follows.
    pub fn on_exit(&mut self, tracees: &mut Tracees, call: Syscall) -> Result<bool> {
        let transfer = self.under_way.get_mut(&call.tracee);
        let is_over = transfer.map_or(Ok(true), |it| it.end_piece(call.registers.result()))?;
        if is_over {
            self.end(tracees, call.tracee);
        }
        Ok(is_over)
    }

    pub fn end(&mut self, tracees: &mut Tracees, tracee: Tracee) {
        self.under_way.remove(&tracee);
        self.offsets.leave(tracee, &mut tracees.pending);
    }
}
