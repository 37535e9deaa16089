//! Tells, without a tracer, whether a thread that keeps faulting on the same addresses is stuck.
//!
//! A library cannot see a thread's registers. But only two kinds of instruction need several pages
//! at once: one whose operand straddles two pages, and a string move or comparison.

use std::fs;
use std::io::IoSliceMut;

use nix::sys::uio::{RemoteIoVec, process_vm_readv};
use nix::unistd::getpid;

use crate::linux::sys::{arch, uffd};
use crate::machine::address::{Address, PAGE};
use crate::machine::space::{ThreadId, UNKNOWN_POSITION};
use crate::machine::{Fault, Tables};

/// The widest operand, in bytes.
const WIDEST: u64 = 64;
/// After this many faults on the same few bytes a thread counts as stuck whatever it is doing, in
/// case that is something rarer, such as `xsave`, or a push onto a stack that lies in a region.
const LONGEST_STREAK: u32 = 1 << 17;

/// Where a fault names only its page, an operand is taken to straddle two neighbours after this many
/// faults on them in a row.
const NEIGHBOURS_STREAK: u32 = 64;

/// The same number as last time if the thread may be stuck, and a new one if it is not.
pub(super) fn position(tables: &Tables, fault: &Fault) -> u64 {
    let (threads, served) = tables.threads_and_faults();
    let page_of = |address: Address| address.round_down(tables.config().page_size as u64);
    let page = page_of(fault.address);
    let straddles = |other: Address, streak| match uffd::has_exact_addresses() {
        true => other.0.abs_diff(fault.address.0) < WIDEST && page_of(other) != page,
        false => {
            other.0.abs_diff(fault.address.0) == *PAGE
                && page_of(other) != page
                && streak > NEIGHBOURS_STREAK
        }
    };
    let is_stuck = tables.progress_of(fault.space, fault.thread).is_some_and(|progress| {
        // Other threads' faults evicted the page before this thread could run.
        let was_robbed = threads > 1 && progress.last_page == Some(page);
        progress.streak > 0
            && (progress.streak > LONGEST_STREAK
                || was_robbed
                || progress.recent.iter().any(|&other| straddles(other, progress.streak))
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
    arch::has_two_operands(&code[..length])
}
