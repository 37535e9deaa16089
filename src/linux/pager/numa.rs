//! NUMA: a page goes to the node of the thread that faulted on it.
//!
//! The kernel would put it on the node of the worker that copies it, wherever that runs.

use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use crate::linux::sys::numa::{self, CoreWatch, Node, Preference, Topology};
use crate::machine::address::Address;

/// Each watch holds a descriptor, and we never learn that its thread has ended, so their number is
/// limited.
const MOST_WATCHES: usize = 512;

pub(super) struct Numa {
    topology: Topology,
    /// False if upager was started with a memory policy. The program has inherited that policy, and
    /// the workers' copies follow it.
    may_choose: bool,
    watches: FxHashMap<Pid, CoreWatch>,
}

impl Numa {
    /// `None` on a machine with one node.
    pub fn find() -> Option<Self> {
        let topology = Topology::find()?;
        let may_choose = numa::has_default_policy().ok()?;
        Some(Self { topology, may_choose, watches: FxHashMap::default() })
    }

    /// Chooses the NUMA node for pages that a fault of `task` loads. `agent` shares its space.
    pub fn place(&mut self, task: Pid, agent: Pid, loads: Vec<Address>) -> Option<Placement> {
        // The thread sleeps in its fault, so its last core is the one that it faulted on.
        let core = self.watches.get(&task).and_then(CoreWatch::core).or_else(|| {
            if self.watches.len() == MOST_WATCHES {
                self.watches.clear();
            }
            self.watches.entry(task).insert_entry(CoreWatch::open(task).ok()?).get().core()
        })?;
        let node = self.topology.node_of(core)?;
        Some(Placement { node, may_choose: self.may_choose, agent, loads, local_and_remote: None })
    }
}

pub(super) struct Placement {
    node: Node,
    may_choose: bool,
    agent: Pid,
    loads: Vec<Address>,
    /// How many of the loads landed on the node, and on another.
    pub local_and_remote: Option<(u64, u64)>,
}

impl Placement {
    pub fn around<T>(&mut self, copy: impl FnOnce() -> T) -> T {
        // A node without memory cannot be preferred, and its loads are then counted as remote.
        let preference = self.may_choose.then(|| Preference::set(self.node));
        let result = copy();
        drop(preference);
        // An `mbind`, or a node that is full, overrides the preference, so the kernel is asked.
        if !self.loads.is_empty()
            && let Ok(nodes) = numa::nodes_of(self.agent, &self.loads)
        {
            let local = nodes.iter().filter(|&&found| found == Some(self.node)).count() as u64;
            self.local_and_remote = Some((local, nodes.iter().flatten().count() as u64 - local));
        }
        result
    }
}
