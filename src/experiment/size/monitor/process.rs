//! One process of the job, as its `stat` and `status` show it. Both are cheap to read.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use nix::unistd::Pid;
use object::Object;
use procfs_core::FromRead;
use procfs_core::process::{Stat, StatFlags};

use super::smaps::field;
use crate::linux::sys::procfs;
use crate::machine::address::PAGE;
use crate::result::limit::Runtime;

/// What the kernel keeps for a thread (its stack and its task), for a process, and for a mapping.
const PER_THREAD: u64 = 26 << 10;
const PER_PROCESS: u64 = 24 << 10;
const PER_MAPPING: u64 = 300;
/// A command is cut off after so many characters.
const LONGEST_COMMAND: usize = 200;

/// In bytes. All are 0 once the process has let go of its memory.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Resident {
    pub anonymous: u64,
    pub swapped: u64,
    pub hugetlb: u64,
    pub files: u64,
    pub shared: u64,
    pub page_tables: u64,
    /// The most that [`Self::rss`] has been.
    pub high_water: u64,
    /// The size of its address space.
    pub size: u64,
}

impl Resident {
    fn of(task: Pid) -> Option<Self> {
        let mut it = Self::default();
        for (name, bytes) in procfs::read(task, "status").ok()?.lines().filter_map(field) {
            *match name {
                "RssAnon" => &mut it.anonymous,
                "VmSwap" => &mut it.swapped,
                "HugetlbPages" => &mut it.hugetlb,
                "RssFile" => &mut it.files,
                "RssShmem" => &mut it.shared,
                "VmPTE" => &mut it.page_tables,
                "VmHWM" => &mut it.high_water,
                "VmSize" => &mut it.size,
                _ => continue,
            } = bytes;
        }
        it.exists().then_some(it)
    }

    pub fn exists(&self) -> bool {
        self.size > 0
    }

    pub fn private(&self) -> u64 {
        self.anonymous + self.swapped + self.hugetlb
    }

    pub fn rss(&self) -> u64 {
        self.anonymous + self.files + self.shared
    }
}

pub(super) struct Process {
    pub id: Pid,
    /// It stays open, so that a later process with the same id is not taken for this one.
    file: File,
    pub stat: Stat,
    /// A thread that still has the memory. The first thread may have exited.
    pub task: Pid,
    pub command: Arc<str>,
    pub now: Resident,
    /// Its memory at the look before, and at the one before that.
    pub before: [Resident; 2],
    /// The bytes of a page for each fault since the look before.
    pub faulted: u64,
    /// Whether its program is new to this look.
    pub is_new: bool,
    pub is_gone: bool,
    /// Whether it has reaped a child since the look before.
    pub has_reaped: bool,
    /// The number of its mappings at the last census.
    pub mappings: u64,
    pub runtime: Option<Runtime>,
}

fn read_stat(file: &File) -> Option<Stat> {
    let mut text = [0; 2048];
    let length = file.read_at(&mut text, 0).ok()?;
    Stat::from_read(&text[..length]).ok()
}

impl Process {
    pub fn open(id: Pid) -> Option<Self> {
        let file = File::open(format!("/proc/{id}/stat")).ok()?;
        let mut stat = read_stat(&file)?;
        // The first refresh is to find all of it new.
        (stat.minflt, stat.majflt, stat.vsize) = (0, 0, 0);
        let (command, now, before, faulted, mappings, runtime) = Default::default();
        let (task, is_new, is_gone, has_reaped) = (id, false, false, false);
        Some(Self {
            id,
            file,
            stat,
            task,
            command,
            now,
            before,
            faulted,
            is_new,
            is_gone,
            has_reaped,
            mappings,
            runtime,
        })
    }

    pub fn refresh(&mut self) {
        self.before = [self.now, self.before[0]];
        (self.faulted, self.is_new, self.has_reaped) = (0, false, false);
        let stat = read_stat(&self.file).filter(|stat| !has_ended(stat));
        let Some(stat) = stat else {
            (self.now, self.is_gone) = (Resident::default(), true);
            return;
        };
        let old = std::mem::replace(&mut self.stat, stat);
        let stat = &self.stat;
        let marks = |stat: &Stat| (stat.minflt + stat.majflt, stat.rss, stat.vsize);
        self.has_reaped = stat.cminflt != old.cminflt;
        if marks(stat) == marks(&old) && stat.vsize > 0 {
            return;
        }
        self.faulted = marks(stat).0.saturating_sub(marks(&old).0) * *PAGE;
        let read = |task| Some((task, Resident::of(task)?));
        let threads = || procfs::numbers_in(self.id, "task").map(|it| Pid::from_raw(it as i32));
        let found = read(self.task).or_else(|| threads().find_map(read));
        (self.task, self.now) = found.unwrap_or((self.id, Resident::default()));
        let image = |stat: &Stat| (stat.startcode, stat.startstack, stat.flags & FORKED);
        let has_execed = stat.vsize > 0 && image(stat) != image(&old);
        if self.now.exists() && (has_execed || !self.before[0].exists()) {
            (self.is_new, self.before, self.runtime) = (true, Default::default(), None);
            self.mappings = 0;
            self.read_command();
        }
    }

    /// A program may change it, as PostgreSQL's processes do to say what they are for.
    pub fn read_command(&mut self) {
        let words = procfs::read(self.task, "cmdline").unwrap_or_default().replace('\0', " ");
        let command = Some(words.trim()).filter(|it| !it.is_empty()).unwrap_or(&self.stat.comm);
        self.command = String::from_iter(command.chars().take(LONGEST_COMMAND)).into();
    }

    pub fn parent(&self) -> Pid {
        Pid::from_raw(self.stat.ppid)
    }

    /// Whether it still runs its parent's program, and so may share pages with it.
    pub fn is_fork(&self) -> bool {
        self.stat.flags & FORKED != 0
    }

    /// Whether this user may not read its mappings. `stat` then gives 1 as the address of its code.
    pub fn is_hidden(&self) -> bool {
        self.stat.startcode == 1
    }

    pub fn has_just_ended(&self) -> bool {
        self.before[0].exists() && !self.now.exists()
    }

    pub fn kernel_memory(&self) -> u64 {
        let threads = self.stat.num_threads.max(0) as u64;
        self.now.page_tables + PER_PROCESS + PER_THREAD * threads + PER_MAPPING * self.mappings
    }

    /// Node and Go are told by the program's file. A JVM, or a Node that is a library, is told by
    /// its mappings.
    pub fn runtime_of_program(&self) -> Option<Runtime> {
        let path = format!("/proc/{}/exe", self.task);
        if std::fs::read_link(&path).ok()?.ends_with("node") {
            return Some(Runtime::Node);
        }
        let file = object::ReadCache::new(File::open(path).ok()?);
        object::File::parse(&file).ok()?.section_by_name(".go.buildinfo").map(|_| Runtime::Go)
    }
}

const FORKED: u32 = StatFlags::PF_FORKNOEXEC.bits();

/// A process whose first thread has exited is shown as a zombie, though the others run on.
pub(crate) fn has_ended(stat: &Stat) -> bool {
    matches!(stat.state, 'Z' | 'X') && stat.num_threads <= 1
}
