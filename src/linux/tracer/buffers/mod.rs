//! Pages that the kernel uses in a way that a userfaultfd does not cover.
//!
//! `UFFDIO_MOVE` refuses a pinned page, but not one that is held by a plain reference: evicted, it
//! would miss what the kernel then writes. And a few calls fault where they cannot wait. So such
//! pages are wired. A filter cannot tell one descriptor from another, so a job that gets one whose
//! reads hold their buffers is stopped at every call from then on.

mod descriptors;
mod io_uring;
mod stops;

use descriptors::{Descriptors, Kind};
use io_uring::{Rings, Submission};
use linux_raw_sys::io_uring::io_uring_op::*;
use nix::fcntl::{FcntlArg, fcntl};
use stops::Kernel;

use super::access::{Mode, Permit};
use super::error::{Result, fatal};
use super::layout::ADVICE_THAT_MATTERS;
use super::link::{SpaceRequest, WireKind};
use super::restarts::Restarts;
use super::touched::{self, Form, LONGEST_TRANSFER};
use super::tracees::{Spans, Syscall, Tracees};
use crate::linux::sys::arch::calls;
use crate::linux::sys::procfs;
use crate::linux::sys::ptrace::Tracee;
use crate::linux::sys::seccomp::When;
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::space::NO_THREAD;
use crate::model::page::Access;

const SYNCHRONOUSLY: &str = "whose buffers upager can keep in place only for a call that waits; \
    have the program use read(2), or use --mode rootless, in which it falls back to that";

pub(super) struct Buffers {
    kernel: Kernel,
    stops: Vec<(i64, When)>,
    descriptors: Descriptors,
    rings: Rings,
}

impl Buffers {
    pub fn new(permit: Permit) -> Self {
        let kernel =
            Kernel::find(permit.mode == Mode::Full, permit.features.can_move(), permit.include);
        let descriptors = Descriptors::new(kernel);
        let stops = stops::all(kernel, descriptors.may_be_sent());
        Self { kernel, stops, descriptors, rings: Rings::default() }
    }

    pub fn stops(&self) -> &[(i64, When)] {
        &self.stops
    }

    pub fn on_entry(
        &mut self,
        tracees: &mut Tracees,
        restarts: &mut Restarts,
        call: Syscall,
    ) -> Result {
        let Syscall { tracee, space, arguments: [first, second, third, fourth, ..], .. } = call;
        let is_listed = call.is_in(&self.stops);
        if is_listed && (Form::of(&call).is_some() || call.number == libc::SYS_lseek) {
            self.inspect(tracees, restarts, tracee, first as u32)?;
        }
        if tracees.job_of(tracee).stops_at_all_calls {
            self.before_transfer(tracees, &call)?;
        }
        match call.number {
            _ if !is_listed || Form::of(&call).is_some() => {}
            libc::SYS_lseek => {}
            libc::SYS_futex => wire_what_is_written(tracees, &call)?,
            libc::SYS_process_vm_writev => touched::wire_remote(tracees, &call, Access::Write)?,
            libc::SYS_vmsplice => wire_spliced_pages(tracees, &call)?,
            libc::SYS_setsockopt if second as i32 == libc::SOL_XDP => {
                if let Some([start, length]) = tracees.words(space, fourth)? {
                    let umem = (Span::covering(Address(start), length), Access::Write);
                    wire_until_unmapped(tracees, &call, vec![umem])?;
                }
            }
            libc::SYS_ioctl => return fatal(stops::PINS_UNSEEN),
            libc::SYS_socket if first as i32 == libc::AF_RDS => return fatal(stops::PINS_UNSEEN),
            libc::SYS_io_uring_setup if !self.kernel.can_move => {
                let note = "the program asked for io_uring, which upager refuses before Linux 6.8, and with --include shared";
                tracees.job_of(tracee).note(note.into());
                call.refuse(libc::ENOSYS)?
            }
            libc::SYS_io_uring_setup | libc::SYS_io_uring_register => {
                self.rings.on_entry(tracees, call)?
            }
            libc::SYS_io_uring_enter => {
                for submission in self.rings.submissions(tracees, &call)? {
                    self.before_submission(tracees, restarts, tracee, submission)?;
                }
            }
            libc::SYS_openat2 => {
                let flags = tracees.words(space, third)?.map_or(0, |[flags]| flags);
                let as_openat = Syscall { number: libc::SYS_openat, arguments: [flags; 6], ..call };
                tracees.task(tracee).stops_at_exit |= as_openat.is_in(&self.stops);
            }
            // The call gives the task a descriptor or changes one, so its result must be seen.
            _ => tracees.task(tracee).stops_at_exit = true,
        }
        Ok(())
    }

