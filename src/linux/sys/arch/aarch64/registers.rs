//! The registers of a traced thread, and the system call convention.
//!
//! Three things differ from x86-64. A call's result takes the place of its first argument. The
//! kernel forgets that a thread was in a call before it stops for a signal. And at the entry and the
//! exit of a call, `x7` tells which of the two it is.

use super::SYSCALL_INSTRUCTION;
use crate::linux::sys::arch::fingerprint;
use crate::linux::sys::ptrace::{Status, Tracee};
use crate::machine::address::Address;

/// Sets of registers.
const GENERAL: usize = libc::NT_PRSTATUS as usize;
const CALL_NUMBER: usize = 0x404;

const NO_CALL: i32 = -1;
const DIRECTION: usize = 7;
const AT_ENTRY: u64 = 0;
const NUMBER: usize = 8;
const INSTRUCTION: u64 = SYSCALL_INSTRUCTION.len() as u64;

#[derive(Clone, Copy)]
pub(crate) struct Registers {
    general: libc::user_regs_struct,
    number: i32,
    /// The first argument, while `x0` holds the result.
    displaced: Option<u64>,
    is_64_bit: bool,
}

/// Reads or writes a set of registers, and returns how many bytes that was.
///
/// # Safety
/// Any bytes make a valid `T`.
unsafe fn transfer<T>(
    tracee: Tracee,
    request: libc::c_uint,
    set: usize,
    value: &mut T,
) -> nix::Result<usize> {
    let mut vector =
        libc::iovec { iov_base: std::ptr::from_mut(value).cast(), iov_len: size_of::<T>() };
    // SAFETY: the kernel touches only the vector, and as many bytes of `value` as that names.
    unsafe { tracee.request(request, set, &raw mut vector as usize) }.map(|()| vector.iov_len)
}

fn set_number(tracee: Tracee, mut number: i32) -> nix::Result<()> {
    // SAFETY: any bytes make an integer.
    unsafe { transfer(tracee, libc::PTRACE_SETREGSET, CALL_NUMBER, &mut number) }.map(drop)
}

impl Registers {
    pub fn of(tracee: Tracee) -> nix::Result<Self> {
        let mut general = libc::user_regs_struct { regs: [0; 31], sp: 0, pc: 0, pstate: 0 };
        let mut number = NO_CALL;
        // SAFETY: both are made of integers.
        let length = unsafe { transfer(tracee, libc::PTRACE_GETREGSET, GENERAL, &mut general)? };
        let is_64_bit = length == size_of_val(&general);
        if is_64_bit {
            // SAFETY: as above.
            unsafe { transfer(tracee, libc::PTRACE_GETREGSET, CALL_NUMBER, &mut number)? };
        }
        Ok(Self { general, number, displaced: None, is_64_bit })
    }

    /// They may have been read at another kind of stop, so `x7` is left alone, and a thread that is
    /// in no call is not put into one.
    pub fn give_to(&self, tracee: Tracee) -> nix::Result<()> {
        let (present, mut general) = (Self::of(tracee)?, self.general);
        general.regs[DIRECTION] = present.general.regs[DIRECTION];
        // SAFETY: it is made of integers.
        unsafe { transfer(tracee, libc::PTRACE_SETREGSET, GENERAL, &mut general)? };
        if present.number == NO_CALL || present.number == self.number {
            Ok(())
        } else {
            set_number(tracee, self.number)
        }
    }

    pub fn call_number(&self) -> i64 {
        self.number.into()
    }

    pub fn arguments(&self) -> [u64; 6] {
        let mut arguments = *self.general.regs.first_chunk().expect("there are 31");
        arguments[0] = self.displaced.unwrap_or(arguments[0]);
        arguments
    }

    pub fn set_arguments(&mut self, arguments: [u64; 6]) {
        *self.displaced.as_mut().unwrap_or(&mut self.general.regs[0]) = arguments[0];
        self.general.regs[1..6].copy_from_slice(&arguments[1..]);
    }

    pub fn set_call_number(&mut self, number: i64) {
        self.number = number as i32;
    }

    pub fn repeat_call(&mut self) {
        self.aim(Address(self.general.pc - INSTRUCTION), self.call_number(), self.arguments());
    }

    pub fn stack_pointer(&self) -> u64 {
        self.general.sp
    }

    pub fn result(&self) -> i64 {
        self.general.regs[0] as i64
    }

    pub fn set_result(&mut self, result: i64) {
        self.displaced.get_or_insert(self.general.regs[0]);
        self.general.regs[0] = result as u64;
    }

    pub fn was_trapped(&self) -> bool {
        self.displaced == Some(self.general.regs[0])
    }

    pub fn skip_call(&mut self, result: i64) {
        self.number = NO_CALL;
        self.set_result(result);
    }

    pub fn instruction(&self) -> Address {
        Address(self.general.pc)
    }

    pub fn is_64_bit(&self) -> bool {
        self.is_64_bit
    }

    pub fn aim(&mut self, instruction: Address, number: i64, arguments: [u64; 6]) {
        (self.general.pc, self.general.regs[NUMBER]) = (instruction.0, number as u64);
        (self.number, self.displaced) = (NO_CALL, None);
        self.set_arguments(arguments);
    }

    pub fn fingerprint(&self) -> u64 {
        fingerprint((self.general.regs, self.general.sp, self.general.pc))
    }

    /// What a call leaves as it was at its entry.
    fn of_call(&self) -> u64 {
        let libc::user_regs_struct { regs, sp, pc, .. } = self.general;
        fingerprint((&regs[1..6], regs[NUMBER], sp, pc))
    }
}

/// Of the last call at whose entry the thread has stopped.
#[derive(Clone, Copy, Default)]
pub(crate) struct CallHistory {
    first_argument: u64,
    /// Its other registers. The filter does not look at the first argument of the calls in `STOPS`,
    /// so a later one with the same would have stopped too.
    others: Option<u64>,
}

impl CallHistory {
    pub fn registers(&mut self, tracee: Tracee, stop: Status) -> nix::Result<Registers> {
        let mut registers = Registers::of(tracee)?;
        let is_entry = stop == Status::Call && registers.general.regs[DIRECTION] == AT_ENTRY;
        if is_entry || stop == Status::Filtered {
            self.remember(&registers);
        } else if stop == Status::Call || registers.number != NO_CALL {
            registers.displaced = Some(self.first_argument);
        } else if self.others == Some(registers.of_call()) {
            registers.number = registers.general.regs[NUMBER] as i32;
            registers.displaced = Some(self.first_argument);
        }
        Ok(registers)
    }

    pub fn remember(&mut self, registers: &Registers) {
        (self.first_argument, self.others) = (registers.arguments()[0], Some(registers.of_call()));
    }

    pub fn forget(&mut self) {
        self.others = None;
    }

    pub fn last_result(self, registers: &Registers) -> i64 {
        let was_made = registers.general.regs[0] != self.first_argument;
        if was_made { registers.result() } else { -i64::from(libc::ENOSYS) }
    }
}
