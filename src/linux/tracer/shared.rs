//! `--include shared`: hands the pager the file behind each piece of the job's own shared memory.
//!
//! Shared anonymous memory has a file that only root may open, so a memfd is mapped in its place.
//! A userfaultfd does not take a System V mapping, so the segment's file is mapped over it, and the
//! segment is attached elsewhere for as long, to keep its count of users.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use libc::{MAP_ANONYMOUS, MAP_FIXED, MAP_HUGETLB, MAP_LOCKED, MAP_SHARED};
use nix::sys::memfd::{MFdFlags, memfd_create};
use rustc_hash::FxHashMap;

use super::error::{Result, fatal};
use super::install::{self, Injector};
use super::layout::advised_part;
use super::link::{Reply, Request, SharedMapping, SpaceRequest};
use super::tracees::{Syscall, Tracees};
use crate::linux::sys::seccomp::When::{self, *};
use crate::linux::sys::{procfs, spawn};
use crate::machine::Change;
use crate::machine::address::{Address, PAGE, Span};
use crate::model::page::Job;

pub(super) const STOPS: &[(i64, When)] = &[
    (libc::SYS_mmap, ArgumentHasAny(3, MAP_SHARED)),
    (libc::SYS_memfd_create, Always),
    (libc::SYS_shmget, Always),
    (libc::SYS_shmat, Always),
    (libc::SYS_shmdt, Always),
    (libc::SYS_madvise, ArgumentIs(2, &[libc::MADV_REMOVE])),
    (libc::SYS_process_madvise, ArgumentIs(3, &[libc::MADV_REMOVE])),
    (libc::SYS_remap_file_pages, Always),
];

const LEAVE_OUT: &str = "leave out --include shared";
const NEVER_WRITABLE: &str = "it is mapped so that it can never be written";

#[derive(PartialEq, Eq, Hash)]
enum Made {
    /// A memfd, known by its inode.
    Memfd(u64),
    /// A System V segment, known by its namespace and its id.
    Segment(PathBuf, u64),
}

#[derive(Default)]
pub(super) struct SharedMemory {
    /// What each job has made, and the number by which the pager knows it.
    made: FxHashMap<Job, FxHashMap<Made, u64>>,
    objects: u64,
}

impl SharedMemory {
    /// Returns the call that goes ahead.
    pub fn on_entry(&mut self, tracees: &mut Tracees, mut call: Syscall) -> Result<Syscall> {
        match call.number {
            _ if !call.is_in(STOPS) => return Ok(call),
            libc::SYS_process_madvise => return call.refuse(libc::EINVAL).map(|()| call),
            libc::SYS_remap_file_pages => {
                return fatal(format!(
                    "it calls remap_file_pages, which upager cannot follow; {LEAVE_OUT}"
                ));
            }
            libc::SYS_memfd_create | libc::SYS_shmget => {}
            _ => tracees.lock_layout(&call)?,
        }
        tracees.task(call.tracee).stops_at_exit = true;
        let segments = &tracees.space(call.space).layout.segments;
        if call.number == libc::SYS_shmdt
            && let Some(&(span, _)) = segments.iter().find(|it| it.0.start.0 == call.arguments[0])
        {
            let mut arguments = call.arguments;
            arguments[1] = span.len();
            tracees.rewrite(call, libc::SYS_munmap, arguments)?;
            (call.number, call.arguments) = (libc::SYS_munmap, arguments);
        }
        Ok(call)
    }

    /// `changes` are those that the pager has just been told of.
    pub fn on_exit(&mut self, tracees: &mut Tracees, call: Syscall, changes: &[Change]) -> Result {
        changes.iter().try_for_each(|&change| detach(tracees, &call, change))?;
        if !call.is_in(STOPS) {
            return Ok(());
        }
        let ([first, _, flags, ..], job) = (call.arguments, tracees.task(call.tracee).job);
        match (call.number, call.value()) {
            (libc::SYS_madvise, _) => remove(tracees, &call)?,
            (libc::SYS_memfd_create, Some(number)) => {
                let file = tracees.copy_descriptor(call.tracee, number as u32).map(File::from);
                if let Ok(file) = file {
                    self.note_made(job, Made::Memfd(file.metadata()?.ino()));
                }
            }
            (libc::SYS_shmget, Some(id))
                if first as i32 == libc::IPC_PRIVATE || flags as i32 & libc::IPC_CREAT != 0 =>
            {
                self.note_made(job, segment(&call, id))
            }
            (libc::SYS_mmap, Some(start)) if call.arguments[3] as i32 & MAP_ANONYMOUS != 0 => {
                self.map_anonymous(tracees, &call, Address(start))?
            }
            (libc::SYS_mmap, Some(start)) => self.map_memfd(tracees, &call, Address(start))?,
            (libc::SYS_shmat, Some(start)) => self.attach(tracees, &call, Address(start))?,
            _ => {}
        }
        tracees.unlock_layout(call.tracee, call.space);
        Ok(())
    }

