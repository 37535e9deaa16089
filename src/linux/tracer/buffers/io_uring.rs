//! Reads what a program is about to submit to an io_uring, which no filter sees.
//!
//! With `SQPOLL` a thread of the kernel would take submissions with no call at which they could be
//! read. So such a ring is made without one, and looks as if that thread were always asleep.

use std::fs;
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;

use linux_raw_sys::io_uring::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::stops::{REGISTER_RESIZE_RINGS, REGISTER_RING_FDS};
use crate::linux::sys::descriptors::{read_mapped, write_mapped};
use crate::linux::sys::ptrace::Tracee;
use crate::linux::tracer::error::{Result, fatal};
use crate::linux::tracer::link::SpaceRequest;
use crate::linux::tracer::tracees::{Syscall, Tracees};
use crate::machine::address::{Address, PAGE};

/// Later flags may change which entries a call submits.
const KNOWN_FLAGS: u32 = 2 * IORING_SETUP_HYBRID_IOPOLL - 1;
const FIXED_FILE: u8 = 1;
/// What a ring cannot have without its polling thread.
const OF_POLLER: u32 = IORING_SETUP_SQPOLL
    | IORING_SETUP_SQ_AFF
    | IORING_SETUP_IOPOLL
    | IORING_SETUP_HYBRID_IOPOLL
    | IORING_SETUP_SINGLE_ISSUER;
/// With any of these the kernel refuses `SQPOLL`.
const NOT_WITH_POLLER: u32 =
    IORING_SETUP_COOP_TASKRUN | IORING_SETUP_TASKRUN_FLAG | IORING_SETUP_DEFER_TASKRUN;

pub(super) struct Submission {
    pub operation: u8,
    /// `None` for a registered file.
    pub descriptor: Option<u32>,
    /// The operation's own: its advice, or how it opens.
    pub flags: i32,
}

#[derive(Clone, Copy)]
struct Ring {
    inode: u64,
    flags: u32,
    /// Where the head, the tail and the number of entries lie in its first page.
    counters: [usize; 3],
    /// The addresses of that page and of the entries, if the memory is the program's own.
    addresses: Option<[u64; 2]>,
}

#[derive(Default)]
pub(super) struct Rings {
    by_inode: FxHashMap<u64, Ring>,
    /// The rings that a task names by an index, and the descriptors that they had.
    registered: FxHashMap<Tracee, FxHashMap<u32, (u32, Ring)>>,
    /// The tasks whose call stands in for a polling thread.
    polling: FxHashSet<Tracee>,
}

impl Rings {
    /// Handles the entry of `io_uring_setup` or `io_uring_register`.
    pub fn on_entry(&mut self, tracees: &mut Tracees, call: Syscall) -> Result {
        match registration(&call) {
            None => {
                let [_, flags] = tracees.words(call.space, call.arguments[1])?.unwrap_or_default();
                if flags as u32 & (IORING_SETUP_SQPOLL | NOT_WITH_POLLER) == IORING_SETUP_SQPOLL {
                    let plain = flags & !u64::from(OF_POLLER) | u64::from(IORING_SETUP_SUBMIT_ALL);
                    tracees.rewrite_word(&call, Address(call.arguments[1] + 8), plain)?;
                    let note = "the program's io_uring had no SQPOLL thread, so it made a call for each submission";
                    tracees.job_of(call.tracee).note(note.into());
                }
            }
            // Resizing would move a ring that lies in the program's own memory, so it fails, as it
            // did before Linux 6.13.
            Some(REGISTER_RESIZE_RINGS)
                if self.by_inode.values().any(|it| it.addresses.is_some()) =>
            {
                return call.refuse(libc::EINVAL);
            }
            Some(REGISTER_RESIZE_RINGS | REGISTER_RING_FDS) => {}
            Some(_) => {
                tracees.space(call.space).layout.has_registered_buffers = true;
                return tracees.request(call.space, SpaceRequest::MayPin).map(drop);
            }
        }
        tracees.task(call.tracee).stops_at_exit = true;
        Ok(())
    }

