//! What a step from a function to its caller has to go by.

use std::fs::File;
use std::os::unix::fs::FileExt;

use nix::unistd::Pid;

use super::Rules;
use crate::linux::sys::procfs::{self, Mapping};
use crate::machine::address::Address;

/// How far above the stack pointer a function's frame record is looked for.
pub(super) const LARGEST_FRAME: u64 = 16 << 10;
/// No page is smaller.
const BLOCK: u64 = 4096;

/// The place in a function from which the step is made.
#[cfg_attr(target_arch = "aarch64", expect(dead_code, reason = "frame records need no rules"))]
pub(crate) struct Site<'a> {
    /// `None` for code that was generated.
    pub rules: Option<&'a Rules>,
    /// As its file was linked.
    pub address: u64,
    /// Whether it is a call that has yet to return.
    pub is_return: bool,
    /// Where the function starts in the process, if that is known.
    pub function: Option<u64>,
    pub code: &'a [Mapping],
}

impl Site<'_> {
    pub(super) fn is_code(&self, address: u64) -> bool {
        self.code_at(address).is_some()
    }

    /// Which of the mappings of code holds the address.
    pub(super) fn code_at(&self, address: u64) -> Option<usize> {
        self.code.iter().position(|mapping| mapping.span.contains(Address(address)))
    }
}

/// A process's memory, read a block at a time.
pub(crate) struct ProcessMemory {
    file: File,
    block: Option<u64>,
    bytes: [u8; BLOCK as usize],
}

impl ProcessMemory {
    pub fn open(task: Pid) -> Option<Self> {
        Some(Self {
            file: procfs::open_memory(task).ok()?,
            block: None,
            bytes: [0; BLOCK as usize],
        })
    }

    pub(super) fn word(&mut self, address: u64) -> Option<u64> {
        let block = address / BLOCK;
        if self.block.take() != Some(block) {
            self.file.read_exact_at(&mut self.bytes, block * BLOCK).ok()?;
        }
        self.block = Some(block);
        self.bytes[(address % BLOCK) as usize..].first_chunk().copied().map(u64::from_le_bytes)
    }

    pub(super) fn code<const N: usize>(&self, address: u64) -> Option<[u8; N]> {
        let mut code = [0; N];
        self.file.read_exact_at(&mut code, address).ok().map(|()| code)
    }
}