    pub fn forget(&mut self, job: Job) {
        self.made.remove(&job);
    }

    fn note_made(&mut self, job: Job, made: Made) {
        self.objects += 1;
        self.made.entry(job).or_default().entry(made).or_insert(self.objects);
    }

    fn find(&self, tracees: &mut Tracees, call: &Syscall, made: &Made) -> Option<u64> {
        self.made.get(&tracees.task(call.tracee).job)?.get(made).copied()
    }

    fn map_anonymous(&mut self, tracees: &mut Tracees, call: &Syscall, start: Address) -> Result {
        let [_, length, protection, flags, ..] = call.arguments;
        if let Some(reason) = hindrance(tracees, call, flags as i32) {
            return leave(tracees, call, "shared anonymous memory", reason);
        }
        let span = Span::covering(start, length);
        let file = File::from(memfd_create("upager-shared", MFdFlags::MFD_CLOEXEC)?);
        match file.set_len(span.len()) {
            Err(error) if error.kind() == ErrorKind::FileTooLarge => {
                let reason = "it needs a file of its size; raise `ulimit -f`";
                return leave(tracees, call, "shared anonymous memory", reason);
            }
            sized => sized?,
        }
        let mut injector = Injector::after_call(call.tracee, &mut tracees.pending)?;
        install::map_file(&mut injector, &file, over(span, protection))?;
        injector.finish()?;
        self.objects += 1;
        let mapping = SharedMapping { span, object: self.objects, offset: 0, is_exclusive: true };
        hand_over(tracees, call, mapping, file, "shared anonymous memory")
    }

    fn map_memfd(&mut self, tracees: &mut Tracees, call: &Syscall, start: Address) -> Result {
        let [_, length, _, flags, number, offset] = call.arguments;
        let path = fs::read_link(format!("/proc/{}/fd/{}", call.tracee.0, number as u32));
        let path = path.unwrap_or_default().to_string_lossy().replace(" (deleted)", "");
        if path.starts_with("/dev/shm/") {
            return leave(tracees, call, "the files in /dev/shm", "any process may map them");
        } else if path == "/dev/zero" {
            return self.map_anonymous(tracees, call, start);
        } else if !path.starts_with("/memfd:") {
            return Ok(());
        }
        let file = File::from(tracees.copy_descriptor(call.tracee, number as u32)?);
        let Some(object) = self.find(tracees, call, &Made::Memfd(file.metadata()?.ino())) else {
            return leave(tracees, call, &path[1..], "it comes from outside the run");
        };
        let huge = if is_tmpfs(&file) { 0 } else { MAP_HUGETLB };
        if let Some(reason) = hindrance(tracees, call, flags as i32 | huge) {
            return leave(tracees, call, &path[1..], reason);
        }
        let span = Span::covering(start, length);
        let mapping = SharedMapping { span, object, offset, is_exclusive: false };
        hand_over(tracees, call, mapping, file, &path[1..])
    }

    fn attach(&mut self, tracees: &mut Tracees, call: &Syscall, start: Address) -> Result {
        let [id, _, flags, ..] = call.arguments;
        let (id, flags, name) = (u64::from(id as u32), flags as i32, "a System V segment");
        let Some(object) = self.find(tracees, call, &segment(call, id)) else {
            return leave(tracees, call, name, "it comes from outside the run");
        };
        if let Some(reason) = hindrance(tracees, call, 0) {
            return leave(tracees, call, name, reason);
        }
        // A userfaultfd takes only a mapping that may be made writable.
        if flags & libc::SHM_RDONLY != 0 {
            return leave(tracees, call, name, NEVER_WRITABLE);
        }
        let mappings = procfs::mappings(call.tracee.0)?;
        let Some(span) = mappings.iter().map(|it| it.span).find(|it| it.start == start) else {
            return Ok(());
        };
        let path = format!("/proc/{}/map_files/{:x}-{:x}", call.tracee.0, start.0, span.end.0);
        let file = match File::options().read(true).write(true).open(path) {
            Ok(file) if is_tmpfs(&file) => file,
            Ok(_) => return leave(tracees, call, name, "it has huge pages"),
            Err(_) => return leave(tracees, call, name, "only root may open its file"),
        };
        let executable = if flags & libc::SHM_EXEC != 0 { libc::PROT_EXEC } else { 0 };
        let protection = libc::PROT_READ | libc::PROT_WRITE | executable;
        let mut injector = Injector::after_call(call.tracee, &mut tracees.pending)?;
        let elsewhere =
            injector.call("shmat", libc::SYS_shmat, &[id, 0, libc::SHM_RDONLY as u64])?;
        install::map_file(&mut injector, &file, over(span, protection as u64))?;
        injector.finish()?;
        tracees.space(call.space).layout.segments.push((span, Address(elsewhere)));
        let mapping = SharedMapping { span, object, offset: 0, is_exclusive: false };
        hand_over(tracees, call, mapping, file, name)
    }
}

