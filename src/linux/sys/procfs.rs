//! What /proc tells of a task.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::LazyLock;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::unistd::Pid;
pub(crate) use procfs_core::process::VmFlags;
use procfs_core::process::{
    LimitValue, Limits, MMPermissions, MMapPath, MemoryMap, MemoryMaps, MountInfo, Stat, StatFlags,
    StatM, Status,
};
use procfs_core::{FromRead, KernelVersion, LoadAverage};
use rustc_hash::FxHashMap;

use crate::machine::address::{Address, PAGE, Span};

pub(crate) fn read(task: Pid, file: &str) -> io::Result<String> {
    // A task's name and its files' names need not be UTF-8.
    Ok(String::from_utf8_lossy(&fs::read(format!("/proc/{task}/{file}"))?).into_owned())
}

/// Unlike `process_vm_readv`, it reads `PROT_NONE` pages, and fails on a missing one instead of
/// raising a fault that the reader would have to serve.
pub(crate) fn open_memory(task: Pid) -> io::Result<File> {
    File::options().read(true).write(true).open(format!("/proc/{task}/mem"))
}

/// Parses text that we have read ourselves, so that an error of reading keeps the kernel's code.
fn parse<T: FromRead>(text: &str) -> io::Result<T> {
    T::from_read(text.as_bytes()).map_err(io::Error::other)
}

pub(crate) fn status(task: Pid) -> io::Result<Status> {
    parse(&read(task, "status")?)
}

pub(crate) fn stat(task: Pid) -> io::Result<Stat> {
    parse(&read(task, &format!("task/{task}/stat"))?)
}

/// procfs-core lacks these two flags, so they borrow the bits of flags that Linux has not shown
/// since 5.15.
pub(crate) const SEALED: VmFlags = VmFlags::NL;
pub(crate) const LOCKED_ON_FAULT: VmFlags = VmFlags::DW;

#[derive(Clone, Debug)]
pub(crate) struct Mapping {
    pub span: Span,
    permissions: MMPermissions,
    pub offset: u64,
    pub inode: u64,
    /// A path, a name such as `[stack]`, or nothing.
    pub name: String,
    /// The mapping's flags. Only [`mappings_with_flags`] reads them.
    pub flags: VmFlags,
}

impl Mapping {
    pub fn is_executable(&self) -> bool {
        self.permissions.contains(MMPermissions::EXECUTE)
    }

    pub fn is_writable(&self) -> bool {
        self.permissions.contains(MMPermissions::WRITE)
    }

    pub fn is_readable(&self) -> bool {
        self.permissions.contains(MMPermissions::READ)
    }

    pub fn is_private(&self) -> bool {
        self.permissions.contains(MMPermissions::PRIVATE)
    }
}

impl From<MemoryMap> for Mapping {
    fn from(map: MemoryMap) -> Self {
        let name = match map.pathname {
            MMapPath::Anonymous => String::new(),
            MMapPath::Path(path) => path.to_string_lossy().into_owned(),
            MMapPath::Other(name) => format!("[{name}]"),
            MMapPath::Vsys(key) => format!("/SYSV{key:08x}"),
            special => format!("[{special:?}]").to_lowercase(),
        };
        let span = Span { start: Address(map.address.0), end: Address(map.address.1) };
        Self {
            span,
            permissions: map.perms,
            offset: map.offset,
            inode: map.inode,
            name,
            flags: map.extension.vm_flags,
        }
    }
}

pub(crate) fn mappings(task: Pid) -> io::Result<Vec<Mapping>> {
    Ok(parse::<MemoryMaps>(&read(task, "maps")?)?.into_iter().map(Mapping::from).collect())
}

/// Slow: the kernel walks every page table for it.
pub(crate) fn mappings_with_flags(task: Pid) -> io::Result<Vec<Mapping>> {
    let text = read(task, "smaps")?.replace(" sl ", " nl ").replace(" lf ", " dw ");
    Ok(parse::<MemoryMaps>(&text)?.into_iter().map(Mapping::from).collect())
}

/// The pages of `span` that are in memory or in the kernel's swap.
pub(crate) fn present_pages(task: Pid, span: Span) -> io::Result<Vec<Address>> {
    const CHUNK: u64 = 32 << 20;
    let pagemap = File::open(format!("/proc/{task}/pagemap"))?;
    let mut present = Vec::new();
    for start in span.pages(CHUNK) {
        let chunk = span.intersection(Span::covering(start, CHUNK));
        let mut entries = vec![0; (chunk.len() / *PAGE * 8) as usize];
        pagemap.read_exact_at(&mut entries, start.0 / *PAGE * 8)?;
        let pages = chunk.pages(*PAGE).zip(entries.chunks_exact(8));
        present.extend(pages.filter(|(_, entry)| entry[7] & 0xc0 != 0).map(|(address, _)| address));
    }
    Ok(present)
}

