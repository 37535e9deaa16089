//! The raw memory of the baselines.

#![allow(unsafe_code)]

use std::io;

use memmap2::{Advice, MmapOptions, MmapRaw, UncheckedAdvice};

pub const PAGE: usize = 4096;

/// Anonymous pages to which no reference is ever made, so that any of them may vanish at any time.
pub struct Pages(MmapRaw);

impl Pages {
    pub fn new(count: usize) -> io::Result<Self> {
        let map = MmapRaw::from(MmapOptions::new().len(count * PAGE).map_anon()?);
        // This fails only on a kernel that has no huge pages.
        let _ = map.advise(Advice::NoHugePage);
        Ok(Self(map))
    }

    pub fn address(&self, page: usize) -> *mut u8 {
        assert!(page * PAGE < self.0.len());
        self.0.as_mut_ptr().wrapping_add(page * PAGE)
    }

    pub fn write(&self, page: usize, value: u8) {
        // SAFETY: the address is in the mapping, and only the faulting thread runs meanwhile.
        unsafe { self.address(page).write_volatile(value) }
    }

    pub fn discard(&self, page: usize) -> io::Result<()> {
        // SAFETY: nothing borrows the page.
        unsafe { self.0.unchecked_advise_range(UncheckedAdvice::DontNeed, page * PAGE, PAGE) }
    }
}

#[cfg(feature = "textbook")]
impl Pages {
    pub fn read(&self, page: usize) -> u8 {
        // SAFETY: as for `write`.
        unsafe { self.address(page).read_volatile() }
    }

    /// Writes a resident page to its place in `file`, while the faulting thread waits.
    pub fn save(&self, page: usize, file: &std::fs::File) -> io::Result<()> {
        // SAFETY: the page is in the mapping, and its only writer is blocked in a fault.
        let bytes = unsafe { std::slice::from_raw_parts(self.address(page), PAGE) };
        std::os::unix::fs::FileExt::write_all_at(file, bytes, (page * PAGE) as u64)
    }

    /// Fills a missing page, and wakes whoever waits for it.
    pub fn install(
        &self,
        page: usize,
        bytes: &[u8; PAGE],
        faults: &userfaultfd::Uffd,
    ) -> userfaultfd::Result<usize> {
        // SAFETY: both ranges are a page long, and the kernel refuses a page that is present.
        unsafe { faults.copy(bytes.as_ptr().cast(), self.address(page).cast(), PAGE, true) }
    }
}
