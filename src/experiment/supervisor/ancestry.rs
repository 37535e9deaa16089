//! Finds a process's descendants.

use nix::errno::Errno;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{Id, WaitPidFlag, waitid};
use nix::unistd::Pid;
use procfs_core::FromRead;
use procfs_core::process::Stat;
use rustc_hash::FxHashMap;

pub(crate) fn parent_of(process: Pid) -> Option<Pid> {
    Stat::from_file(format!("/proc/{process}/stat")).ok().map(|stat| Pid::from_raw(stat.ppid))
}

/// The children of `parent` that `is_wanted`, and all their descendants.
pub(crate) fn descendants(parent: Pid, is_wanted: impl Fn(Pid) -> bool) -> Vec<Pid> {
    let mut children = FxHashMap::<Pid, Vec<Pid>>::default();
    let names = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    for process in names.filter_map(|entry| entry.file_name().to_str()?.parse().ok()) {
        if let Some(parent) = parent_of(Pid::from_raw(process)) {
            children.entry(parent).or_default().push(Pid::from_raw(process));
        }
    }
    let mut found = children.remove(&parent).unwrap_or_default();
    found.retain(|&child| is_wanted(child));
    let mut next = 0;
    while let Some(process) = found.get(next) {
        found.extend(children.remove(process).unwrap_or_default());
        next += 1;
    }
    found
}

/// What this thread starts from now on, and the orphans that it adopts. The children that it has
/// already are strangers: a shell leaves upager those of `2> >(tee log)`, for instance.
#[derive(Clone)]
pub(crate) struct Offspring {
    strangers: Vec<Pid>,
}

fn is_child_of_this_thread(id: Id) -> bool {
    let look = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
    waitid(id, look | WaitPidFlag::__WNOTHREAD) != Err(Errno::ECHILD)
}

impl Offspring {
    pub fn from_now_on() -> Self {
        let everyone = Self { strangers: Vec::new() };
        Self { strangers: if everyone.exists() { everyone.all() } else { Vec::new() } }
    }

    /// Whether a child that has been reaped belonged to the job.
    pub fn has_had(&self, child: Pid) -> bool {
        !self.strangers.contains(&child)
    }

    pub fn has_child(&self, process: Pid) -> bool {
        self.has_had(process) && is_child_of_this_thread(Id::Pid(process))
    }

    pub fn all(&self) -> Vec<Pid> {
        descendants(Pid::this(), |child| self.has_child(child))
    }

    pub fn exists(&self) -> bool {
        is_child_of_this_thread(Id::All) && (self.strangers.is_empty() || !self.all().is_empty())
    }

    pub fn kill_all(&self) {
        self.all().into_iter().for_each(|process| _ = kill(process, Signal::SIGKILL));
    }
}