/// Whether a set of signals from [`status`] holds this one.
pub(crate) fn has_signal(set: u64, signal: i32) -> bool {
    set >> (signal - 1) & 1 != 0
}

/// Whether the task has gone, is exiting, or has been sent SIGKILL.
pub(crate) fn is_dying(task: Pid) -> bool {
    const ENDING: u32 = StatFlags::PF_EXITING.bits() | StatFlags::PF_SIGNALED.bits();
    let is_doomed = status(task).map(|it| has_signal(it.sigpnd | it.shdpnd, libc::SIGKILL));
    is_doomed
        .and_then(|is_doomed| Ok(is_doomed || stat(task)?.flags & ENDING != 0))
        .unwrap_or_else(|error| matches!(error.raw_os_error(), Some(libc::ENOENT | libc::ESRCH)))
}

pub(crate) fn is_zombie(task: Pid) -> bool {
    stat(task).is_ok_and(|stat| stat.state == 'Z')
}

/// Whether a driver or io_uring has pinned pages of the task for a long time.
pub(crate) fn has_pinned_pages(task: Pid) -> bool {
    status(task).is_ok_and(|status| status.vmpin > Some(0))
}

/// Whether upager's is the task's only seccomp filter.
pub(crate) fn has_one_filter(task: Pid) -> io::Result<bool> {
    Ok(read(task, "status")?.contains("\nSeccomp_filters:\t1\n"))
}

fn limits(task: Pid) -> io::Result<Limits> {
    parse(&read(task, "limits")?)
}

pub(crate) fn may_write_any_size(task: Pid) -> bool {
    limits(task).is_ok_and(|it| matches!(it.max_file_size.soft_limit, LimitValue::Unlimited))
}

/// Whether its limit on core files is above 0.
pub(crate) fn may_dump(task: Pid) -> bool {
    limits(task).is_ok_and(|it| !matches!(it.max_core_file_size.soft_limit, LimitValue::Value(0)))
}

/// Whether it is the first process of a pid namespace.
pub(crate) fn is_init(status: &Status) -> bool {
    status.nspid.as_ref().is_some_and(|ids| ids.ends_with(&[1]))
}

/// Whether `/proc/pid/mem` can read `PROT_NONE` pages. It cannot if `proc_mem.force_override` is
/// `never` or `ptrace`.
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

/// The entries of a directory such as `task` or `fd`.
pub(crate) fn numbers_in(task: Pid, directory: &str) -> impl Iterator<Item = u32> + use<> {
    let entries = fs::read_dir(format!("/proc/{task}/{directory}")).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok())
}

pub(crate) fn last_core(task: Pid) -> Option<usize> {
    stat(task).ok()?.processor?.try_into().ok()
}

pub(crate) fn resident_pages(task: Pid) -> Option<u64> {
    Some(parse::<StatM>(&read(task, "statm").ok()?).ok()?.resident)
}

/// In bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Resident {
    pub anonymous: u64,
    pub files: u64,
    pub shared: u64,
}

/// Also returns the size of the task's stacks that grow down.
pub(crate) fn resident(task: Pid) -> Option<(Resident, u64)> {
    let Status { rssanon, rssfile, rssshmem, vmstk, .. } = status(task).ok()?;
    let (anonymous, files, shared) = (rssanon? << 10, rssfile? << 10, rssshmem? << 10);
    Some((Resident { anonymous, files, shared }, vmstk? << 10))
}

/// The task's proportional share: each page divided by the number of processes that map it. This is
/// slow, as the kernel walks every page table.
pub(crate) fn share(task: Pid) -> Option<Resident> {
    let rollup = parse::<MemoryMaps>(&read(task, "smaps_rollup").ok()?).ok()?;
    let field = |name| rollup.0.first()?.extension.map.get(name).copied();
    Some(Resident {
        anonymous: field("Pss_Anon")?,
        files: field("Pss_File")?,
        shared: field("Pss_Shmem")?,
    })
}

