//! What /proc tells of a task.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::LazyLock;

use nix::unistd::Pid;

use crate::address::{Address, PAGE, Span};

pub(crate) fn read(task: Pid, file: &str) -> io::Result<String> {
    // A task's name and its files' names need not be UTF-8.
    Ok(String::from_utf8_lossy(&fs::read(format!("/proc/{task}/{file}"))?).into_owned())
}

/// Unlike `process_vm_readv`, it reads `PROT_NONE` pages, and fails on a missing one instead of
/// raising a fault that the reader would have to serve.
pub(crate) fn open_memory(task: Pid) -> io::Result<File> {
    File::options().read(true).write(true).open(format!("/proc/{task}/mem"))
}

#[derive(Clone, Debug)]
pub(crate) struct Mapping {
    pub span: Span,
    /// As in `rw-p`.
    pub permissions: String,
    pub offset: u64,
    /// A path, a name such as `[stack]`, or nothing.
    pub name: String,
    flags: String,
}

impl Mapping {
    /// One of the two-letter `VmFlags`, which only [`mappings_with_flags`] reads.
    pub fn has_flag(&self, flag: &str) -> bool {
        self.flags.split(' ').any(|present| present == flag)
    }

    fn parse(line: &str) -> Option<Self> {
        let mut fields = line.splitn(6, ' ');
        let hex = |text: &str| u64::from_str_radix(text, 16).ok();
        let (start, end) = fields.next()?.split_once('-')?;
        Some(Self {
            span: Span { start: Address(hex(start)?), end: Address(hex(end)?) },
            permissions: fields.next()?.into(),
            offset: hex(fields.next()?)?,
            name: fields.nth(2).unwrap_or_default().trim().into(),
            flags: String::new(),
        })
    }
}

pub(crate) fn mappings(task: Pid) -> io::Result<Vec<Mapping>> {
    Ok(read(task, "maps")?.lines().filter_map(Mapping::parse).collect())
}

/// Slow: the kernel walks every page table for it.
pub(crate) fn mappings_with_flags(task: Pid) -> io::Result<Vec<Mapping>> {
    let mut mappings: Vec<Mapping> = Vec::new();
    for line in read(task, "smaps")?.lines() {
        match (line.strip_prefix("VmFlags:"), mappings.last_mut()) {
            (Some(flags), Some(mapping)) => mapping.flags = flags.into(),
            _ => mappings.extend(Mapping::parse(line)),
        }
    }
    Ok(mappings)
}

/// The pages of `span` that are in memory or in the kernel's swap.
pub(crate) fn present_pages(task: Pid, span: Span) -> io::Result<Vec<Address>> {
    const CHUNK: u64 = 8192 * PAGE;
    let pagemap = File::open(format!("/proc/{task}/pagemap"))?;
    let mut present = Vec::new();
    for start in span.pages(CHUNK) {
        let chunk = span.intersection(Span::covering(start, CHUNK));
        let mut entries = vec![0; (chunk.len() / PAGE * 8) as usize];
        pagemap.read_exact_at(&mut entries, start.0 / PAGE * 8)?;
        let pages = chunk.pages(PAGE).zip(entries.chunks_exact(8));
        present.extend(pages.filter(|(_, entry)| entry[7] & 0xc0 != 0).map(|(address, _)| address));
    }
    Ok(present)
}

/// The lines of a task's `status`.
pub(crate) struct TaskStatus(String);

impl TaskStatus {
    pub fn of(task: Pid) -> io::Result<Self> {
        read(task, "status").map(Self)
    }

    pub fn field(&self, name: &str) -> &str {
        self.0
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
            .unwrap_or_default()
            .trim()
    }

    /// Whether a set such as `SigIgn` holds `signal`.
    pub fn has_signal(&self, set: &str, signal: i32) -> bool {
        u64::from_str_radix(self.field(set), 16).is_ok_and(|mask| mask >> (signal - 1) & 1 != 0)
    }

    /// The task's id in its own pid namespace.
    pub fn inner_id(&self) -> Option<u32> {
        [self.field("NSpid"), self.field("Pid")]
            .iter()
            .find_map(|ids| ids.split_whitespace().next_back()?.parse().ok())
    }
}

/// Field `number` of a task's `stat`, counted as proc(5) does; from 3, the state, on.
pub(crate) fn stat_field(task: Pid, number: usize) -> Option<String> {
    let stat = read(task, &format!("task/{task}/stat")).ok()?;
    Some(stat.rsplit_once(") ")?.1.split(' ').nth(number - 3)?.into())
}

/// Whether a driver or io_uring has pinned pages of the task for a long time.
pub(crate) fn has_pinned_pages(task: Pid) -> bool {
    TaskStatus::of(task).is_ok_and(|status| !status.field("VmPin").starts_with('0'))
}

/// Not on a kernel whose `proc_mem.force_override` is `never` or `ptrace`.
pub(crate) fn can_read_protected_pages() -> bool {
    static CAN: LazyLock<bool> = LazyLock::new(|| {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: the mapping is new, and nothing refers to it. It stays, and takes no memory.
        let page = unsafe { libc::mmap(std::ptr::null_mut(), 1, libc::PROT_NONE, flags, -1, 0) };
        let read = |memory: File| memory.read_exact_at(&mut [0], page.addr() as u64).is_ok();
        page == libc::MAP_FAILED || File::open("/proc/self/mem").map_or(true, read)
    });
    *CAN
}

pub(crate) fn has_thread(process: Pid, thread: Pid) -> bool {
    fs::exists(format!("/proc/{process}/task/{thread}")).unwrap_or(false)
}

pub(crate) fn last_core(task: Pid) -> Option<usize> {
    stat_field(task, 39)?.parse().ok()
}

pub(crate) fn resident_pages(task: Pid) -> Option<u64> {
    read(task, "statm").ok()?.split(' ').nth(1)?.parse().ok()
}

/// How many tasks of the whole machine want a core now.
pub(crate) fn runnable_tasks() -> Option<usize> {
    fs::read_to_string("/proc/loadavg").ok()?.split(' ').nth(3)?.split_once('/')?.0.parse().ok()
}
