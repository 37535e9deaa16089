//! The call stack of a thread that waits for a fault. `/proc` gives only its instruction and its
//! stack pointer, and only what is mapped of its stack.

use std::fs::File;
use std::os::unix::fs::FileExt;

use framehop::x86_64::{CacheX86_64, UnwindRegsX86_64};
use framehop::{FrameAddress, Unwinder};
use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use super::binary::{Binaries, Version, version_of};
use super::perf_map::PerfMaps;
use crate::linux::sys::procfs::{self, Mapping};
use crate::machine::address::{Address, PAGE};

const DEEPEST: usize = 128;
const MOST_THREADS: usize = 256;
/// Stands for the frame pointer until a callee is found to have saved it. 0 would end the stack.
const UNKNOWN_FRAME: u64 = 1;
/// How far above the stack pointer a function's frame record is looked for.
const LARGEST_FRAME: u64 = 16 << 10;
const DIRECT_CALL: u8 = 0xe8;
/// `add $8, %rsp; ret`. So ends the stub through which Python 3.12 and 3.13 call each function, to
/// give it a name. It keeps no frame pointer.
const END_OF_STUB: [u8; 5] = [0x48, 0x83, 0xc4, 0x08, 0xc3];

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
    rules: CacheX86_64,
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

/// A process's memory, read a page at a time.
struct ProcessMemory {
    file: File,
    page: Option<u64>,
    bytes: [u8; PAGE as usize],
}

impl ProcessMemory {
    fn word(&mut self, address: u64) -> Option<u64> {
        let page = address / PAGE;
        if self.page.take() != Some(page) {
            self.file.read_exact_at(&mut self.bytes, page * PAGE).ok()?;
        }
        self.page = Some(page);
        self.bytes[(address % PAGE) as usize..].first_chunk().copied().map(u64::from_le_bytes)
    }

    fn has_at(&self, address: u64, code: [u8; 5]) -> bool {
        let mut found = [0; 5];
        self.file.read_exact_at(&mut found, address).is_ok() && found == code
    }

    /// The frame pointer of the running call of `function`. It points at a record whose return
    /// address follows a direct call of that very function.
    fn find_frame(&mut self, stack: u64, function: u64, code: &[Mapping]) -> Option<u64> {
        let start = stack.next_multiple_of(16);
        for frame in (start..start.checked_add(LARGEST_FRAME)?).step_by(16) {
            let (back, mut call) = (self.word(frame + 8)?, [0; 5]);
            if code.iter().any(|mapping| mapping.span.contains(Address(back)))
                && self.file.read_exact_at(&mut call, back - 5).is_ok()
                && let [DIRECT_CALL, distance @ ..] = call
                && back.wrapping_add_signed(i32::from_le_bytes(distance).into()) == function
            {
                return Some(frame);
            }
        }
        None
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
        let mut registers = UnwindRegsX86_64::new(words.next()??, words.next()??, UNKNOWN_FRAME);
        stack.is_in_call = !line.starts_with('-');
        self.refresh(task);
        let thread = self.threads.get_mut(&task)?;
        let mut memory = procfs::open_memory(task).map(|file| ProcessMemory {
            file,
            page: None,
            bytes: [0; PAGE as usize],
        });

        let mut length = None;
        while stack.places.len() < DEEPEST {
            // A call may be its function's last instruction.
            let is_return = u64::from(!stack.places.is_empty());
            let instruction = registers.ip().checked_sub(is_return)?;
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
            let frame = match is_return {
                0 => FrameAddress::from_instruction_pointer(address),
                _ => FrameAddress::from_return_address(address + 1)?,
            };
            let memory = memory.as_mut().ok()?;
            if !binary.is_file() && memory.has_at(registers.ip(), END_OF_STUB) {
                registers.set_ip(memory.word(registers.sp().checked_add(8)?)?);
                registers.set_sp(registers.sp().checked_add(16)?);
                continue;
            }
            let mut step = |mut registers, memory: &mut ProcessMemory| {
                let read = &mut |address| memory.word(address).ok_or(());
                let caller =
                    binary.unwinder.unwind_frame(frame, &mut registers, &mut self.rules, read);
                caller.ok().map(|caller| caller.map(|caller| (caller, registers)))
            };
            let stepped = step(registers, memory).or_else(|| {
                let function = function.filter(|_| registers.bp() == UNKNOWN_FRAME)?;
                let start = instruction - (address - function);
                registers.set_bp(memory.find_frame(registers.sp(), start, &thread.code)?);
                step(registers, memory)
            });
            // In code without a file, the end of the chain may only be a register that happens to
            // be 0.
            let Some((caller, next)) = stepped? else { return binary.is_file().then_some(()) };
            registers = next;
            registers.set_ip(caller);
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
