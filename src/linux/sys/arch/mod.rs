//! What depends on the processor. Each has a directory, and all give the names that are listed here.

#![cfg_attr(not(feature = "cli"), allow(unused_imports, reason = "a region traces no program"))]

#[cfg_attr(target_arch = "x86_64", path = "x86_64/mod.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64/mod.rs")]
mod chosen;
#[cfg(feature = "cli")]
mod stack;

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
compile_error!("on Linux, upager needs x86-64 or arm64");

use std::hash::{BuildHasher, Hash};
use std::sync::LazyLock;

#[cfg(feature = "cli")]
pub(crate) use chosen::registers::{CallHistory, Registers};
#[cfg(feature = "cli")]
pub(crate) use chosen::unwind::{Cursor, RuleCache, Rules};
pub(crate) use chosen::{
    AUDIT_ARCH, CHILD_TID_ARGUMENT, FIRST_FOREIGN_CALL, LARGEST_PAGE, STOPS, STRICT_MODE_PRCTL,
    SYSCALL_INSTRUCTION, calls, frame, has_protection_keys, has_two_operands, read_fault, untagged,
};
#[cfg(feature = "cli")]
pub(crate) use stack::{ProcessMemory, Site};

use crate::model::page::Access;

/// A call with this as its sixth argument is upager's own, and the filter lets it pass.
pub(crate) const PASS: u64 = 0x7570_6167_6572_2179;

/// Where the addresses end that a program gets without asking for more. The main stack lies just
/// below, in upager as in any program.
pub(crate) static END_OF_MEMORY: LazyLock<u64> = LazyLock::new(|| {
    // SAFETY: the function takes no pointer.
    unsafe { libc::getauxval(libc::AT_RANDOM) }.next_power_of_two()
});

/// What a handler of `SIGBUS` can tell of the fault.
pub(crate) struct FaultContext {
    pub access: Access,
    pub was_present: bool,
    /// Differs whenever the thread has moved on.
    pub position: u64,
}

/// The bytes of a signal frame with all of this processor's registers, and any padding.
pub(crate) fn largest_signal_frame() -> u64 {
    // SAFETY: the function takes no pointer.
    unsafe { libc::getauxval(libc::AT_MINSIGSTKSZ) }.max(libc::MINSIGSTKSZ as u64)
}

pub(crate) fn fingerprint(value: impl Hash) -> u64 {
    std::hash::BuildHasherDefault::<std::hash::DefaultHasher>::default().hash_one(value)
}

/// The agent's machine code, which runs at any address. It starts as if a call had been made with
/// the mailbox and [`has_protection_keys`] as its arguments, has no stack, and never returns.
pub(crate) fn agent_code() -> &'static [u8] {
    unsafe extern "C" {
        static upager_agent_start: u8;
        static upager_agent_end: u8;
    }
    let (start, end) = (&raw const upager_agent_start, &raw const upager_agent_end);
    // SAFETY: the two labels enclose read-only bytes of this binary.
    unsafe { std::slice::from_raw_parts(start, end.addr() - start.addr()) }
}
