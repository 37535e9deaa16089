//! Rootless mode, in which the kernel cannot wait for a page: a call that touched a missing one
//! would fail. So the program stops before each call and signal, and what it needs is wired.
//!
//! A few pages stay wired until the thread's next stop or fault, which saves a second stop at the
//! call's exit. Only a fault needs a frame, so the thread itself never finds them in its way.

mod files;
mod filter;
mod frames;
mod offsets;
mod transfer;
mod wires;

pub(super) use filter::filter;
use frames::AlternateStack;
use rustc_hash::FxHashMap;
use transfer::Transfers;
use wires::{CallWires, MAIN_STACK};

use super::error::{Result, fatal};
use super::link::{Reply, SpaceRequest};
use super::thread_areas;
use super::touched::{self, Need};
use super::tracees::{Spans, Syscall, Tracees};
use crate::linux::sys::arch::{Registers, calls};
use crate::linux::sys::procfs::{self, Mapping, VmFlags};
use crate::linux::sys::ptrace::{Status, Tracee};
use crate::machine::Change;
use crate::machine::address::{Address, Span};
use crate::machine::space::SpaceId;
use crate::model::page::Access;

/// A call is stopped again at its exit if it has wired more pages than this, and more than a
/// fraction of the frames.
const FEW_PAGES: u64 = 4;
const FRAMES_PER_FEW: u64 = 64;
const REMEDY: &str = "use full mode, which `upager doctor` tells how to get";

#[derive(Default)]
struct Thread {
    /// What is to be done at the exit of its call, beside unwiring.
    exit: Option<Exit>,
    /// The pages of its last call that `restart_syscall` can continue.
    to_restart: Spans,
    alternate_stack: AlternateStack,
}

#[derive(Clone, Copy)]
enum Exit {
    Unwire,
    /// The call's pages were guessed, so `EFAULT` would mean that the guess was wrong.
    Guessed,
    NewStack(AlternateStack),
}

#[derive(Default)]
pub(super) struct Rootless {
    threads: FxHashMap<Tracee, Thread>,
    wires: CallWires,
    transfers: Transfers,
}

impl Rootless {
    /// A new thread has no alternate stack, but a new process has its parent's.
    pub fn inherit(&mut self, parent: Tracee, child: Tracee, is_thread: bool) {
        self.wires.inherit(parent, child);
        if let Some(&Thread { alternate_stack, .. }) = self.threads.get(&parent)
            && !is_thread
        {
            self.threads.insert(child, Thread { alternate_stack, ..Thread::default() });
        }
    }

    /// Returns whether the call goes ahead as the program made it.
    pub fn on_entry(&mut self, tracees: &mut Tracees, call: Syscall) -> Result<bool> {
        let Syscall { tracee, space, number, arguments, .. } = call;
        let thread = self.threads.entry(tracee).or_default();
        if self.transfers.on_entry(tracees, &mut self.wires, call)? {
            thread.exit = tracees.task(tracee).stops_at_exit.then_some(Exit::Unwire);
            return Ok(false);
        }
        let needs = match touched::look_up(number) {
            Some((_, [Need::Refused(feature)])) => return refuse(tracees, call, feature),
            Some((_, needs)) => needs,
            None if number < 0 => return Ok(true),
            None => return refuse(tracees, call, &format!("system call {number}")),
        };
        let stack = &mut thread.alternate_stack;
        let ((is_guess, impossible, new_stack), mut spans) = touched::run(tracees, space, |it| {
            for &need in needs {
                match need {
                    Need::SignalFrame => stack.collect_return(it, call.registers.stack_pointer()),
                    Need::Remote(_) => drop(it.buffers(arguments[3], arguments[4])),
                    _ => it.meet(need, arguments),
                }
            }
            let new_stack = (number == libc::SYS_sigaltstack)
                .then(|| AlternateStack::described_at(it, arguments[0]));
            (it.is_guess, it.impossible, new_stack.flatten())
        })?;
        if let Some(feature) = impossible {
            return fatal(format!(
                "it uses {feature}, which rootless mode cannot follow; {REMEDY}"
            ));
        }
        match needs {
            [Need::AsBefore] => spans.clone_from(&thread.to_restart),
            [.., Need::TidWord] => spans.extend(thread_areas::tid_word(tracees, tracee, space)),
            [.., Need::Remote(access)] => touched::wire_remote(tracees, &call, *access)?,
            _ if can_be_restarted(number) => thread.to_restart.clone_from(&spans),
            _ => {}
        }
        let pages = self.wires.replace(tracees, (tracee, call.stop), spans)?;
        let are_many = pages > FEW_PAGES.max(self.wires.frames(tracee) / FRAMES_PER_FEW);
        let is_remote = matches!(needs, [.., Need::Remote(_)]);
        thread.exit = (new_stack.map(Exit::NewStack))
            .or(is_guess.then_some(Exit::Guessed))
            .or((are_many || is_remote).then_some(Exit::Unwire));
        tracees.task(tracee).stops_at_exit |= thread.exit.is_some();
        Ok(true)
    }

