//! NUMA nodes: which core is on which, where new pages go, and where pages are.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::ptr;

use nix::errno::Errno;
use nix::unistd::Pid;

use crate::machine::address::Address;

const NODES: &str = "/sys/devices/system/node";
/// The kernel's own limit.
const MOST_NODES: usize = 1024;
/// The index of the core in a task's `stat` file, counted from the field `state`.
const CORE_FIELD: usize = 36;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Node(usize);

pub(crate) struct Topology {
    node_of_core: Vec<Option<Node>>,
    pub nodes_with_memory: usize,
}

impl Topology {
    /// `None` unless several nodes have memory.
    pub fn find() -> Option<Self> {
        let list = |file: &str| parse_list(&fs::read_to_string(format!("{NODES}/{file}")).ok()?);
        let nodes_with_memory = Some(list("has_memory")?.len()).filter(|&nodes| nodes > 1)?;
        let mut node_of_core = Vec::new();
        for node in list("has_cpu")? {
            for core in list(&format!("node{node}/cpulist"))? {
                node_of_core.resize(node_of_core.len().max(core + 1), None);
                node_of_core[core] = Some(Node(node));
            }
        }
        Some(Self { node_of_core, nodes_with_memory })
    }

    pub fn node_of(&self, core: usize) -> Option<Node> {
        *self.node_of_core.get(core)?
    }
}

/// Reads a list such as `0-3,8`.
fn parse_list(text: &str) -> Option<Vec<usize>> {
    let mut numbers = Vec::new();
    for item in text.trim().split_terminator(',') {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        numbers.extend(first.parse::<usize>().ok()?..=last.parse().ok()?);
    }
    Some(numbers)
}

/// Tells a thread's core again and again, without opening a file each time.
pub(crate) struct CoreWatch(File);

impl CoreWatch {
    pub fn open(thread: Pid) -> io::Result<Self> {
        File::open(format!("/proc/{thread}/task/{thread}/stat")).map(Self)
    }

    /// Where it ran last; `None` once it has ended.
    pub fn core(&self) -> Option<usize> {
        let mut stat = [0; 1024];
        let length = self.0.read_at(&mut stat, 0).ok()?;
        let after_name = stat[..length].rsplit(|&byte| byte == b')').next()?;
        str::from_utf8(after_name).ok()?.split_ascii_whitespace().nth(CORE_FIELD)?.parse().ok()
    }
}

/// Whether the calling thread has no memory policy, such as `numactl` gives.
pub(crate) fn has_default_policy() -> nix::Result<bool> {
    let mut mode: libc::c_int = 0;
    // SAFETY: the call fills one int, and is given no mask.
    let result = unsafe {
        libc::syscall(libc::SYS_get_mempolicy, &raw mut mode, ptr::null::<u64>(), 0u64, 0u64, 0u64)
    };
    Errno::result(result).map(|_| mode == libc::MPOL_DEFAULT)
}

/// While this lives, the pages that the calling thread allocates come from one node, if that has
/// room and their range has no `mbind`. Then the thread has the default policy again.
pub(crate) struct Preference(());

impl Preference {
    pub fn set(Node(node): Node) -> nix::Result<Self> {
        let mut mask = [0; MOST_NODES / 64];
        *mask.get_mut(node / 64).ok_or(Errno::EINVAL)? = 1 << (node % 64);
        set_policy(libc::MPOL_PREFERRED, &mask).map(Self)
    }
}

impl Drop for Preference {
    fn drop(&mut self) {
        // The default is always allowed to a thread that could leave it.
        _ = set_policy(libc::MPOL_DEFAULT, &[0]);
    }
}

fn set_policy(mode: libc::c_int, mask: &[u64]) -> nix::Result<()> {
    // SAFETY: the kernel reads one bit fewer than it is told, which is all of `mask`.
    let result =
        unsafe { libc::syscall(libc::SYS_set_mempolicy, mode, mask.as_ptr(), mask.len() * 64 + 1) };
    Errno::result(result).map(drop)
}

/// The node of each page of `task`; `None` for one that is absent.
pub(crate) fn nodes_of(task: Pid, pages: &[Address]) -> nix::Result<Vec<Option<Node>>> {
    let addresses: Vec<u64> = pages.iter().map(|address| address.0).collect();
    let mut nodes: Vec<libc::c_int> = vec![-1; pages.len()];
    // SAFETY: both arrays have the length that is passed. With no targets, no page is moved.
    let result = unsafe {
        libc::syscall(
            libc::SYS_move_pages,
            task.as_raw(),
            addresses.len(),
            addresses.as_ptr(),
            ptr::null::<libc::c_int>(),
            nodes.as_mut_ptr(),
            0,
        )
    };
    Errno::result(result)?;
    Ok(nodes.into_iter().map(|node| usize::try_from(node).ok().map(Node)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linux::sys::scheduler;

    #[test]
    fn lists_hold_numbers_and_ranges() {
        assert_eq!(parse_list("0-2,8,10-11\n"), Some(vec![0, 1, 2, 8, 10, 11]));
        assert_eq!(parse_list("\n"), Some(vec![]));
        assert_eq!(parse_list("0-x"), None);
    }

    #[test]
    fn a_watch_follows_a_thread_whatever_its_name() {
        let follow = || {
            let (me, cores) = (nix::unistd::gettid(), scheduler::Cores::allowed());
            let watch = CoreWatch::open(me).unwrap();
            for core in (0..1024).filter(|&core| cores.contains(core)) {
                scheduler::pin(me, core);
                assert_eq!(watch.core(), Some(core));
            }
        };
        std::thread::Builder::new().name("a) b (c".into()).spawn(follow).unwrap().join().unwrap();
    }
}