    pub fn on_exit(
        &mut self,
        tracees: &mut Tracees,
        restarts: &mut Restarts,
        call: Syscall,
    ) -> Result {
        let Some(result) = call.value().filter(|_| call.is_in(&self.stops)) else { return Ok(()) };
        let [first, second, ..] = call.arguments;
        let descriptors = match call.number {
            calls::SYS_open
            | libc::SYS_openat
            | libc::SYS_openat2
            | libc::SYS_open_by_handle_at
            | libc::SYS_pidfd_getfd
            | libc::SYS_socket => vec![result as u32],
            libc::SYS_fcntl | libc::SYS_setsockopt => vec![first as u32],
            libc::SYS_recvmsg => descriptors::received(tracees, call.space, second, 1)?,
            libc::SYS_recvmmsg => descriptors::received(tracees, call.space, second, result)?,
            _ => return self.rings.on_exit(tracees, &call, result),
        };
        descriptors.into_iter().try_for_each(|it| self.inspect(tracees, restarts, call.tracee, it))
    }

    /// The descriptors that a job's first process starts with.
    pub fn inspect_inherited(
        &mut self,
        tracees: &mut Tracees,
        restarts: &mut Restarts,
        tracee: Tracee,
    ) -> Result {
        let mut descriptors = Vec::from_iter(procfs::numbers_in(tracee.0, "fd")).into_iter();
        descriptors.try_for_each(|it| self.inspect(tracees, restarts, tracee, it))
    }

    pub fn forget(&mut self, tracee: Tracee) {
        self.rings.forget(tracee);
    }

    fn inspect(
        &mut self,
        tracees: &mut Tracees,
        restarts: &mut Restarts,
        tracee: Tracee,
        descriptor: u32,
    ) -> Result {
        match self.descriptors.kind(tracees, tracee, descriptor)? {
            Kind::Plain => {}
            Kind::Memory(_) => restarts.stop_at_all_calls(tracees, tracee, "/proc/pid/mem"),
            Kind::HoldsBuffers(what) => restarts.stop_at_all_calls(tracees, tracee, &what),
            Kind::Unsafe(reason) => return fatal(reason),
        }
        Ok(())
    }

    /// What the kernel only reads needs no wire: the page that it holds keeps its bytes.
    fn before_transfer(&mut self, tracees: &mut Tracees, call: &Syscall) -> Result {
        let Syscall { tracee, arguments: [descriptor, count, list, offset, ..], .. } = *call;
        let form = Form::of(call);
        if call.number == libc::SYS_io_submit {
            return self.before_aio(tracees, call, list, count);
        }
        let receives = [libc::SYS_recvfrom, libc::SYS_recvmsg, libc::SYS_recvmmsg];
        if form.is_none() && !receives.contains(&call.number) {
            return Ok(());
        }
        match (self.descriptors.kind(tracees, tracee, descriptor as u32)?, form) {
            (Kind::HoldsBuffers(_), _) => wire_what_is_written(tracees, call),
            (Kind::Memory(process), Some(form)) => {
                let position =
                    || procfs::descriptor(tracee.0, descriptor as u32).map(|it| it.position);
                let start = Address(if form.has_offset { offset } else { position()? });
                let lengths = form.buffers(tracees, call)?.into_iter().map(|(_, length)| length);
                let length = lengths.fold(0, u64::saturating_add).min(LONGEST_TRANSFER);
                let access =
                    if form.access == Access::Write { Access::Read } else { Access::Write };
                tracees.wire_in_process(
                    call,
                    process,
                    &vec![(Span::covering(start, length), access)],
                )
            }
            _ => Ok(()),
        }
    }

