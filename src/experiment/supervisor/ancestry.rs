//! Finds a process's descendants.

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
