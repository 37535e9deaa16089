//! Makes a stopped thread run system calls of ours, and leaves it as it was.

use nix::errno::Errno;

use crate::linux::sys::arch::{PASS, Registers, SYSCALL_INSTRUCTION};
use crate::linux::sys::ptrace::{Status, Tracee};
use crate::linux::tracer::error::{Error, Result};
use crate::linux::tracer::tracees::Stops;
use crate::machine::address::Address;

pub(in crate::linux::tracer) struct Injector<'a> {
    task: Tracee,
    pending: &'a mut Stops,
    /// Where a `syscall` instruction is.
    instruction: Address,
    registers: Registers,
    signal_mask: u64,
    /// The address and the original word, if the instruction had to be written over the program's
    /// code.
    covered: Option<(Address, u64)>,
    was_sent_stop: bool,
    /// The task that the last call made.
    pub child: Option<Tracee>,
}

impl<'a> Injector<'a> {
    /// An injector for a task that has just come out of a system call, as a new child has.
    pub fn after_call(task: Tracee, pending: &'a mut Stops) -> Result<Self> {
        let registers = task.registers()?;
        let instruction = Address(registers.instruction().0 - SYSCALL_INSTRUCTION.len() as u64);
        let signal_mask = task.swap_signal_mask(u64::MAX)?;
        Ok(Self {
            task,
            pending,
            instruction,
            registers,
            signal_mask,
            covered: None,
            was_sent_stop: false,
            child: None,
        })
    }

    /// An injector for a task that is stopped inside `execve`, where no `syscall` instruction is known
    /// yet.
    pub fn after_exec(task: Tracee, pending: &'a mut Stops) -> Result<Self> {
        let mut injector = Self::after_call(task, pending)?;
        injector.advance()?;
        injector.registers = task.registers()?;
        injector.instruction = injector.registers.instruction();
        // A word that is aligned lies in one page.
        injector.instruction = injector.instruction.round_down(8);
        injector.covered = Some((injector.instruction, task.peek(injector.instruction)?));
        task.write(injector.instruction, &SYSCALL_INSTRUCTION)?;
        Ok(injector)
    }

    pub fn task(&self) -> Tracee {
        self.task
    }

    /// Returns the call's own result.
    pub fn try_call(&mut self, number: i64, arguments: &[u64]) -> Result<nix::Result<u64>> {
        let mut all = [0, 0, 0, 0, 0, PASS];
        all[..arguments.len()].copy_from_slice(arguments);
        let mut registers = self.registers;
        registers.aim(self.instruction, number, all);
        loop {
            self.task.set_registers(&registers)?;
            self.advance()?;
            self.advance()?;
            return Ok(match self.task.registers()?.result() {
                // These codes ask for the call to be restarted, which a pending SIGSTOP causes.
                -514..=-512 => continue,
                error @ -4095..0 => Err(Errno::from_raw(-error as i32)),
                value => Ok(value as u64),
            });
        }
    }

    /// `name` is the call's, for the message if it fails.
    pub fn call(&mut self, name: &str, number: i64, arguments: &[u64]) -> Result<u64> {
        self.try_call(number, arguments)?.map_err(|errno| refused(name, errno))
    }

    /// Runs to the next entry or exit of a call.
    fn advance(&mut self) -> Result {
        loop {
            self.task.resume_to_call(0)?;
            match self.task.wait()? {
                Status::Call => return Ok(()),
                Status::Cloned => self.child = Some(self.task.event_task()?),
                Status::Signal(libc::SIGSTOP) => self.was_sent_stop = true,
                Status::Signal(libc::SIGSYS) => return Err(Error::Fatal(OWN_FILTER.into())),
                Status::Signal(signal) => {
                    return Err(Error::Fatal(format!(
                        "a call of upager's raised signal {signal} in it"
                    )));
                }
                Status::Filtered | Status::Paused | Status::Suspended(_) => {}
                status @ (Status::Exiting
                | Status::Execed
                | Status::Exited(_)
                | Status::Killed(_)) => {
                    self.pending.push_back((self.task, status));
                    let by_filter = status == Status::Killed(libc::SIGSYS)
                        || self
                            .task
                            .event_message()
                            .is_ok_and(|code| code & 0x7f == libc::SIGSYS as u64);
                    return Err(if by_filter {
                        Error::Fatal(OWN_FILTER.into())
                    } else {
                        Error::TaskGone
                    });
                }
            }
        }
    }

    /// Puts everything back. After an error the task is killed instead, or is dying already.
    pub fn finish(self) -> Result {
        if let Some((address, code)) = self.covered {
            self.task.write(address, &code.to_ne_bytes())?;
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

pub(super) fn refused(name: &str, errno: Errno) -> Error {
    let hint = match errno {
        Errno::EPERM | Errno::EACCES | Errno::ENOSYS => {
            "; if it has a seccomp filter or a sandbox of its own, turn that off"
        }
        Errno::EAGAIN => {
            "; each process needs two more for its agent, so raise `ulimit -u` or the cgroup's pids.max"
        }
        Errno::EMFILE => "; raise `ulimit -n`",
        Errno::ENOMEM => "; raise its limits on memory, such as `ulimit -v`",
        _ => "",
    };
    Error::Fatal(format!("upager's call of {name} in a new process failed: {}{hint}", errno.desc()))
}