    pub fn on_exit(&mut self, tracees: &mut Tracees, call: &Syscall, result: u64) -> Result {
        let Syscall { tracee, space, arguments: [_, parameters, updates, ..], .. } = *call;
        if call.number == libc::SYS_io_uring_setup
            && let Some([_, flags, .., ends, sizes, state, _, entries, _, _, _, _, page]) =
                tracees.words::<15>(space, parameters)?
        {
            let flags = flags as u32;
            let counters = [ends as u32, (ends >> 32) as u32, (sizes >> 32) as u32];
            let addresses = (flags & IORING_SETUP_NO_MMAP != 0).then_some([page, entries]);
            let ring =
                Ring { inode: 0, flags, counters: counters.map(|it| it as usize), addresses };
            if flags & IORING_SETUP_SQPOLL != 0 {
                let (at, asleep) = (state as u32, u64::from(IORING_SQ_NEED_WAKEUP).to_ne_bytes());
                if addresses.is_some() {
                    tracee.write(Address(page + u64::from(at)), &asleep)?;
                } else {
                    let file = tracees.copy_descriptor(tracee, result as u32)?;
                    write_mapped(&file, IORING_OFF_SQ_RING.into(), at as usize, &asleep)?;
                }
            }
            if flags & IORING_SETUP_REGISTERED_FD_ONLY != 0 {
                self.registered.entry(tracee).or_default().insert(result as u32, (0, ring));
            } else if let Some(inode) = inode_of(tracee, result as u32) {
                self.by_inode.insert(inode, Ring { inode, ..ring });
            }
        } else if call.number == libc::SYS_io_uring_enter && self.polling.remove(&tracee) {
            let mut registers = call.registers;
            registers.set_result((call.arguments[1] as u32).into());
            tracee.set_registers(&registers)?;
        } else if registration(call) == Some(REGISTER_RING_FDS) {
            for update in (0..result).map(|index| updates + 16 * index) {
                if let Some([index, descriptor]) = tracees.words(space, update)?
                    && let Some(&ring) = self.named_by(tracee, descriptor as u32)
                {
                    let rings = self.registered.entry(tracee).or_default();
                    rings.insert(index as u32, (descriptor as u32, ring));
                }
            }
        }
        Ok(())
    }

