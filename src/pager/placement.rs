//! NUMA: a page goes to the node of the thread that faulted on it.
//!
//! The kernel would put it on the node of the worker that copies it, wherever that runs.

use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use super::loading::Plan;
use super::pages::Place;
use super::{Core, Fault};
use crate::process::link::{LinkError, SpaceId, ThreadId};
use crate::sys::numa::{self, CoreWatch, Node, Preference, Topology};
use crate::sys::procfs;

/// Each holds a descriptor, and nothing tells when its thread has ended.
const MOST_WATCHES: usize = 512;

pub(super) struct Placement {
    topology: Topology,
    /// Not if upager was started with a memory policy: the program has inherited that, and the
    /// workers' copies follow it.
    may_choose: bool,
    watches: FxHashMap<(SpaceId, ThreadId), CoreWatch>,
}

impl Placement {
    pub fn find() -> Option<Self> {
        let topology = Topology::find()?;
        let may_choose = numa::has_default_policy().ok()?;
        Some(Self { topology, may_choose, watches: FxHashMap::default() })
    }

    /// The thread sleeps in its fault, so its last core is the one that it faulted on.
    fn node_of(&mut self, fault: &Fault, process: Pid) -> Option<Node> {
        let key = (fault.space, fault.thread);
        if let Some(core) = self.watches.get(&key).and_then(CoreWatch::core) {
            return self.topology.node_of(core);
        }
        if self.watches.len() == MOST_WATCHES {
            self.watches.clear();
        }
        let watch = CoreWatch::open(outer_id(process, fault.thread)?).ok()?;
        let core = watch.core()?;
        self.watches.insert(key, watch);
        self.topology.node_of(core)
    }
}

/// A fault names its thread as the program's pid namespace does, and /proc as ours does.
fn outer_id(process: Pid, thread: ThreadId) -> Option<Pid> {
    if procfs::status(process).ok()?.nspid.is_none_or(|ids| ids.len() < 2) {
        return Some(Pid::from_raw(thread as i32));
    }
    let inner_id = |task| procfs::status(task).ok()?.nspid?.pop();
    let mut tasks = procfs::numbers_in(process, "task").map(|task| Pid::from_raw(task as i32));
    tasks.find(|&task| inner_id(task) == Some(thread as i32))
}

impl Core {
    /// [`put_in`](Self::put_in), on the faulting thread's node.
    pub(super) fn put_in_near(&mut self, fault: &Fault, plan: &Plan) -> Result<(), LinkError> {
        let found = self.placement.as_mut().and_then(|placement| {
            let node = placement.node_of(fault, self.spaces[fault.space].process)?;
            Some((node, placement.may_choose))
        });
        let Some((node, may_choose)) = found else { return self.put_in(fault.space, plan) };

        let table = &self.spaces[fault.space].pages;
        let is_absent = |&address: &_| {
            table.get(address).is_some_and(|page| self.pages[page].place == Place::Absent)
        };
        let loads: Vec<_> = plan.loads.iter().map(|load| load.address).filter(is_absent).collect();
        // A node without memory cannot be preferred, and its loads are then counted as remote.
        let preference = may_choose.then(|| Preference::set(node));
        self.put_in(fault.space, plan)?;
        drop(preference);

        // An `mbind`, or a node that is full, overrides the preference, so the kernel is asked.
        let space = &self.spaces[fault.space];
        if !loads.is_empty()
            && let Ok(nodes) = numa::nodes_of(space.inside.task(), &loads)
        {
            let local = nodes.iter().filter(|&&found| found == Some(node)).count();
            let remote = nodes.iter().flatten().count() - local;
            let figures = &mut self.job(space.job).measured.figures;
            *figures.local_loads.get_or_insert(0) += local as u64;
            *figures.remote_loads.get_or_insert(0) += remote as u64;
        }
        Ok(())
    }
}
