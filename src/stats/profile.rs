//! Which code faults: samples the instruction of the waiting thread.

use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use crate::address::Address;
use crate::sys::procfs::{self, Mapping};
use crate::sys::x86_64::fingerprint;

/// Every one of the first faults is sampled, and then one in `THINNING`, picked by a hash so that
/// no loop can fall into step with it.
const ALL_OF_THE_FIRST: u64 = 4096;
const THINNING: u64 = 16;

/// An instruction, by its place in a file.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Site {
    /// Empty for code that lies in no file.
    pub file: String,
    pub offset: u64,
    /// The kernel faulted, in a system call made from here.
    pub is_in_call: bool,
}

/// Estimated faults, by site.
pub(crate) type Sites = FxHashMap<Site, u64>;

/// A space's executable mappings, as last read.
#[derive(Default)]
pub(crate) struct Code(Vec<Mapping>);

impl Code {
    fn site(&mut self, task: Pid, instruction: Address, is_in_call: bool) -> Site {
        if !self.0.iter().any(|mapping| mapping.span.contains(instruction)) {
            self.0 = procfs::mappings(task).unwrap_or_default();
            self.0.retain(|mapping| mapping.is_executable());
        }
        let mapping = self
            .0
            .iter()
            .find(|mapping| mapping.span.contains(instruction) && !mapping.name.is_empty());
        let (file, offset) = mapping.map_or((String::new(), 0), |mapping| {
            (mapping.name.clone(), mapping.offset + (instruction - mapping.span.start))
        });
        Site { file, offset, is_in_call }
    }

    /// Adds the site at which `task` waits to `sites`, if it is the turn of the `nth` fault.
    /// `agent` is a task of the same space that outlives it.
    pub fn sample(&mut self, nth: u64, task: Pid, agent: Pid, sites: &mut Sites) {
        let weight = if nth < ALL_OF_THE_FIRST { 1 } else { THINNING };
        if !fingerprint(nth).is_multiple_of(weight) {
            return;
        }
        // The call's number or -1, its arguments, the stack pointer, the instruction.
        let line = procfs::read(task, "syscall").unwrap_or_default();
        let digits = line.trim_end().rsplit_once(" 0x").map(|(_, digits)| digits);
        let site = match digits.and_then(|digits| u64::from_str_radix(digits, 16).ok()) {
            Some(instruction) => self.site(agent, Address(instruction), !line.starts_with('-')),
            None => Site { file: String::new(), offset: 0, is_in_call: false },
        };
        *sites.entry(site).or_default() += weight;
    }
}
