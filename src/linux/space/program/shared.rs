//! The file behind a piece of shared memory. The page machine takes it for an address space.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use crate::linux::sys::file;
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::space::{AddressSpace, SpaceError, Unmap, Unmapped};
use crate::model::page::is_zero;

pub(crate) struct SharedFile {
    pub file: File,
    /// The address of its first byte.
    pub base: Address,
    /// Whether only the job's mappings can reach the file. If not, it may be read or written
    /// unseen, so its pages are never removed from it or restored to it.
    pub is_exclusive: bool,
}

impl SharedFile {
    pub fn discard(&self, span: Span) {
        if self.is_exclusive {
            file::punch_hole(&self.file, span.start - self.base, span.len());
        }
    }
}

impl AddressSpace for SharedFile {
    fn map(&self, address: Address, bytes: &[u8], _: bool) -> Result<usize, SpaceError> {
        if self.is_exclusive {
            // What the machine takes for a first touch may be a page that was left to the kernel.
            if is_zero(bytes) && file::has_data_at(&self.file, address - self.base) {
                return Ok(0);
            }
            let written = self.file.write_all_at(bytes, address - self.base);
            let action = "put in the shared page";
            written.map_err(|cause| SpaceError::Kernel { action, address, cause })?;
        }
        Ok(bytes.len())
    }

    /// There is nothing to protect in a file: each process has its own protection.
    fn protect(&self, _: Span, _: bool) -> Result<(), SpaceError> {
        Ok(())
    }

    /// Called once no process maps the pages any more.
    fn unmap(&self, pages: &mut [Unmap]) -> Result<(), SpaceError> {
        for page in pages.iter_mut() {
            page.bytes.iter_mut().try_for_each(|bytes| self.read(page.address, bytes))?;
            page.outcome = Some(Unmapped::Gone);
        }
        let runs = Span::runs(pages.iter().map(|page| Span::covering(page.address, *PAGE)));
        runs.into_iter().for_each(|run| self.discard(run));
        Ok(())
    }

    fn read(&self, address: Address, bytes: &mut [u8]) -> Result<(), SpaceError> {
        let action = "read the shared page";
        let read = self.file.read_at(bytes, address - self.base);
        let length = read.map_err(|cause| SpaceError::Kernel { action, address, cause })?;
        // The file may end within the page.
        bytes[length..].fill(0);
        Ok(())
    }

    fn poison(&self, _: Span, cause: &io::Error) -> Result<(), SpaceError> {
        Err(SpaceError::Lost(cause.to_string()))
    }

    fn wake(&self, _: Span) {}
}
