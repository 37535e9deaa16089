//! The call stack of a thread that waits for a fault. `/proc` gives only its instruction and its
//! stack pointer, and only what is mapped of its stack.

use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use super::binary::{Binaries, Version, version_of};
use super::perf_map::PerfMaps;
use crate::linux::sys::arch::{Cursor, ProcessMemory, RuleCache, Site};
use crate::linux::sys::procfs::{self, Mapping};
use crate::machine::address::Address;

const DEEPEST: usize = 128;
const MOST_THREADS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Place {
    /// The address is that of the function, where it is known, so that equal stacks are one.
    InFile { binary: usize, address: u64 },
    Generated {
        perf_map: usize,
        /// How long that was at the time.
        length: u64,
        address: u64,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Stack {
    /// The innermost first.
    pub places: Vec<Place>,
    pub is_whole: bool,
    /// The kernel faulted, in a system call.
    pub is_in_call: bool,
}

impl Stack {
    pub fn keep_innermost(&mut self) {
        self.places.truncate(1);
        self.is_whole = false;
    }
}

#[derive(Default)]
pub(super) struct Walker {
    pub binaries: Binaries,
    pub perf_maps: PerfMaps,
    threads: FxHashMap<Pid, Thread>,
    rules: RuleCache,
}

struct Thread {
    task: Pid,
    program: Option<Version>,
    code: Vec<Mapping>,
    /// Maps the start of each mapping to the number of its binary.
    binaries: FxHashMap<Address, usize>,
    perf_map: Option<usize>,
}

impl Thread {
    /// The file that holds the instruction, and its address there; `None` if it is not code.
    fn locate(&mut self, instruction: u64, binaries: &mut Binaries) -> Option<(usize, u64)> {
        let holds = |mapping: &&Mapping| mapping.span.contains(Address(instruction));
        if !self.code.iter().any(|mapping| holds(&mapping)) {
            self.code = procfs::mappings(self.task).ok()?;
            self.code.retain(Mapping::is_executable);
            self.binaries.clear();
        }
        let mapping = self.code.iter().find(holds)?;
        let known = self.binaries.entry(mapping.span.start);
        let binary = *known.or_insert_with(|| binaries.find(self.task, mapping));
        let offset = instruction - mapping.span.start.0;
        let address = binaries.all[binary].address_at(mapping.offset + offset);
        Some((binary, address.unwrap_or(instruction)))
    }
}

impl Walker {
    /// Empty if the thread cannot be looked at.
    pub fn stack_of(&mut self, task: Pid) -> Stack {
        let mut stack = Stack::default();
        stack.is_whole = self.walk(task, &mut stack).is_some();
        stack
    }

    /// `None` if the outermost frame is not reached.
    fn walk(&mut self, task: Pid, stack: &mut Stack) -> Option<()> {
        // The call's number and arguments, or -1; the stack pointer; the instruction.
        let line = procfs::read(task, "syscall").ok()?;
        let hex = |word: &str| u64::from_str_radix(word.strip_prefix("0x")?, 16).ok();
        let mut words = line.split_whitespace().rev().map(hex);
        let mut cursor = Cursor::new(words.next()??, words.next()??);
        stack.is_in_call = !line.starts_with('-');
        self.refresh(task);
        let thread = self.threads.get_mut(&task)?;
        let mut memory = ProcessMemory::open(task);

        let mut length = None;
        while stack.places.len() < DEEPEST {
            // A call may be its function's last instruction.
            let is_return = !stack.places.is_empty();
            let instruction = cursor.instruction().checked_sub(is_return.into())?;
            let (index, address) = thread.locate(instruction, &mut self.binaries)?;
            let binary = &self.binaries.all[index];
            let function = binary.function_at(address);
            stack.places.push(match binary.is_file() {
                true => Place::InFile { binary: index, address: function.unwrap_or(0) },
                false => {
                    let perf_map =
                        *thread.perf_map.get_or_insert_with(|| self.perf_maps.find(task));
                    let length = *length.get_or_insert_with(|| self.perf_maps.length(perf_map));
                    Place::Generated { perf_map, length, address }
                }
            });
            let site = Site {
                rules: binary.is_file().then_some(&binary.rules),
                address,
                is_return,
                function: function.map(|function| instruction - (address - function)),
                code: &thread.code,
            };
            // In code without a file, the end of the chain may only be a register that happens to
            // be 0.
            if !cursor.step(&site, memory.as_mut()?, &mut self.rules)? {
                return binary.is_file().then_some(());
            }
        }
        None
    }

    /// Forgets a thread's code once it has become another program.
    fn refresh(&mut self, task: Pid) {
        let program = std::fs::metadata(format!("/proc/{task}/exe")).ok().map(|it| version_of(&it));
        if self.threads.get(&task).is_none_or(|thread| thread.program != program) {
            if self.threads.len() == MOST_THREADS {
                self.threads.clear();
            }
            let (code, binaries, perf_map) = Default::default();
            self.threads.insert(task, Thread { task, program, code, binaries, perf_map });
        }
    }
}