fn segment(call: &Syscall, id: u64) -> Made {
    Made::Segment(fs::read_link(format!("/proc/{}/ns/ipc", call.tracee.0)).unwrap_or_default(), id)
}

fn is_tmpfs(file: &File) -> bool {
    use nix::sys::statfs::{TMPFS_MAGIC, fstatfs};
    fstatfs(file).is_ok_and(|system| system.filesystem_type() == TMPFS_MAGIC)
}

/// The arguments of `mmap` that put a file in the place of `span`.
fn over(span: Span, protection: u64) -> [u64; 6] {
    [span.start.0, span.len(), protection, (MAP_SHARED | MAP_FIXED) as u64, 0, 0]
}

/// Why a mapping with these flags cannot be paged.
fn hindrance(tracees: &mut Tracees, call: &Syscall, flags: i32) -> Option<&'static str> {
    if flags & MAP_HUGETLB != 0 {
        Some("it has huge pages")
    } else if flags & MAP_LOCKED != 0 || tracees.space(call.space).layout.locks_future {
        Some("it is locked")
    } else {
        // Shared memory may use only half of upager's descriptors, so that there are enough for
        // processes. A new descriptor has the lowest free number.
        match procfs::open_memory(call.tracee.0) {
            Ok(file) if (file.as_raw_fd() as u64) < spawn::raise_descriptor_limit().1 / 2 => None,
            Err(error) if error.raw_os_error() != Some(libc::EMFILE) => {
                Some("its process is not dumpable")
            }
            _ => Some("upager needs a descriptor for each piece of it; raise `ulimit -n`"),
        }
    }
}

fn leave(tracees: &mut Tracees, call: &Syscall, name: &str, reason: &str) -> Result {
    tracees.job_of(call.tracee).note(format!("{name} stayed unpaged: {reason}"));
    Ok(())
}

fn hand_over(
    tracees: &mut Tracees,
    call: &Syscall,
    mapping: SharedMapping,
    file: File,
    name: &str,
) -> Result {
    let request = Request::In(call.space, SpaceRequest::MapShared(mapping));
    if let Reply::Refused = tracees.link.call(request, vec![file.into()])? {
        return leave(tracees, call, name, NEVER_WRITABLE);
    }
    if !mapping.is_exclusive && mapping.span.len() > *PAGE {
        let note = "evicted pages of memfds and System V segments were unmapped but not freed, since a descriptor or an id may still reach them";
        tracees.job_of(call.tracee).note(note.into());
    }
    Ok(())
}

fn remove(tracees: &mut Tracees, call: &Syscall) -> Result {
    let span = Span::covering(Address(call.arguments[0]), call.arguments[1]);
    // `ENOMEM` only says that the range has holes. The advice was still applied to all that is
    // mapped.
    let span = match -call.registers.result() as i32 {
        0 | libc::ENOMEM => span,
        _ if span.start.0 != call.arguments[0] => return Ok(()),
        _ => advised_part(call.tracee.0, span, libc::MADV_REMOVE)?,
    };
    tracees.request(call.space, SpaceRequest::Thaw(vec![Change::Removed(span)])).map(drop)
}

/// Lets go of the segments that the change has unmapped.
fn detach(tracees: &mut Tracees, call: &Syscall, change: Change) -> Result {
    let (moved, gone) = match change {
        Change::Mapped { span, .. } | Change::Unmapped(span) => (Span::default(), span),
        Change::Moved { from, to, .. } => (from, to),
        _ => return Ok(()),
    };
    let segments = &mut tracees.space(call.space).layout.segments;
    let hit = segments.extract_if(.., |(span, _)| span.overlaps(gone) || span.overlaps(moved));
    for (span, elsewhere) in Vec::from_iter(hit) {
        if span.intersection(gone) != span {
            return fatal(format!(
                "it moves a System V segment, or unmaps a part of one; {LEAVE_OUT}"
            ));
        }
        let mut injector = Injector::after_call(call.tracee, &mut tracees.pending)?;
        injector.call("shmdt", libc::SYS_shmdt, &[elsewhere.0])?;
        injector.finish()?;
    }
    Ok(())
}