    /// At `io_uring_enter`. Entries that were submitted earlier may be among them.
    pub fn submissions(
        &mut self,
        tracees: &mut Tracees,
        call: &Syscall,
    ) -> Result<Vec<Submission>> {
        let (tracee, number) = (call.tracee, call.arguments[0] as u32);
        self.polling.remove(&tracee);
        let (descriptor, ring) = if call.arguments[3] as u32 & IORING_ENTER_REGISTERED_RING != 0 {
            let found = self.registered.get(&tracee).and_then(|rings| rings.get(&number));
            let Some(&(descriptor, ring)) = found else { return Ok(Vec::new()) };
            let is_open = || inode_of(tracee, descriptor) == Some(ring.inode);
            (descriptor, (ring.addresses.is_some() || is_open()).then_some(ring))
        } else {
            let ring = self.named_by(tracee, number).copied();
            let path = || fs::read_link(format!("/proc/{}/fd/{number}", tracee.0));
            let is_other = || match path() {
                Ok(path) => !path.ends_with("anon_inode:[io_uring]"),
                Err(error) => error.kind() == std::io::ErrorKind::NotFound,
            };
            if ring.is_none() && is_other() {
                return Ok(Vec::new());
            }
            (number, ring)
        };
        let Some(ring) = ring else {
            return fatal(
                "it submits to an io_uring that upager cannot read: one from outside the run, or whose descriptor it has closed or hidden; use --mode rootless, in which it has no io_uring",
            );
        };
        let memory = match ring.addresses {
            Some(addresses) => Memory::Own(addresses),
            None => Memory::Kernels(tracees.copy_descriptor(tracee, descriptor)?),
        };
        let page = memory.read(tracees, call, false, *PAGE as usize, 0..256)?;
        let counter =
            |at: usize| Some(u32::from_ne_bytes(*page.get(at..)?.first_chunk()?) as usize);
        let [Some(head), Some(tail), Some(entries @ 1..)] = ring.counters.map(counter) else {
            return fatal("it has unmapped the memory of an io_uring that it still uses");
        };
        if ring.flags & IORING_SETUP_SQPOLL != 0 {
            let mut arguments = call.arguments;
            arguments[1] = (tail as u32).wrapping_sub(head as u32).into();
            tracees.rewrite(*call, call.number, arguments)?;
            self.polling.insert(tracee);
        }
        let size = if ring.flags & IORING_SETUP_SQE128 != 0 { 128 } else { 64 };
        let is_in_order =
            ring.flags & (IORING_SETUP_NO_SQARRAY | !KNOWN_FLAGS) == IORING_SETUP_NO_SQARRAY;
        let (first, last) = (head % entries, tail % entries);
        let due = if is_in_order && first < last { first..last } else { 0..entries };
        let bytes =
            memory.read(tracees, call, true, entries * size, due.start * size..due.end * size)?;
        let word =
            |entry: &[u8], at: usize| u32::from_ne_bytes([0, 1, 2, 3].map(|it| entry[at + it]));
        let submissions = bytes.chunks_exact(size).map(|entry| Submission {
            operation: entry[0],
            descriptor: (entry[1] & FIXED_FILE == 0).then(|| word(entry, 4)),
            flags: word(entry, 28) as i32,
        });
        Ok(submissions.collect())
    }

    pub fn forget(&mut self, tracee: Tracee) {
        self.registered.remove(&tracee);
        self.polling.remove(&tracee);
    }

    fn named_by(&self, tracee: Tracee, descriptor: u32) -> Option<&Ring> {
        self.by_inode.get(&inode_of(tracee, descriptor)?)
    }
}

enum Memory {
    /// The kernel's memory. It is mapped anew for each read, since a lasting mapping would keep the
    /// ring's files open.
    Kernels(OwnedFd),
    Own([u64; 2]),
}

impl Memory {
    /// Part of the entries or of the first page, which have this `length`.
    fn read(
        &self,
        tracees: &mut Tracees,
        call: &Syscall,
        of_entries: bool,
        length: usize,
        part: Range<usize>,
    ) -> Result<Vec<u8>> {
        const MOST_AT_ONCE: usize = 64 << 10;
        match self {
            Self::Kernels(file) => {
                let offset = if of_entries { IORING_OFF_SQES } else { IORING_OFF_SQ_RING };
                Ok(read_mapped(file, offset.into(), length, part)?)
            }
            Self::Own(addresses) => {
                let start = Address(addresses[usize::from(of_entries)]);
                let read = |at| {
                    tracees.read(call.space, start + at as u64, MOST_AT_ONCE.min(part.end - at))
                };
                Ok(part
                    .clone()
                    .step_by(MOST_AT_ONCE)
                    .map(read)
                    .collect::<Result<Vec<_>>>()?
                    .concat())
            }
        }
    }
}

/// The operation, if the call is `io_uring_register`.
fn registration(call: &Syscall) -> Option<i32> {
    (call.number == libc::SYS_io_uring_register).then_some(call.arguments[1] as i32 & i32::MAX)
}

/// The inode identifies a ring, since each has its own.
fn inode_of(tracee: Tracee, descriptor: u32) -> Option<u64> {
    fs::metadata(format!("/proc/{}/fd/{descriptor}", tracee.0)).ok().map(|file| file.ino())
}
