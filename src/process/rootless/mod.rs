//! Rootless mode, in which the kernel cannot wait for a page: a call that touched a missing one
//! would fail. So the program stops before each call and signal, and what it needs is wired.
//!
//! A few pages stay wired until the thread's next stop or fault, which saves a second stop at the
//! call's exit. Only a fault needs a frame, so the thread itself never finds them in its way.

mod files;
mod filter;
mod frames;
mod holds;
mod ioctls;
mod needs;
mod nested;
mod remote;
mod table;
mod transfer;

use std::sync::LazyLock;

pub(super) use filter::filter;
use frames::AlternateStack;
use needs::Need;
use rustc_hash::FxHashMap;
pub(super) use transfer::BusyFile;

use super::link::{Link, SpaceId, SpaceRequest, Term};
use super::{Tracer, Trouble};
use crate::address::{Address, Span};
use crate::page::Access;
use crate::sys::ptrace::{Status, Tracee};
use crate::sys::x86_64::Registers;

/// Without address randomisation the main stack starts here, and the kernel maps nothing else so
/// near to it. A call whose pointers all lie in it does not stop.
const MAIN_STACK: Span = Span { start: Address(0x7fff_fff0_0000), end: Address(1 << 47) };
/// A call stops at its exit if it has wired more pages than this, and more than one frame in that many.
const FEW_PAGES: u64 = 4;
const FRAMES_PER_FEW: u64 = 64;
const REMEDY: &str = "use full mode, which `upager doctor` tells how to get";

type Spans = Vec<(Span, Access)>;

/// What rootless mode keeps of a thread.
#[derive(Default)]
pub(super) struct Wiring {
    /// What is to be done at the exit of its call.
    exit: Option<Exit>,
    transfer: Option<Box<transfer::Transfer>>,
    /// The descriptor of its last call, if that may still be moving a file's offset.
    moves_offset_of: Option<u32>,
    /// What its last call that `restart_syscall` can continue has needed.
    to_restart: Spans,
    /// The other spaces in which its call has wires.
    visited: Vec<SpaceId>,
    alternate_stack: AlternateStack,
    /// What it wired last, how many paged pages that was, and how many frames its job had then.
    spans: Spans,
    held: u64,
    frames: u64,
}

#[derive(Clone, Copy)]
enum Exit {
    Unwire,
    /// `EFAULT` would mean that the guess at its needs was wrong.
    Guessed,
    Piece,
    /// The program passed this length.
    Shortened(u64),
    NewStack(AlternateStack),
}

impl Wiring {
    /// A new thread has no alternate stack, but a new process has its parent's.
    pub fn for_child(&self, is_thread: bool) -> Self {
        let alternate_stack = if is_thread { Default::default() } else { self.alternate_stack };
        Self { alternate_stack, frames: self.frames, ..Self::default() }
    }

    pub fn stops_at_exit(&self) -> bool {
        self.exit.is_some()
    }
}

/// A call's name and needs.
fn look_up(number: i64) -> Option<(&'static str, &'static [Need])> {
    static BY_NUMBER: LazyLock<FxHashMap<i64, (&str, &[Need])>> = LazyLock::new(|| {
        let calls = table::CALLS.iter();
        calls
            .map(|&(number, name, needs)| (number.into(), (&name["__NR_".len()..], needs)))
            .collect()
    });
    BY_NUMBER.get(&number).copied()
}

