//! Which code faults, and which code holds the memory: the call stacks of the threads that wait.

mod binary;
mod owners;
mod perf_map;
mod unwind;

use std::collections::BTreeMap;

use nix::unistd::Pid;
pub(crate) use owners::Owners;
use perf_map::PerfMap;
use rustc_hash::FxHashMap;
use unwind::{Place, Stack, Walker};

use crate::linux::sys::arch::fingerprint;
use crate::result::text::printable;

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
                stack.keep_innermost();
            }
            *self.samples.entry(stack).or_default() += weight;
        }
    }

    pub fn restart(&mut self) {
        self.faults = 0;
        self.samples.clear();
    }

    pub fn finish(self) -> Profile {
        let (mut names, mut profile) = (Names::new(&self.walker), Profile::new());
        for (stack, faults) in &self.samples {
            *profile.entry(names.of(stack)).or_default() += faults;
        }
        profile
    }
}

impl Function {
    /// A function without a symbol goes by its file.
    pub fn label(&self) -> String {
        self.name.clone().unwrap_or_else(|| format!("[{}]", self.library.trim_matches(['[', ']'])))
    }
}

impl CallStack {
    /// As flame-graph tools read it: `main;caller;function`.
    pub fn folded(&self) -> String {
        let root = (!self.is_whole).then(|| "[truncated]".into());
        let frames = self.functions.iter().map(|it| printable(&it.label()).replace(';', ":"));
        let kernel = self.in_system_call.then(|| "[kernel]".into());
        Vec::from_iter(root.into_iter().chain(frames).chain(kernel)).join(";")
    }
}

/// Names the functions of stacks. Make it after the program's end, since some programs write their
/// perf map only then.
struct Names<'a> {
    walker: &'a Walker,
    maps: FxHashMap<usize, PerfMap>,
}

impl<'a> Names<'a> {
    fn new(walker: &'a Walker) -> Self {
        Self { walker, maps: FxHashMap::default() }
    }

    fn of(&mut self, stack: &Stack) -> CallStack {
        let mut functions = Vec::from_iter(stack.places.iter().rev().map(|&it| self.function(it)));
        functions
            .extend(functions.is_empty().then(|| Function { name: None, library: NO_FILE.into() }));
        CallStack { functions, is_whole: stack.is_whole, in_system_call: stack.is_in_call }
    }

    fn function(&mut self, place: Place) -> Function {
        match place {
            Place::InFile { binary, address } => {
                let binary = &self.walker.binaries.all[binary];
                Function { name: binary.name_at(address), library: binary.name.clone() }
            }
            Place::Generated { perf_map, length, address } => {
                let read = || self.walker.perf_maps.read(perf_map);
                let map = self.maps.entry(perf_map).or_insert_with(read);
                Function { name: map.name_at(address, length), library: NO_FILE.into() }
            }
        }
    }
}
