//! What happens at the entry and the exit of a call that stops the program.

use super::calls::LayoutCall;
use super::link::{Link, Reply, SpaceId, SpaceRequest, Term};
use super::{Call, Tracer, Trouble};
use crate::address::{Address, PAGE, Span};
use crate::page::Access;
use crate::sys::ptrace::{Status, Tracee};
use crate::sys::x86_64::Registers;
use crate::sys::{procfs, seccomp};

const RSEQ_UNREGISTER: u64 = 1;

pub(super) const NOT_64_BIT: &str = "it runs 32-bit code, and upager follows only 64-bit programs";
const WOULD_PIN: &str =
    "it uses O_DIRECT, whose buffers cannot be paged safely before Linux 6.8; use a newer kernel";

impl<L: Link> Tracer<L> {
    pub(super) fn on_call_entry(&mut self, tracee: Tracee) -> Result<(), Trouble> {
        let Some(space) = self.task(tracee).space else { return self.resume(tracee, 0) };
        let mut registers = tracee.registers()?;
        if tracee.event_message()? == seccomp::FOREIGN {
            return Err(Trouble::Fatal(NOT_64_BIT.into()));
        }
        if self.is_rootless() && !self.wire_for_call(tracee, space, &registers)? {
            return Ok(());
        }
        let (number, arguments) = (registers.call_number(), registers.arguments());
        let [first, second, third, ..] = arguments;
        match number {
            libc::SYS_set_robust_list => self.task(tracee).robust_list = Some(Address(first)),
            _ if !self.stops.iter().any(|&(it, when)| it == number && when.holds(arguments)) => {}
            libc::SYS_clone | libc::SYS_clone3 | libc::SYS_fork | libc::SYS_vfork => return self.before_clone(tracee, space, &registers),
            libc::SYS_set_tid_address => self.task(tracee).tid_word = Address(first),
            libc::SYS_rseq => {
                let area = (third & RSEQ_UNREGISTER == 0).then(|| Span::covering(Address(first), second.min(PAGE)));
                self.task(tracee).call = Some(Call::Rseq(area));
            }
            libc::SYS_mlock | libc::SYS_mlock2 => self.space(space).layout.has_ever_locked = true,
            libc::SYS_ptrace => self.note(tracee, "the program tried to trace a process, which fails because upager traces it already"),
            // As on kernels that lack them. Callers fall back to the plain calls.
            libc::SYS_process_madvise => refuse(tracee, &mut registers, libc::EINVAL)?,
            libc::SYS_openat2 | libc::SYS_io_uring_setup => refuse(tracee, &mut registers, libc::ENOSYS)?,
            libc::SYS_fcntl if third as i32 & libc::O_DIRECT == 0 => {}
            libc::SYS_fcntl | libc::SYS_open | libc::SYS_openat | libc::SYS_open_by_handle_at => return Err(Trouble::Fatal(WOULD_PIN.into())),
            _ => return self.before_layout_call(tracee, space, registers),
        }
        self.resume(tracee, 0)
    }

    fn before_layout_call(
        &mut self,
        tracee: Tracee,
        space: SpaceId,
        mut registers: Registers,
    ) -> Result<(), Trouble> {
        let passed = registers.arguments();
        let mut arguments = passed;
        let Some(mut call) = LayoutCall::decode(registers.call_number(), &mut arguments) else {
            return self.resume(tracee, 0);
        };
        // The kernel refuses these before it changes anything.
        let is_malformed = !passed[0].is_multiple_of(PAGE)
            || passed[0].checked_add(passed[1]).and_then(|end| end.checked_add(PAGE - 1)).is_none();
        if is_malformed && matches!(call, LayoutCall::Advise(..) | LayoutCall::Unmap(_)) {
            return self.resume(tracee, 0);
        }
        if !self.take_turn(tracee, space) {
            return Ok(());
        }
        let (layout, annex) = (self.space(space).layout, self.space(space).annex.span());
        // The kernel does not move the break below the heap.
        let destroyed =
            if matches!(call, LayoutCall::Break(_)) { [None; 2] } else { call.destroys(&layout) };
        if destroyed.into_iter().flatten().any(|span| span.overlaps(annex) && span.end.0 <= 1 << 56)
        {
            return Err(Trouble::Fatal(format!(
                "it unmaps or overwrites the pages at {:?}, which upager's agent lives in",
                annex.start
            )));
        }
        if let Some(span) = call.freezes(&layout) {
            let thread = self.task(tracee).inner_id;
            self.tell(space, SpaceRequest::Freeze { span, thread })?;
        }
        if let LayoutCall::Remap { from, is_abandoned, .. } = &mut call
            && layout.has_ever_locked
            && is_locked_and_paged(tracee, *from)?
        {
            // The kernel fills what a locked mapping grows by, and would refuse our copy meanwhile.
            self.tell(space, SpaceRequest::Abandon(*from))?;
            *is_abandoned = true;
        }
        if let LayoutCall::Map { flags, .. } = call {
            self.space(space).layout.has_ever_locked |= flags & libc::MAP_LOCKED != 0;
        }
        if arguments != passed {
            registers.set_arguments(arguments);
            tracee.set_registers(&registers)?;
        }
        self.task(tracee).call = Some(Call::Layout(call, passed));
        self.resume(tracee, 0)
    }

