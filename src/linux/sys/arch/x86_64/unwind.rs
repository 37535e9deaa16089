//! From a function to its caller, by the unwinding tables of its file.

pub(crate) use framehop::x86_64::CacheX86_64 as RuleCache;
use framehop::x86_64::{UnwindRegsX86_64, UnwinderX86_64};
use framehop::{ExplicitModuleSectionInfo, FrameAddress, Module, Unwinder};
use object::{Object, ObjectSection};

use crate::linux::sys::arch::stack::{LARGEST_FRAME, ProcessMemory, Site};

/// Stands for the frame pointer until a callee is found to have saved it. 0 would end the stack.
const UNKNOWN_FRAME: u64 = 1;
const DIRECT_CALL: u8 = 0xe8;
/// `add $8, %rsp; ret`. So ends the stub through which Python 3.12 and 3.13 call each function, to
/// give it a name. It keeps no frame pointer.
const END_OF_STUB: [u8; 5] = [0x48, 0x83, 0xc4, 0x08, 0xc3];

/// The default ones follow the frame pointer.
#[derive(Default)]
pub(crate) struct Rules(UnwinderX86_64<Vec<u8>>);

impl Rules {
    pub fn of(file: &object::File) -> Self {
        let data = |name| Some(file.section_by_name(name)?.data().ok()?.to_vec());
        let range = |name| {
            let section = file.section_by_name(name)?;
            Some(section.address()..section.address().checked_add(section.size())?)
        };
        let sections = ExplicitModuleSectionInfo {
            text_svma: range(".text"),
            got_svma: range(".got"),
            eh_frame_svma: range(".eh_frame"),
            eh_frame: data(".eh_frame"),
            eh_frame_hdr_svma: range(".eh_frame_hdr"),
            eh_frame_hdr: data(".eh_frame_hdr"),
            ..ExplicitModuleSectionInfo::default()
        };
        let mut unwinder = UnwinderX86_64::new();
        unwinder.add_module(Module::new(String::new(), 0..u32::MAX.into(), 0, sections));
        Self(unwinder)
    }
}

/// A place on a thread's stack.
pub(crate) struct Cursor(UnwindRegsX86_64);

impl Cursor {
    pub fn new(instruction: u64, stack: u64) -> Self {
        Self(UnwindRegsX86_64::new(instruction, stack, UNKNOWN_FRAME))
    }

    pub fn instruction(&self) -> u64 {
        self.0.ip()
    }

    /// Moves to the caller. Returns false if there is none, and `None` if it cannot be found.
    pub fn step(
        &mut self,
        site: &Site,
        memory: &mut ProcessMemory,
        cache: &mut RuleCache,
    ) -> Option<bool> {
        let (registers, plain) = (&mut self.0, Rules::default());
        if site.rules.is_none() && memory.code(registers.ip()) == Some(END_OF_STUB) {
            registers.set_ip(memory.word(registers.sp().checked_add(8)?)?);
            registers.set_sp(registers.sp().checked_add(16)?);
            return Some(true);
        }
        let frame = match site.is_return {
            false => FrameAddress::from_instruction_pointer(site.address),
            true => FrameAddress::from_return_address(site.address + 1)?,
        };
        let Rules(unwinder) = site.rules.unwrap_or(&plain);
        let mut step = |mut registers, memory: &mut ProcessMemory| {
            let read = &mut |address| memory.word(address).ok_or(());
            let caller = unwinder.unwind_frame(frame, &mut registers, cache, read);
            caller.ok().map(|caller| caller.map(|caller| (caller, registers)))
        };
        let stepped = step(*registers, memory).or_else(|| {
            let function = site.function.filter(|_| registers.bp() == UNKNOWN_FRAME)?;
            registers.set_bp(find_frame(registers.sp(), function, site, memory)?);
            step(*registers, memory)
        });
        let Some((caller, next)) = stepped? else { return Some(false) };
        *registers = next;
        registers.set_ip(caller);
        Some(true)
    }
}

/// The frame pointer of the running call of `function`. It points at a record whose return address
/// follows a direct call of that very function.
fn find_frame(stack: u64, function: u64, site: &Site, memory: &mut ProcessMemory) -> Option<u64> {
    let start = stack.next_multiple_of(16);
    for frame in (start..start.checked_add(LARGEST_FRAME)?).step_by(16) {
        let back = memory.word(frame + 8)?;
        if site.is_code(back)
            && let Some([DIRECT_CALL, distance @ ..]) = memory.code::<5>(back - 5)
            && back.wrapping_add_signed(i32::from_le_bytes(distance).into()) == function
        {
            return Some(frame);
        }
    }
    None
}