    fn before_aio(
        &mut self,
        tracees: &mut Tracees,
        call: &Syscall,
        list: u64,
        count: u64,
    ) -> Result {
        const READS: [u16; 2] = [0, 7];
        for pointer in (0..count.min(1 << 16)).map(|index| list.wrapping_add(8 * index)) {
            let Some([request]) = tracees.words(call.space, pointer)? else { break };
            let Some([_, _, word]) = tracees.words(call.space, request)? else { break };
            if READS.contains(&(word as u16))
                && let Kind::HoldsBuffers(what) =
                    self.descriptors.kind(tracees, call.tracee, (word >> 32) as u32)?
            {
                return fatal(format!("it uses AIO on {what}, {SYNCHRONOUSLY}"));
            }
        }
        Ok(())
    }

    fn before_submission(
        &mut self,
        tracees: &mut Tracees,
        restarts: &mut Restarts,
        tracee: Tracee,
        Submission { operation, descriptor, flags }: Submission,
    ) -> Result {
        let is = |operations: &[_]| operations.iter().any(|&it| it as u8 == operation);
        if is(&[IORING_OP_MADVISE]) && ADVICE_THAT_MATTERS.contains(&flags) {
            return fatal(
                "it discards or marks pages through io_uring, which upager cannot follow; have the program call madvise(2), or use --mode rootless, in which it has no io_uring",
            );
        }
        let may_hold = !self.kernel.pins_for_files || flags & libc::O_DIRECT != 0;
        if (is(&[IORING_OP_OPENAT2]) || is(&[IORING_OP_OPENAT]) && may_hold)
            && self.descriptors.may_be_opened()
        {
            restarts.stop_at_all_calls(tracees, tracee, "io_uring to open files");
        }
        let reads = [IORING_OP_READ, IORING_OP_READV, IORING_OP_RECV, IORING_OP_RECVMSG];
        if is(&reads) && tracees.job_of(tracee).stops_at_all_calls {
            let unknown = || Ok(Kind::HoldsBuffers("a registered file".into()));
            let kind = descriptor.map(|it| self.descriptors.kind(tracees, tracee, it));
            if let Kind::HoldsBuffers(what) = kind.unwrap_or_else(unknown)? {
                return fatal(format!("it uses io_uring on {what}, {SYNCHRONOUSLY}"));
            }
        }
        Ok(())
    }
}

fn wire_what_is_written(tracees: &mut Tracees, call: &Syscall) -> Result {
    let mut spans = touched::of_call(tracees, call)?;
    spans.retain(|&(_, access)| access == Access::Write);
    tracees.wire_for_call(call, call.space, spans)
}

fn wire_until_unmapped(tracees: &mut Tracees, call: &Syscall, spans: Spans) -> Result {
    let wire = SpaceRequest::Wire { spans, thread: NO_THREAD, kind: WireKind::Call };
    tracees.request_wires(call.space, (call.tracee, call.stop), wire).map(drop)
}

/// Wires the pages of a `vmsplice` for good. Whoever reads the pipe must see what the program
/// writes to them meanwhile, and since they can be spliced onward, there is no way to learn when
/// the pipe lets go.
fn wire_spliced_pages(tracees: &mut Tracees, call: &Syscall) -> Result {
    const SLOTS_IF_UNKNOWN: usize = 1 << 16;
    let pipe = tracees.copy_descriptor(call.tracee, call.arguments[0] as u32).ok();
    let ask = |question| fcntl(pipe.as_ref()?, question).ok();
    if ask(FcntlArg::F_GETFL).is_some_and(|flags| flags & libc::O_ACCMODE == libc::O_RDONLY) {
        return Ok(());
    }
    let slots =
        ask(FcntlArg::F_GETPIPE_SZ).map_or(SLOTS_IF_UNKNOWN, |it| it as usize / *PAGE as usize);
    let buffers = touched::vectors(tracees, call, 1)?.into_iter();
    let pages =
        buffers.flat_map(|(start, length)| Span::covering(Address(start), length).pages(*PAGE));
    let spliced = &tracees.space(call.space).layout.spliced;
    let new = Vec::from_iter(pages.take(slots).filter(|page| !spliced.contains(page)));
    if !new.is_empty() {
        let runs = Span::runs(new.iter().map(|&page| Span::covering(page, *PAGE)));
        wire_until_unmapped(
            tracees,
            call,
            runs.into_iter().map(|it| (it, Access::Read)).collect(),
        )?;
        tracees.space(call.space).layout.spliced.extend(new);
        let note =
            "the pages that the program gave to vmsplice stayed wired until it unmapped them";
        tracees.job_of(call.tracee).note(note.into());
    }
    Ok(())
}
