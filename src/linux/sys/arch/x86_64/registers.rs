//! The registers of a traced thread, and the system call convention.

use super::SYSCALL_INSTRUCTION;
use crate::linux::sys::arch::fingerprint;
use crate::linux::sys::ptrace::{Status, Tracee};
use crate::machine::address::Address;

const CODE_SEGMENT_64: u64 = 0x33;

/// The general registers of a stopped thread.
#[derive(Clone, Copy)]
pub(crate) struct Registers(libc::user_regs_struct);

impl Registers {
    pub fn of(tracee: Tracee) -> nix::Result<Self> {
        // SAFETY: the request fills a `user_regs_struct`.
        unsafe { tracee.get(libc::PTRACE_GETREGS, 0) }.map(Self)
    }

    pub fn give_to(&self, tracee: Tracee) -> nix::Result<()> {
        // SAFETY: the request reads a `user_regs_struct`.
        unsafe { tracee.request(libc::PTRACE_SETREGS, 0, &raw const self.0 as usize) }
    }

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

    /// At the exit of a call: whether a seccomp filter has turned it into a signal.
    pub fn was_trapped(&self) -> bool {
        self.0.rax == self.0.orig_rax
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

/// What must be remembered of a thread's call, since its registers lose it. Here they lose nothing.
#[derive(Clone, Copy, Default)]
pub(crate) struct CallHistory {}

impl CallHistory {
    /// The registers at this stop, with the call that the thread is in or has just left.
    pub fn registers(&mut self, tracee: Tracee, _: Status) -> nix::Result<Registers> {
        Registers::of(tracee)
    }

    /// The thread has been given these registers, as if it had just left that call.
    pub fn remember(&mut self, _: &Registers) {}

    /// Its last call is over for good, though a handler's return may bring its registers back.
    pub fn forget(&mut self) {}

    /// The result of a call in which the thread was killed, or `ENOSYS` if it was never made.
    pub fn last_result(self, registers: &Registers) -> i64 {
        registers.result()
    }
}
