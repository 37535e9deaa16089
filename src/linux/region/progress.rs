//! Tells, without a tracer, whether a thread that keeps faulting on the same addresses is stuck.
//!
//! A library cannot see a thread's registers. But only two kinds of instruction need several pages
//! at once: one whose operand straddles two pages, and a string move or comparison.

use std::fs;
use std::io::IoSliceMut;

use nix::sys::uio::{RemoteIoVec, process_vm_readv};
use nix::unistd::getpid;

use crate::machine::address::Address;
use crate::machine::space::{ThreadId, UNKNOWN_POSITION};
use crate::machine::{Fault, Tables};

/// The widest operand, in bytes.
const WIDEST: u64 = 64;
/// After this many faults on the same few bytes a thread counts as stuck whatever it is doing, in
/// case that is something rarer, such as `xsave`, or a push onto a stack that lies in a region.
const LONGEST_STREAK: u32 = 1 << 17;

/// The same number as last time if the thread may be stuck, and a new one if it is not.
pub(super) fn position(tables: &Tables, fault: &Fault) -> u64 {
    let (threads, served) = tables.threads_and_faults();
    let page_of = |address: Address| address.round_down(tables.config().page_size as u64);
    let page = page_of(fault.address);
    let straddles =
        |&other: &Address| other.0.abs_diff(fault.address.0) < WIDEST && page_of(other) != page;
    let is_stuck = tables.progress_of(fault.space, fault.thread).is_some_and(|progress| {
        // Other threads' faults evicted the page before this thread could run.
        let was_robbed = threads > 1 && progress.last_page == Some(page);
        progress.streak > 0
            && (progress.streak > LONGEST_STREAK
                || was_robbed
                || progress.recent.iter().any(straddles)
                || has_two_operands(fault.thread).unwrap_or(true))
    });
    if is_stuck { UNKNOWN_POSITION } else { UNKNOWN_POSITION + 1 + served }
}

/// Whether the thread waits in a system call or at a string instruction, if that can be told.
fn has_two_operands(thread: ThreadId) -> Option<bool> {
    let state = fs::read_to_string(format!("/proc/self/task/{thread}/syscall")).ok()?;
    let counter = match state.split_whitespace().collect::<Vec<_>>()[..] {
        // The thread is not asleep yet. If it is stuck, it will fault and be checked again.
        ["running"] => return Some(false),
        ["-1", _, counter] => usize::from_str_radix(counter.strip_prefix("0x")?, 16).ok()?,
        _ => return Some(true),
    };
    let mut code = [0; 15];
    let from = [RemoteIoVec { base: counter, len: code.len() }];
    let length = process_vm_readv(getpid(), &mut [IoSliceMut::new(&mut code)], &from).ok()?;
    is_string_instruction(&code[..length])
}

/// `movs` or `cmps`, behind any prefixes.
fn is_string_instruction(code: &[u8]) -> Option<bool> {
    let is_prefix = |byte: u8| matches!(byte, 0x26 | 0x2e | 0x36 | 0x3e | 0x40..=0x4f | 0x64..=0x67 | 0xf2 | 0xf3);
    code.iter().find(|&&byte| !is_prefix(byte)).map(|opcode| (0xa4..=0xa7).contains(opcode))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn string_instructions_are_known_behind_their_prefixes() {
        let (rep_movsq, cmpsb, rep_stosb, load) =
            ([0xf3, 0x48, 0xa5], [0xa6], [0xf3, 0xaa], [0x48, 0x8b, 0xa4]);
        let found = [&rep_movsq[..], &cmpsb, &rep_stosb, &load, &[0xf3]].map(is_string_instruction);
        assert_eq!(found, [Some(true), Some(true), Some(false), Some(false), None]);
    }
}