    pub fn on_exit(&mut self, tracees: &mut Tracees, call: Syscall) -> Result {
        let thread = self.threads.entry(call.tracee).or_default();
        let Some(exit) = thread.exit.take() else { return Ok(()) };
        if !self.transfers.on_exit(tracees, call)? {
            return Ok(());
        }
        match exit {
            Exit::Guessed if call.registers.result() == -i64::from(libc::EFAULT) => {
                let name = match call.number {
                    libc::SYS_ioctl => format!("ioctl {:#x}", call.arguments[1] as u32),
                    number => touched::look_up(number).map_or("a call", |(name, _)| name).into(),
                };
                return fatal(format!(
                    "rootless mode does not know what memory {name} uses, and the call has failed with EFAULT; {REMEDY}"
                ));
            }
            Exit::NewStack(stack) if call.value() == Some(0) => thread.alternate_stack = stack,
            _ => {}
        }
        self.wires.release(tracees, call.tracee, call.space)
    }

    pub fn on_signal(
        &mut self,
        tracees: &mut Tracees,
        tracee: Tracee,
        signal: i32,
        registers: &Registers,
    ) -> Result {
        let Some(space) = tracees.task(tracee).space else { return Ok(()) };
        if signal == libc::SIGSEGV {
            check_critical_section(tracees, tracee, space)?;
        }
        let stack = self.threads.entry(tracee).or_default().alternate_stack;
        let ((), spans) = touched::run(tracees, space, |it| {
            stack.collect_delivery(it, registers.stack_pointer())
        })?;
        self.wires.replace(tracees, (tracee, Status::Signal(signal)), spans).map(drop)
    }

    /// The task's call has changed the layout.
    pub fn on_changes(&self, tracees: &mut Tracees, tracee: Tracee, changes: &[Change]) -> Result {
        changes.iter().try_for_each(|&change| match change {
            // The filter does not stop calls whose pointers lie in the main stack's range.
            Change::Mapped { span, .. } | Change::Moved { to: span, .. }
                if span.overlaps(*MAIN_STACK) =>
            {
                fatal(format!(
                    "it maps memory above {:?}, which rootless mode keeps for the main stack; {REMEDY}",
                    MAIN_STACK.start
                ))
            }
            Change::Mapped { span, .. } | Change::Moved { to: span, .. } | Change::Zeroed(span) => {
                self.wires.renew(tracees, tracee, span)
            }
            Change::AllLocked => load_locked(tracees, tracee),
            _ => Ok(()),
        })
    }

    /// The task has died, or has left its address space by exec.
    pub fn forget(&mut self, tracees: &mut Tracees, tracee: Tracee) {
        self.transfers.end(tracees, tracee);
        self.wires.forget(tracee);
        self.threads.remove(&tracee);
    }
}

/// Loads the pages for `mlockall`, which would skip those that it had to wait for.
fn load_locked(tracees: &mut Tracees, tracee: Tracee) -> Result {
    let is_filled = |it: &Mapping| {
        it.flags & (VmFlags::LO | procfs::LOCKED_ON_FAULT) == VmFlags::LO && it.is_readable()
    };
    let access = |it: &Mapping| {
        if it.is_writable() && it.is_private() { Access::Write } else { Access::Read }
    };
    let mappings = procfs::mappings_with_flags(tracee.0)?;
    let spans =
        mappings.iter().filter(|it| is_filled(it)).map(|it| (it.span, access(it))).collect();
    tracees.load_locked(tracee, spans)
}

fn refuse(tracees: &mut Tracees, call: Syscall, feature: &str) -> Result<bool> {
    tracees.job_of(call.tracee).note(format!(
        "the program asked for {feature}, which rootless mode refuses as a kernel without it would"
    ));
    call.refuse(libc::ENOSYS).map(|()| false)
}

/// The kernel reads the descriptor of a restartable sequence whenever the thread resumes, with
/// no stop before. Compilers put it in the program's data, which is not paged.
fn check_critical_section(tracees: &mut Tracees, tracee: Tracee, space: SpaceId) -> Result {
    let Some((area, _)) = tracees.task(tracee).rseq else { return Ok(()) };
    if tracee.delivery()?.code == libc::SI_KERNEL
        && let Some([_, descriptor @ (1..)]) = tracees.words(space, area.0)?
        && let spans = vec![(Span::covering(Address(descriptor), 32), Access::Read)]
        && let thread = tracees.task(tracee).inner_id
        && let Reply::Wired { pages: 1.., .. } =
            tracees.request(space, SpaceRequest::WireUntilFault { spans, thread })?
    {
        return fatal(format!(
            "it keeps the descriptor of a restartable sequence (rseq) in paged memory, which rootless mode cannot follow; {REMEDY}"
        ));
    }
    Ok(())
}

fn can_be_restarted(number: i64) -> bool {
    const SYS_FUTEX_WAIT: i64 = linux_raw_sys::general::__NR_futex_wait as i64;
    use libc::{SYS_clock_nanosleep, SYS_futex, SYS_nanosleep};
    [calls::SYS_poll, SYS_nanosleep, SYS_clock_nanosleep, SYS_futex, SYS_FUTEX_WAIT]
        .contains(&number)
}
