//! Which code holds the memory. Each sampled page belongs to the call stack that first touched it.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use super::unwind::{Stack, Walker};
use super::{CallStack, Function, MOST_STACKS, NO_FILE, Names};
use crate::machine::address::PAGE;
use crate::model::sample::{Holding, Owner};
use crate::result::profile::{Holder, MemoryProfile};

/// Code in these files, or with these names, only touches memory on behalf of its caller.
const SYSTEM_LIBRARIES: &[&str] =
    &["libc.so", "libc-", "ld-", "libstdc++", "libc++", "libgcc", "libjemalloc", "libtcmalloc"];
const HELPERS: &[&str] =
    &["malloc", "calloc", "realloc", "sysmalloc", "memset", "memcpy", "memmove", "read"];
const HELPER_PREFIXES: &[&str] = &["__", "_int_", "_IO_", "alloc::", "core::", "operator new"];

/// The start of a runtime's file name, and how to make it name the functions that it runs.
const SWITCHES: &[(&[&str], &str)] = &[
    (
        &["python", "libpython"],
        "Python names its functions from version 3.12 on, if PYTHONPERFSUPPORT=1 is set.",
    ),
    (
        &["node", "libnode"],
        "Node names its functions with --perf-basic-prof --interpreted-frames-native-stack.",
    ),
    (
        &["libjvm"],
        "A JVM names its compiled methods with -XX:+UnlockDiagnosticVMOptions -XX:+DumpPerfMapAtExit.",
    ),
];

#[derive(Default)]
pub(crate) struct Owners {
    walker: Walker,
    numbers: FxHashMap<Stack, Owner>,
}

impl Owners {
    /// The number of the stack in which `task` waits.
    pub fn find(&mut self, task: Pid) -> Owner {
        let mut stack = self.walker.stack_of(task);
        if self.numbers.len() >= MOST_STACKS && !self.numbers.contains_key(&stack) {
            stack.keep_innermost();
        }
        let next = self.numbers.len() as Owner;
        *self.numbers.entry(stack).or_insert(next)
    }

    /// Each page of the `holdings` stands for `scale` pages.
    pub fn profile(&self, holdings: BTreeMap<Option<Owner>, Holding>, scale: u64) -> MemoryProfile {
        let stacks = FxHashMap::from_iter(self.numbers.iter().map(|(stack, &it)| (it, stack)));
        let (mut names, unknown) = (Names::new(&self.walker), Stack::default());
        let named =
            Vec::from_iter(holdings.into_iter().map(|(owner, holding)| {
                (names.of(owner.map_or(&unknown, |it| stacks[&it])), holding)
            }));
        let (mut folded, mut functions) = (BTreeMap::new(), BTreeMap::<_, Holding>::new());
        for (stack, holding) in &named {
            *folded.entry(stack.folded()).or_default() += holding.pages * scale * *PAGE;
            let sum = functions.entry(responsible(stack)).or_default();
            sum.pages += holding.pages;
            sum.unused += holding.unused;
            sum.refaults += holding.refaults;
        }
        folded.retain(|_, bytes| *bytes > 0);
        let all_pages = functions.values().map(|it| it.pages).sum();
        let mut holders = Vec::from_iter(functions.into_iter().map(|(function, it)| Holder {
            function: function.label(),
            library: Some(function.library.clone()).filter(|it| it != NO_FILE),
            bytes: it.pages * scale * *PAGE,
            margin: (margin(it.pages, all_pages) * (scale * *PAGE) as f64) as u64,
            unused: it.unused * scale * *PAGE,
            refaults: it.refaults * scale,
        }));
        holders.sort_by_key(|it| Reverse((it.bytes, it.refaults)));
        MemoryProfile { holders, stacks: folded, hints: missing_switches(&named) }
    }
}

/// Half of the 95% interval of so many `pages` among `all`, had they been drawn at random. The
/// sample takes one page from each block, which makes it closer where an owner's pages lie together.
fn margin(pages: u64, all: u64) -> f64 {
    let (pages, all) = (pages as f64 + 2.0, all as f64 + 4.0);
    1.96 * (pages * (1.0 - pages / all)).sqrt()
}

/// The function that the program's author would look at: the innermost of an interpreted language,
/// or else the innermost that is no allocator or copy.
fn responsible(stack: &CallStack) -> &Function {
    let inwards = || stack.functions.iter().rev();
    let found = inwards().find(|it| is_named_by_runtime(it));
    found.or_else(|| inwards().find(|it| !is_helper(it))).or(inwards().next()).expect("it has one")
}

fn is_named_by_runtime(function: &Function) -> bool {
    function.library == NO_FILE && function.name.is_some()
}

fn is_helper(function: &Function) -> bool {
    let name = function.name.as_deref().unwrap_or_default().trim_start_matches('<');
    // The name of a C++ template starts with the type of its result.
    let head = name.split(['<', '(']).next().unwrap_or_default();
    SYSTEM_LIBRARIES.iter().any(|it| function.library.starts_with(it))
        || HELPERS.contains(&name)
        || HELPER_PREFIXES.iter().any(|it| name.starts_with(it))
        || head.contains("std::")
}

/// What to tell of each runtime that has touched memory, but has named none of its functions.
fn missing_switches(stacks: &[(CallStack, Holding)]) -> Vec<String> {
    let functions = || stacks.iter().flat_map(|(stack, _)| &stack.functions);
    let is_in = |files: &[&str]| {
        functions().any(|function| files.iter().any(|it| function.library.starts_with(it)))
    };
    let has_names = functions().any(is_named_by_runtime);
    let missing = SWITCHES.iter().filter(|(files, _)| !has_names && is_in(files));
    missing.map(|&(_, switch)| switch.into()).collect()
}
