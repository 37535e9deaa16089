//! From a function to its caller, along the frame records that every compiler keeps here.
//!
//! The frame pointer and the link register are not known, so the first record is searched for. A
//! leaf function has none, and then that record is its caller's.

use crate::linux::sys::arch::END_OF_MEMORY;
use crate::linux::sys::arch::stack::{LARGEST_FRAME, ProcessMemory, Site};

/// A caller's record lies at most this far above its callee's.
const LARGEST_STEP: u64 = 8 << 20;

#[derive(Default)]
pub(crate) struct RuleCache {}

#[derive(Default)]
pub(crate) struct Rules {}

impl Rules {
    pub fn of(_: &object::File) -> Self {
        Self {}
    }
}

enum Call {
    Direct(u64),
    Indirect,
}

pub(crate) struct Cursor {
    instruction: u64,
    stack: u64,
    /// The address of the next record, once the first has been found.
    record: Option<u64>,
}

impl Cursor {
    pub fn new(instruction: u64, stack: u64) -> Self {
        Self { instruction, stack, record: None }
    }

    pub fn instruction(&self) -> u64 {
        self.instruction
    }

    pub fn step(
        &mut self,
        site: &Site,
        memory: &mut ProcessMemory,
        _: &mut RuleCache,
    ) -> Option<bool> {
        let record = match self.record {
            Some(0) => return Some(false),
            Some(record) => record,
            None => match self.first_record(site, memory)? {
                (record, Call::Direct(owner))
                    if self.is_outside(owner, site) && !is_stub(owner, memory) =>
                {
                    (self.instruction, self.record) = (owner + 4, Some(record));
                    return Some(true);
                }
                (record, _) => record,
            },
        };
        let (next, back) = read_record(record, memory)?;
        (self.instruction, self.record) = (back, Some(next));
        (next == 0 || next > record).then_some(back != 0)
    }

    /// Whether the instruction is known to lie outside the function that starts at `start`. Some have
    /// no symbol, such as the C library's `memset`, and then only their mapping tells.
    fn is_outside(&self, start: u64, site: &Site) -> bool {
        let is_elsewhere = || site.code_at(start) != site.code_at(self.instruction);
        site.function.map_or_else(is_elsewhere, |own| own != start)
    }

    /// It points further up the stack, and its return address follows a call.
    fn first_record(&self, site: &Site, memory: &mut ProcessMemory) -> Option<(u64, Call)> {
        for record in (self.stack..self.stack.checked_add(LARGEST_FRAME)?).step_by(8) {
            let (next, back) = read_record(record, memory)?;
            if (record + 16..record + LARGEST_STEP).contains(&next)
                && site.is_code(back)
                && let Some(call) = call_before(back, memory)
            {
                return Some((record, call));
            }
        }
        None
    }
}

/// The top bits of a return address may hold its signature.
fn read_record(record: u64, memory: &mut ProcessMemory) -> Option<(u64, u64)> {
    Some((memory.word(record)?, memory.word(record.checked_add(8)?)? % *END_OF_MEMORY))
}

fn call_before(back: u64, memory: &ProcessMemory) -> Option<Call> {
    let at = back.checked_sub(4)?;
    match u32::from_le_bytes(memory.code(at)?) {
        bl if bl >> 26 == 0b10_0101 => {
            Some(Call::Direct(at.wrapping_add_signed(((bl << 6) as i32 >> 4).into())))
        }
        blr if blr & 0xfeff_f000 == 0xd63f_0000 => Some(Call::Indirect),
        _ => None,
    }
}

/// An entry of the procedure linkage table starts with `adrp x16`, and is no function.
fn is_stub(address: u64, memory: &ProcessMemory) -> bool {
    memory.code(address).is_some_and(|code| u32::from_le_bytes(code) & 0x9f00_001f == 0x9000_0010)
}