    pub(super) fn on_call_exit(&mut self, tracee: Tracee) -> Result<(), Trouble> {
        let mut registers = tracee.registers()?;
        self.unwire_after_call(tracee, &mut registers)?;
        let task = self.task(tracee);
        let (Some(call), Some(space), thread) = (task.call.take(), task.space, task.inner_id)
        else {
            return self.resume(tracee, 0);
        };
        match call {
            Call::Layout(call, passed) => {
                self.after_layout_call(tracee, space, call, registers.result())?;
                if registers.arguments() != passed {
                    registers.set_arguments(passed);
                    tracee.set_registers(&registers)?;
                }
            }
            Call::Clone(_) => self.after_clone(tracee, space)?,
            Call::Rseq(area) if registers.result() == 0 => {
                self.task(tracee).rseq_area = area;
                self.task(tracee).rseq_address = area.map(|_| Address(registers.arguments()[0]));
                if let Some(area) = area {
                    if !self.wire(tracee, Status::Call, vec![(area, Access::Write)], Term::Rseq)? {
                        self.task(tracee).call = Some(call);
                        return Ok(());
                    }
                } else {
                    self.tell(space, SpaceRequest::Unwire { thread, term: Term::Rseq })?;
                }
            }
            Call::Rseq(_) => {}
            Call::Restarted(restart) => {
                self.task(tracee).call = restart.after_stop(&registers).map(Call::Restarted)
            }
        }
        self.resume(tracee, 0)
    }

    pub(super) fn after_layout_call(
        &mut self,
        tracee: Tracee,
        space: SpaceId,
        call: LayoutCall,
        result: i64,
    ) -> Result<(), Trouble> {
        let state = self.space(space);
        let changes = call.changes(result, &mut state.layout, state.agent.unwrap_or(tracee).0)?;
        tracing::debug!("{}: {call:?}: {changes:?}", tracee.0);
        if self.is_rootless() {
            self.thaw_and_rewire(tracee, space, changes)?;
        } else {
            self.tell(space, SpaceRequest::Thaw(changes))?;
        }
        self.end_turn(tracee, space);
        Ok(())
    }

    /// Returns false if the task must stay stopped until another has finished with the layout.
    pub(super) fn take_turn(&mut self, tracee: Tracee, space: SpaceId) -> bool {
        let space = self.space(space);
        let is_free = *space.changer.get_or_insert(tracee) == tracee;
        if !is_free {
            space.queue.push_back(tracee);
        }
        is_free
    }

    pub(super) fn end_turn(&mut self, tracee: Tracee, space: SpaceId) {
        let space = self.space(space);
        if space.changer == Some(tracee) {
            space.changer = space.queue.pop_front();
            let next = space.changer.map(|next| (next, Status::Filtered));
            let mut due = std::mem::take(&mut space.parked);
            due.extend(next);
            self.backlog.append(&mut due);
        }
    }

    /// Returns false if the pages cannot be wired yet. The task then stays in `stop`, which is
    /// dealt with again later.
    pub(super) fn wire(
        &mut self,
        tracee: Tracee,
        stop: Status,
        spans: Vec<(Span, Access)>,
        term: Term,
    ) -> Result<bool, Trouble> {
        let task = self.task(tracee);
        let (Some(space), thread, false) = (task.space, task.inner_id, spans.is_empty()) else {
            return Ok(true);
        };
        let is_wired =
            !matches!(self.tell(space, SpaceRequest::Wire { spans, thread, term })?, Reply::Later);
        if !is_wired {
            self.space(space).parked.push_back((tracee, stop));
        }
        Ok(is_wired)
    }
}

pub(super) fn refuse(tracee: Tracee, registers: &mut Registers, errno: i32) -> nix::Result<()> {
    registers.skip_call(-i64::from(errno));
    tracee.set_registers(registers)
}

fn is_locked_and_paged(tracee: Tracee, span: Span) -> std::io::Result<bool> {
    let mappings = procfs::mappings_with_flags(tracee.0)?;
    Ok(mappings.iter().any(|mapping| {
        mapping.span.intersection(span) == span && mapping.has_flag("lo") && mapping.has_flag("um")
    }))
}
