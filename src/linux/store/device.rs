//! Bytes at offsets: a file, a part of one, or a library user's store.

use std::fs::File;
use std::io::{self, IoSlice};
use std::os::unix::fs::FileExt;

use crate::linux::sys::file;
use crate::machine::Aligned;
use crate::machine::address::PAGE_SIZE;

/// No call touches bytes that another is writing.
pub(crate) trait Device: Send + Sync {
    /// Returns false if it would have to wait, and `may_block` is not set.
    fn read(&self, offset: u64, bytes: &mut [u8], may_block: bool) -> io::Result<bool>;

    /// Writes the parts one after the other.
    fn write(&self, offset: u64, parts: &[&[u8]]) -> io::Result<()>;

    /// Whether it lies behind the page cache.
    fn is_cached(&self) -> bool;

    fn sync(&self) -> io::Result<()>;
}

pub(crate) struct FileDevice {
    pub file: File,
    /// Whether it was opened with `O_DIRECT`.
    pub is_direct: bool,
}

impl Device for FileDevice {
    fn read(&self, offset: u64, bytes: &mut [u8], may_block: bool) -> io::Result<bool> {
        let read = match may_block {
            true => self.file.read_exact_at(bytes, offset).map(|()| true),
            false if self.is_direct => Ok(false),
            false => file::read_cached(&self.file, bytes, offset),
        };
        read.map_err(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => io::Error::new(cause.kind(), "its file was cut short"),
            _ => cause,
        })
    }

    fn write(&self, offset: u64, parts: &[&[u8]]) -> io::Result<()> {
        match parts {
            [only] if !self.is_direct || only.as_ptr().addr().is_multiple_of(*PAGE_SIZE) => {
                self.file.write_all_at(only, offset)
            }
            _ if self.is_direct => self.file.write_all_at(&Aligned::joining(parts), offset),
            _ => {
                let mut slices = Vec::from_iter(parts.iter().map(|part| IoSlice::new(part)));
                file::write_all_vectored_at(&self.file, &mut slices, offset)
            }
        }
    }

    fn is_cached(&self) -> bool {
        !self.is_direct
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }
}
