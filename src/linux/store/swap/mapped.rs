//! Reads single pages of the file through a mapping, which saves a system call.

use std::io;

use crate::linux::store::{Device, FileDevice};
use crate::linux::sys::mapped_file::MappedHead;
use crate::machine::address::PAGE_SIZE;

/// A file whose single pages are copied from a mapping of it, when the caller may block.
pub(super) struct MappedDevice {
    pub device: FileDevice,
    pub head: MappedHead,
}

impl Device for MappedDevice {
    fn read(&self, offset: u64, bytes: &mut [u8], may_block: bool) -> io::Result<bool> {
        let is_mappable = bytes.len() == *PAGE_SIZE && may_block && self.is_cached();
        match is_mappable && self.head.copy(&self.device.file, offset, bytes) {
            true => Ok(true),
            false => self.device.read(offset, bytes, may_block),
        }
    }

    fn write(&self, offset: u64, parts: &[&[u8]]) -> io::Result<()> {
        self.device.write(offset, parts)
    }

    fn is_cached(&self) -> bool {
        self.device.is_cached()
    }

    fn sync(&self) -> io::Result<()> {
        self.device.sync()
    }
}
