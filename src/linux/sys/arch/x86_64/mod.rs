//! x86-64.

mod agent;
#[cfg(feature = "cli")]
pub(super) mod registers;
#[cfg(feature = "cli")]
pub(super) mod unwind;

use std::hash::BuildHasher;
use std::sync::LazyLock;

use super::FaultContext;
use crate::linux::sys::seccomp::When;
use crate::model::page::Access;

pub(crate) const AUDIT_ARCH: u32 = 0xc000_003e;
/// Call numbers from here on belong to the x32 convention.
pub(crate) const FIRST_FOREIGN_CALL: u32 = 0x4000_0000;
pub(crate) const SYSCALL_INSTRUCTION: [u8; 2] = [0x0f, 0x05];
pub(crate) const LARGEST_PAGE: u64 = 4096;
/// Which argument of `clone` points to the child's id.
pub(crate) const CHILD_TID_ARGUMENT: usize = 3;
/// What strict seccomp does beside refusing calls: it takes the time stamp counter away.
pub(crate) const STRICT_MODE_PRCTL: [i32; 2] = [libc::PR_SET_TSC, libc::PR_TSC_SIGSEGV];
/// The calls whose entry a `CallHistory` has to see, so that they can go on after an ignored signal.
pub(crate) const STOPS: &[(i64, When)] = &[];

/// The numbers of the system calls that not every processor has, and the kernel's own names for all.
pub(crate) mod calls {
    pub use libc::{SYS_epoll_wait, SYS_fork, SYS_open, SYS_poll, SYS_select, SYS_vfork};
    pub use linux_raw_sys::general::*;
}

/// A signal frame. Offsets count from the stack pointer at `sigreturn`.
pub(crate) mod frame {
    /// The part of a stack below its pointer that a frame leaves alone.
    pub const RED_ZONE: u64 = 128;
    /// The offset of the `stack_t`.
    pub const STACK: u64 = 16;
    /// The offset of the pointer to the floating-point state, if that lies apart.
    pub const FLOATING_POINT_STATE: Option<u64> = Some(224);

    /// The offset and the length of what `sigreturn` reads, but for that state.
    pub fn fixed_part() -> (i64, u64) {
        (-8, 312)
    }
}

/// The address without the bits that the kernel ignores in `munmap` and its like.
pub(crate) fn untagged(address: u64) -> u64 {
    address
}

pub(crate) fn read_fault(context: &libc::ucontext_t) -> FaultContext {
    /// Bits of the processor's error code.
    const WAS_PRESENT: i64 = 1;
    const WAS_WRITE: i64 = 2;
    let registers = &context.uc_mcontext.gregs;
    let error = registers[libc::REG_ERR as usize];
    FaultContext {
        access: if error & WAS_WRITE != 0 { Access::Write } else { Access::Read },
        was_present: error & WAS_PRESENT != 0,
        position: rustc_hash::FxBuildHasher.hash_one(&registers[..=libc::REG_RIP as usize]),
    }
}

/// Whether the instruction at the start of `code` uses two places in memory, as `movs` and `cmps`
/// do. `None` if it is cut short.
pub(crate) fn has_two_operands(code: &[u8]) -> Option<bool> {
    let is_prefix = |byte: u8| matches!(byte, 0x26 | 0x2e | 0x36 | 0x3e | 0x40..=0x4f | 0x64..=0x67 | 0xf2 | 0xf3);
    code.iter().find(|&&byte| !is_prefix(byte)).map(|opcode| (0xa4..=0xa7).contains(opcode))
}

/// Whether the processor has protection keys, and the kernel has turned them on.
pub(crate) fn has_protection_keys() -> bool {
    use std::arch::x86_64::__cpuid_count;
    const OSPKE: u32 = 1 << 4;
    // The answer is cached, because `cpuid` is slow in a virtual machine.
    #[allow(unused_unsafe, reason = "newer compilers take it to be safe")]
    // SAFETY: every x86-64 processor has the instruction.
    static HAS: LazyLock<bool> = LazyLock::new(|| unsafe {
        __cpuid_count(0, 0).eax >= 7 && __cpuid_count(7, 0).ecx & OSPKE != 0
    });
    *HAS
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn string_instructions_are_known_behind_their_prefixes() {
        let (rep_movsq, cmpsb, rep_stosb, load) =
            ([0xf3, 0x48, 0xa5], [0xa6], [0xf3, 0xaa], [0x48, 0x8b, 0xa4]);
        let found = [&rep_movsq[..], &cmpsb, &rep_stosb, &load, &[0xf3]].map(has_two_operands);
        assert_eq!(found, [Some(true), Some(true), Some(false), Some(false), None]);
    }
}
