//! Anonymous mappings.

#![allow(unsafe_code)]

use std::sync::LazyLock;
use std::{io, ptr, slice};

use anyhow::Context;

/// It lies in the program's data, which is not paged.
pub static WORDS_PER_PAGE: LazyLock<usize> = LazyLock::new(|| {
    // SAFETY: the function takes no pointer.
    let bytes = unsafe { libc::sysconf(libc::_SC_PAGESIZE) };
    bytes as usize / size_of::<u64>()
});

fn bytes_of(pages: usize) -> usize {
    pages * *WORDS_PER_PAGE * size_of::<u64>()
}

pub struct Mapping {
    start: *mut u64,
    pages: usize,
}

impl Mapping {
    /// Memory that upager pages.
    pub fn private(pages: usize) -> anyhow::Result<Self> {
        Self::new(pages, libc::MAP_PRIVATE)
    }

    /// Memory that upager leaves alone, for a workload's own books.
    pub fn shared(pages: usize) -> anyhow::Result<Self> {
        Self::new(pages, libc::MAP_SHARED)
    }

    /// A private mapping with a hole after it, so that the kernel does not merge it with the last.
    pub fn apart(pages: usize) -> anyhow::Result<Self> {
        let mut mapping = Self::private(pages + 1)?;
        mapping.pages = pages;
        drop(Self { start: mapping.start.wrapping_add(pages * *WORDS_PER_PAGE), pages: 1 });
        Ok(mapping)
    }

    fn new(pages: usize, sharing: i32) -> anyhow::Result<Self> {
        let protection = libc::PROT_READ | libc::PROT_WRITE;
        let flags = sharing | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: the kernel chooses an address that is not in use.
        let start =
            unsafe { libc::mmap(ptr::null_mut(), bytes_of(pages), protection, flags, -1, 0) };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error()).context(format!("cannot map {pages} pages"));
        }
        Ok(Self { start: start.cast(), pages })
    }

    pub fn words(&mut self) -> &mut [u64] {
        // SAFETY: the mapping is aligned, readable and writable, and only `self` refers to it.
        unsafe { slice::from_raw_parts_mut(self.start, self.pages * *WORDS_PER_PAGE) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is ours, and every borrow of it has ended.
        unsafe { libc::munmap(self.start.cast(), bytes_of(self.pages)) };
    }
}
