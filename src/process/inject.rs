//! Makes a stopped thread run system calls of ours, and leaves it as it was.

use std::fs::File;
use std::os::unix::fs::FileExt;

use nix::errno::Errno;

use super::{Backlog, Trouble};
use crate::address::Address;
use crate::sys::ptrace::{Status, Tracee};
use crate::sys::seccomp::PASS;
use crate::sys::x86_64::{Registers, SYSCALL_INSTRUCTION};

pub(super) struct Injector<'a> {
    task: Tracee,
    backlog: &'a mut Backlog,
    /// Where a `syscall` instruction is.
    instruction: Address,
    registers: Registers,
    signal_mask: u64,
    /// The code that the instruction was written over.
    covered: Option<(&'a File, [u8; 2])>,
    was_sent_stop: bool,
    /// The task that the last call made.
    pub child: Option<Tracee>,
}

impl<'a> Injector<'a> {
    /// For a task that has just come out of a system call, as a new child has.
    pub fn after_call(task: Tracee, backlog: &'a mut Backlog) -> Result<Self, Trouble> {
        let registers = task.registers()?;
        let instruction = Address(registers.instruction().0 - SYSCALL_INSTRUCTION.len() as u64);
        let signal_mask = task.swap_signal_mask(u64::MAX)?;
        Ok(Self {
            task,
            backlog,
            instruction,
            registers,
            signal_mask,
            covered: None,
            was_sent_stop: false,
            child: None,
        })
    }

    /// For a task that is stopped inside `execve`, where no `syscall` instruction is known yet.
    pub fn after_exec(
        task: Tracee,
        memory: &'a File,
        backlog: &'a mut Backlog,
    ) -> Result<Self, Trouble> {
        let mut injector = Self::after_call(task, backlog)?;
        injector.advance()?;
        injector.registers = task.registers()?;
        injector.instruction = injector.registers.instruction();
        let mut code = [0; 2];
        memory.read_exact_at(&mut code, injector.instruction.0)?;
        memory.write_all_at(&SYSCALL_INSTRUCTION, injector.instruction.0)?;
        injector.covered = Some((memory, code));
        Ok(injector)
    }

    pub fn task(&self) -> Tracee {
        self.task
    }

    /// Returns the call's own result.
    pub fn try_call(
        &mut self,
        number: i64,
        arguments: &[u64],
    ) -> Result<nix::Result<u64>, Trouble> {
        let mut all = [0, 0, 0, 0, 0, PASS];
        all[..arguments.len()].copy_from_slice(arguments);
        let mut registers = self.registers;
        registers.aim(self.instruction, number, all);
        loop {
            self.task.set_registers(&registers)?;
            self.advance()?;
            self.advance()?;
            return Ok(match self.task.registers()?.result() {
                // The kernel's request to start over, which a pending SIGSTOP causes.
                -514..=-512 => continue,
                error @ -4095..0 => Err(Errno::from_raw(-error as i32)),
                value => Ok(value as u64),
            });
        }
    }

    /// `name` is the call's, for the message if it fails.
    pub fn call(&mut self, name: &str, number: i64, arguments: &[u64]) -> Result<u64, Trouble> {
        self.try_call(number, arguments)?.map_err(|errno| refused(name, errno))
    }

    /// Runs to the next entry or exit of a call.
    fn advance(&mut self) -> Result<(), Trouble> {
        loop {
            self.task.resume_to_call(0)?;
            match self.task.wait()? {
                Status::Call => return Ok(()),
                Status::Cloned => self.child = Some(self.task.event_task()?),
                Status::Signal(libc::SIGSTOP) => self.was_sent_stop = true,
                Status::Signal(libc::SIGSYS) => return Err(Trouble::Fatal(OWN_FILTER.into())),
                Status::Signal(signal) => {
                    return Err(Trouble::Fatal(format!(
                        "a call of upager's raised signal {signal} in it"
                    )));
                }
                Status::Filtered | Status::Paused | Status::Suspended(_) => {}
                status @ (Status::Exiting
                | Status::Execed
                | Status::Exited(_)
                | Status::Killed(_)) => {
                    self.backlog.push_back((self.task, status));
                    let by_filter = status == Status::Killed(libc::SIGSYS)
                        || self
                            .task
                            .event_message()
                            .is_ok_and(|code| code & 0x7f == libc::SIGSYS as u64);
                    return Err(if by_filter {
                        Trouble::Fatal(OWN_FILTER.into())
                    } else {
                        Trouble::Gone
                    });
                }
            }
        }
    }

    /// Puts everything back. After an error the task is killed instead, or is dying already.
    pub fn finish(self) -> Result<(), Trouble> {
        if let Some((memory, code)) = self.covered {
            memory.write_all_at(&code, self.instruction.0)?;
        }
        self.task.set_registers(&self.registers)?;
        self.task.swap_signal_mask(self.signal_mask)?;
        if self.was_sent_stop {
            self.task.signal(libc::SIGSTOP);
        }
        Ok(())
    }
}

const OWN_FILTER: &str = "its own seccomp filter forbids a call that upager must make in each new process; turn its sandbox off";

pub(super) fn refused(name: &str, errno: Errno) -> Trouble {
    let hint = match errno {
        Errno::EPERM | Errno::EACCES | Errno::ENOSYS => {
            "; if it has a seccomp filter or a sandbox of its own, turn that off"
        }
        Errno::EAGAIN | Errno::EMFILE | Errno::ENOMEM => "; raise its resource limits",
        _ => "",
    };
    Trouble::Fatal(format!(
        "upager's call of {name} in a new process failed: {}{hint}",
        errno.desc()
    ))
}
