//! What depends on the processor: registers, the system call convention, and the agent's code.

use std::hash::{BuildHasher, Hash};
use std::sync::LazyLock;

use super::mailbox::{self, layout};
use crate::machine::address::Address;

pub(crate) const AUDIT_ARCH: u32 = 0xc000_003e;
/// Call numbers from here on belong to the x32 convention.
pub(crate) const FIRST_FOREIGN_CALL: u32 = 0x4000_0000;
pub(crate) const SYSCALL_INSTRUCTION: [u8; 2] = [0x0f, 0x05];
/// A call with this as its sixth argument is upager's own, and the filter lets it pass.
pub(crate) const PASS: u64 = 0x7570_6167_6572_2179;

const CODE_SEGMENT_64: u64 = 0x33;

/// A signal frame. Offsets count from its `ucontext_t`.
pub(crate) mod frame {
    /// The part of a stack below its pointer that a frame leaves alone.
    pub const RED_ZONE: u64 = 128;
    pub const STACK: u64 = 16;
    /// The offset of the pointer to the floating-point state.
    pub const FLOATING_POINT_STATE: u64 = 224;
    pub const CONTEXT_SIZE: u64 = 304;
}

/// The bytes of a signal frame with all of this processor's registers, and any padding.
pub(crate) fn largest_signal_frame() -> u64 {
    // SAFETY: the function takes no pointer.
    unsafe { libc::getauxval(libc::AT_MINSIGSTKSZ) }.max(libc::MINSIGSTKSZ as u64)
}

/// The general registers of a stopped thread.
#[derive(Clone, Copy)]
pub(crate) struct Registers(pub(super) libc::user_regs_struct);

impl Registers {
    /// The system call that the thread is in; negative if it is in none.
    pub fn call_number(&self) -> i64 {
        self.0.orig_rax as i64
    }

    pub fn arguments(&self) -> [u64; 6] {
        let r = &self.0;
        [r.rdi, r.rsi, r.rdx, r.r10, r.r8, r.r9]
    }

    pub fn set_arguments(&mut self, arguments: [u64; 6]) {
        let r = &mut self.0;
        [r.rdi, r.rsi, r.rdx, r.r10, r.r8, r.r9] = arguments;
    }

    /// At the entry of a call: make this one instead.
    pub fn set_call_number(&mut self, number: i64) {
        self.0.orig_rax = number as u64;
    }

    /// At the exit of a call: make it again.
    pub fn repeat_call(&mut self) {
        self.0.rax = self.0.orig_rax;
        self.0.rip -= SYSCALL_INSTRUCTION.len() as u64;
    }

    pub fn stack_pointer(&self) -> u64 {
        self.0.rsp
    }

    /// What the call returned: a value, or minus an error number.
    pub fn result(&self) -> i64 {
        self.0.rax as i64
    }

    pub fn set_result(&mut self, result: i64) {
        self.0.rax = result as u64;
    }

    /// At the entry of a call: return `result` instead of making it.
    pub fn skip_call(&mut self, result: i64) {
        self.0.orig_rax = u64::MAX;
        self.set_result(result);
    }

    pub fn instruction(&self) -> Address {
        Address(self.0.rip)
    }

    pub fn is_64_bit(&self) -> bool {
        self.0.cs == CODE_SEGMENT_64
    }

    /// Go on at `instruction`, with `number` and `arguments` laid out for a system call.
    pub fn aim(&mut self, instruction: Address, number: i64, arguments: [u64; 6]) {
        self.0.rip = instruction.0;
        self.skip_call(number);
        self.set_arguments(arguments);
    }

    /// Differs whenever the thread has moved on, even by one byte of a `rep movsb`.
    pub fn fingerprint(&self) -> u64 {
        let r = &self.0;
        let rest = [r.rax, r.rbx, r.rcx, r.rbp, r.rsp, r.r11, r.r12, r.r13, r.r14, r.r15];
        fingerprint((r.rip, self.arguments(), rest))
    }
}

pub(crate) fn fingerprint(value: impl Hash) -> u64 {
    std::hash::BuildHasherDefault::<std::hash::DefaultHasher>::default().hash_one(value)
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

// The agent. It starts with the mailbox in rdi and `has_protection_keys` in rsi, has no stack, and
// never returns.
std::arch::global_asm!(
    ".pushsection .rodata.upager_agent, \"a\"",
    ".globl upager_agent_start, upager_agent_end",
    ".hidden upager_agent_start, upager_agent_end",
    "upager_agent_start:",
    "    mov rbx, rdi",
    "    movabs r9, {pass}",
    "    test esi, esi", // It may use the pages of every key.
    "    jz 2f",
    "    xor eax, eax",
    "    xor ecx, ecx",
    "    xor edx, edx",
    "    wrpkru",
    "2:", // Sleep until there is a batch.
    "    mov edx, [rbx + {state}]",
    "    cmp edx, {done}",
    "    jne 3f",
    "    mov eax, {futex}",
    "    lea rdi, [rbx + {state}]",
    "    mov esi, {futex_wait}",
    "    xor r10d, r10d",
    "    syscall",
    "    jmp 2b",
    "3:",
    "    lea r12, [rbx + {calls}]",
    "    mov r13d, [rbx + {count}]",
    "4:", // One call.
    "    mov rdi, [r12 + 8]",
    "    mov rsi, [r12 + 16]",
    "    mov rdx, [r12 + 24]",
    "    cmp qword ptr [r12], {copy}",
    "    je 5f",
    "    mov rax, [r12]",
    "    mov r10, [r12 + {result}]", // The fourth argument lies where the result will.
    "    xor r8d, r8d",
    "    syscall",
    "    jmp 6f",
    "5:",
    "    mov rcx, rdx",
    "    rep movsb",
    "6:",
    "    mov [r12 + {result}], rax",
    "    add r12, {call_size}",
    "    dec r13d",
    "    jnz 4b",
    "    mov eax, {done}",
    "    xchg eax, [rbx + {state}]",
    "    cmp eax, {awaited}",
    "    jne 2b",
    "    mov eax, {futex}",
    "    lea rdi, [rbx + {state}]",
    "    mov esi, {futex_wake}",
    "    mov edx, 1",
    "    syscall",
    "    jmp 2b",
    "upager_agent_end:",
    ".popsection",
    pass = const PASS,
    state = const layout::STATE,
    count = const layout::COUNT,
    calls = const layout::CALLS,
    call_size = const layout::CALL_SIZE,
    result = const layout::RESULT,
    copy = const mailbox::COPY,
    done = const mailbox::DONE,
    awaited = const mailbox::AWAITED,
    futex = const libc::SYS_futex,
    futex_wait = const libc::FUTEX_WAIT,
    futex_wake = const libc::FUTEX_WAKE,
);

/// The agent's machine code, which runs at any address.
pub(crate) fn agent_code() -> &'static [u8] {
    unsafe extern "C" {
        static upager_agent_start: u8;
        static upager_agent_end: u8;
    }
    let (start, end) = (&raw const upager_agent_start, &raw const upager_agent_end);
    // SAFETY: the two labels enclose read-only bytes of this binary.
    unsafe { std::slice::from_raw_parts(start, end.addr() - start.addr()) }
}
