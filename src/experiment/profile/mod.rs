//! Which code faults: samples the call stacks of the threads that wait.

mod binary;
mod perf_map;
mod unwind;

use std::collections::BTreeMap;

use nix::unistd::Pid;
use perf_map::PerfMap;
use rustc_hash::FxHashMap;
use unwind::{Place, Stack, Walker};

use crate::linux::sys::x86_64::fingerprint;

/// Every one of the first faults is sampled, and then one in `THINNING`, picked by a hash so that
/// no loop can fall into step with it.
const ALL_OF_THE_FIRST: u64 = 4096;
const THINNING: u64 = 16;
/// Once this many different stacks are kept, further ones keep only their innermost function.
const MOST_STACKS: usize = 50_000;
const NO_FILE: &str = "[no file]";

#[derive(Default)]
pub(super) struct Profiler {
    walker: Walker,
    faults: u64,
    samples: FxHashMap<Stack, u64>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Function {
    /// `None` where the file has no symbol for the place.
    pub name: Option<String>,
    pub library: String,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CallStack {
    /// The outermost first. There is at least one.
    pub functions: Vec<Function>,
    /// If not, callers are missing.
    pub is_whole: bool,
    /// The kernel faulted, in a system call that the last function made.
    pub in_system_call: bool,
}

/// Faults, estimated from the samples.
pub(crate) type Profile = BTreeMap<CallStack, u64>;

impl Profiler {
    pub fn fault(&mut self, task: Pid) {
        self.faults += 1;
        let weight = if self.faults <= ALL_OF_THE_FIRST { 1 } else { THINNING };
        if fingerprint(self.faults).is_multiple_of(weight) {
            let mut stack = self.walker.stack_of(task);
            if self.samples.len() >= MOST_STACKS && !self.samples.contains_key(&stack) {
                stack.places.truncate(1);
                stack.is_whole = false;
            }
            *self.samples.entry(stack).or_default() += weight;
        }
    }

    pub fn restart(&mut self) {
        self.faults = 0;
        self.samples.clear();
    }

    /// Names the functions. Call it after the program's end, since some write their perf map only then.
    pub fn finish(self) -> Profile {
        let mut maps = FxHashMap::<usize, PerfMap>::default();
        let mut function = |place: &Place| match *place {
            Place::InFile { binary, address } => {
                let binary = &self.walker.binaries.all[binary];
                Function { name: binary.name_at(address), library: binary.name.clone() }
            }
            Place::Generated { perf_map, address } => {
                let map =
                    maps.entry(perf_map).or_insert_with(|| self.walker.perf_maps.read(perf_map));
                Function { name: map.name_at(address), library: NO_FILE.into() }
            }
        };
        let mut profile = Profile::new();
        for (stack, faults) in &self.samples {
            let mut functions = Vec::from_iter(stack.places.iter().rev().map(&mut function));
            functions.extend(
                functions.is_empty().then(|| Function { name: None, library: NO_FILE.into() }),
            );
            let (is_whole, in_system_call) = (stack.is_whole, stack.is_in_call);
            *profile.entry(CallStack { functions, is_whole, in_system_call }).or_default() +=
                faults;
        }
        profile
    }
}