impl<L: Link> Tracer<L> {
    /// Returns false if the stop has been dealt with: the task runs again, or waits its turn.
    pub(super) fn wire_for_call(
        &mut self,
        tracee: Tracee,
        space: SpaceId,
        registers: &Registers,
    ) -> Result<bool, Trouble> {
        if self.wiring(tracee).transfer.is_some() {
            return self.before_next_piece(tracee).map(|()| false);
        }
        if self.take_transfer(tracee, space, *registers)? {
            return Ok(false);
        }
        let (number, arguments) = (registers.call_number(), registers.arguments());
        let needs = match look_up(number) {
            Some((_, [Need::Refused(feature)])) => return self.refuse(tracee, registers, feature),
            Some((_, needs)) => needs,
            None if number < 0 => return Ok(true),
            None => return self.refuse(tracee, registers, &format!("system call {number}")),
        };
        let mut stack = self.wiring(tracee).alternate_stack;
        let ((is_guess, impossible, new_stack), mut spans) = self.survey(space, |survey| {
            for &need in needs {
                match need {
                    Need::SignalFrame => stack.survey_return(survey, registers.stack_pointer()),
                    Need::Remote(_) => drop(survey.buffers(arguments[3], arguments[4])),
                    _ => survey.meet(need, arguments),
                }
            }
            let new_stack = (number == libc::SYS_sigaltstack)
                .then(|| AlternateStack::described_at(survey, arguments[0]));
            (survey.is_guess, survey.impossible, new_stack.flatten())
        })?;
        self.wiring(tracee).alternate_stack = stack;
        if let Some(feature) = impossible {
            return Err(Trouble::Fatal(format!(
                "it uses {feature}, which rootless mode cannot follow; {REMEDY}"
            )));
        }
        match needs {
            [Need::AsBefore] => spans.clone_from(&self.wiring(tracee).to_restart),
            [.., Need::Departure] => spans.extend(self.spans_at_departure(tracee)?),
            [.., Need::Remote(access)] => {
                let (buffers, _) =
                    self.survey(space, |it| it.buffers(arguments[3], arguments[4]))?;
                let span = |(start, length)| (Span::covering(Address(start), length), *access);
                let remote = Vec::from_iter(buffers.into_iter().map(span));
                if !self.wire_remote(tracee, arguments[0] as i32, &remote)? {
                    return Ok(false);
                }
            }
            _ if can_be_restarted(number) => self.wiring(tracee).to_restart.clone_from(&spans),
            _ => {}
        }
        let Some(pages) = self.hold(tracee, Status::Filtered, spans)? else { return Ok(false) };
        let wiring = self.wiring(tracee);
        let are_many = pages > FEW_PAGES.max(wiring.frames / FRAMES_PER_FEW);
        wiring.exit = (new_stack.map(Exit::NewStack))
            .or(is_guess.then_some(Exit::Guessed))
            .or((are_many || !wiring.visited.is_empty()).then_some(Exit::Unwire));
        Ok(true)
    }

    pub(super) fn unwire_after_call(
        &mut self,
        tracee: Tracee,
        registers: &mut Registers,
    ) -> Result<(), Trouble> {
        let task = self.task(tracee);
        let (Some(exit), Some(space), thread) =
            (task.wiring.exit.take(), task.space, task.inner_id)
        else {
            return Ok(());
        };
        task.wiring.moves_offset_of = None;
        match exit {
            Exit::Guessed if registers.result() == -i64::from(libc::EFAULT) => {
                let name = match registers.call_number() {
                    libc::SYS_ioctl => format!("ioctl {:#x}", registers.arguments()[1] as u32),
                    number => look_up(number).map_or("a call", |(name, _)| name).into(),
                };
                return Err(Trouble::Fatal(format!(
                    "rootless mode does not know what memory {name} uses, and the call has failed with EFAULT; {REMEDY}"
                )));
            }
            Exit::Piece if !self.after_piece(tracee, registers.result())? => return Ok(()),
            Exit::Shortened(length) => {
                registers.set_argument(2, length);
                tracee.set_registers(registers)?;
            }
            Exit::NewStack(stack) if registers.result() == 0 => {
                self.wiring(tracee).alternate_stack = stack
            }
            _ => {}
        }
        self.unwire_remote(tracee);
        if std::mem::take(&mut self.wiring(tracee).held) > 0 {
            self.tell(space, SpaceRequest::Unwire { thread, term: Term::Call })?;
        }
        Ok(())
    }

    /// The task has died, or has left its address space by exec.
    pub(super) fn end_wiring(&mut self, tracee: Tracee) {
        self.end_transfer(tracee);
        self.unwire_remote(tracee);
        *self.wiring(tracee) = Wiring::default();
    }

    fn refuse(
        &mut self,
        tracee: Tracee,
        registers: &Registers,
        feature: &str,
    ) -> Result<bool, Trouble> {
        self.note(tracee, &format!("the program asked for {feature}, which rootless mode refuses as a kernel without it would"));
        super::stops::refuse(tracee, &mut registers.clone(), libc::ENOSYS)?;
        self.resume(tracee, 0).map(|()| false)
    }

    fn wiring(&mut self, tracee: Tracee) -> &mut Wiring {
        &mut self.task(tracee).wiring
    }
}

fn can_be_restarted(number: i64) -> bool {
    const SYS_FUTEX_WAIT: i64 = linux_raw_sys::general::__NR_futex_wait as i64;
    matches!(
        number,
        libc::SYS_poll
            | libc::SYS_nanosleep
            | libc::SYS_clock_nanosleep
            | libc::SYS_futex
            | SYS_FUTEX_WAIT
    )
}