/// How many tasks of the whole machine want a core now.
#[cfg_attr(test, allow(dead_code, reason = "the workers' tests have their own"))]
pub(crate) fn runnable_tasks() -> Option<usize> {
    Some(LoadAverage::from_file("/proc/loadavg").ok()?.cur as usize)
}

/// Whether the kernel is of this version, or later.
pub(crate) fn is_at_least(major: u8, minor: u8) -> bool {
    let version = || nix::sys::utsname::uname().ok()?.release().to_str()?.parse().ok();
    version().is_some_and(|it: KernelVersion| (it.major, it.minor) >= (major, minor))
}

/// What `fdinfo` tells, which the crate does not read.
pub(crate) struct Descriptor {
    pub position: u64,
    pub flags: i32,
    pub mount: i32,
}

pub(crate) fn descriptor(task: Pid, number: u32) -> io::Result<Descriptor> {
    let text = read(task, &format!("fdinfo/{number}"))?;
    let field = |name, radix| {
        let value = text.lines().find_map(|line| line.strip_prefix(name)).unwrap_or_default();
        i64::from_str_radix(value.trim(), radix).map_err(io::Error::other)
    };
    let (flags, mount) = (field("flags:", 8)? as i32, field("mnt_id:", 10)? as i32);
    Ok(Descriptor { position: field("pos:", 10)? as u64, flags, mount })
}

/// upager's own mounts. They are read when first needed, and again when they have changed.
#[derive(Default)]
pub(crate) struct Mounts {
    changes: Option<File>,
    file_systems: FxHashMap<i32, String>,
}

impl Mounts {
    pub fn any(&mut self, is_wanted: impl Fn(&str) -> bool) -> bool {
        self.current().values().any(|system| is_wanted(system))
    }

    /// The type of a mount in upager's namespace, or in the task's.
    pub fn file_system(&mut self, task: Pid, mount: i32) -> Option<String> {
        self.current().get(&mount).cloned().or_else(|| file_systems(task).remove(&mount))
    }

    fn current(&mut self) -> &FxHashMap<i32, String> {
        let has_changed = |file: &File| {
            poll(&mut [PollFd::new(file.as_fd(), PollFlags::POLLPRI)], PollTimeout::ZERO) != Ok(0)
        };
        if self.changes.as_ref().is_none_or(has_changed) {
            self.changes = File::open("/proc/self/mountinfo").ok();
            self.file_systems = file_systems(Pid::this());
        }
        &self.file_systems
    }
}

fn file_systems(task: Pid) -> FxHashMap<i32, String> {
    let text = read(task, "mountinfo").unwrap_or_default();
    let mounts = text.lines().filter_map(|line| MountInfo::from_line(line).ok());
    mounts.map(|mount| (mount.mnt_id, mount.fs_type)).collect()
}

/// Where upager's own mounts of this type are.
pub(crate) fn mount_points(file_system: &str) -> Vec<PathBuf> {
    let text = read(Pid::this(), "mountinfo").unwrap_or_default();
    let mounts = text.lines().filter_map(|line| MountInfo::from_line(line).ok());
    mounts.filter(|mount| mount.fs_type == file_system).map(|mount| mount.mount_point).collect()
}

/// The bytes of shared memory and tmpfs files on the whole machine. This is cheap.
pub(crate) fn shared_memory_of_machine() -> u64 {
    // SAFETY: zeros are a valid `sysinfo`, and the call only fills it.
    let info = unsafe {
        let mut info = std::mem::zeroed::<libc::sysinfo>();
        libc::sysinfo(&raw mut info);
        info
    };
    info.sharedram * u64::from(info.mem_unit)
}

/// The bytes of all transparent huge pages that faults on this machine have got so far.
pub(crate) fn huge_faults_of_machine() -> u64 {
    let text = fs::read_to_string("/proc/vmstat").unwrap_or_default();
    let count = text.lines().find_map(|line| line.strip_prefix("thp_fault_alloc ")?.parse().ok());
    // It replaces one page table. The smaller sizes have counts of their own, since Linux 6.10.
    let largest = *PAGE * (*PAGE / 8);
    let smaller = (1..(largest / *PAGE).ilog2()).filter_map(|order| {
        let size = *PAGE << order;
        let directory = format!("/sys/kernel/mm/transparent_hugepage/hugepages-{}kB", size >> 10);
        let count = fs::read_to_string(directory + "/stats/anon_fault_alloc").ok()?;
        Some(count.trim().parse::<u64>().ok()? * size)
    });
    count.unwrap_or(0u64) * largest + smaller.sum::<u64>()
}
