//! All that the benchmark does which is `unsafe`: raw memory, a store, and forks.

#![allow(unsafe_code)]

use std::io::{self, Read};
use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use memmap2::{Advice, MmapOptions, MmapRaw, UncheckedAdvice};
use nix::unistd::{ForkResult, fork};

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

/// Each request takes its time, however many are under way.
pub struct SlowStore(Mutex<Vec<u8>>, Duration);

impl SlowStore {
    pub fn new(length: usize, latency: Duration) -> Self {
        Self(Mutex::new(vec![0; length]), latency)
    }
}

// SAFETY: only `write` changes the bytes.
unsafe impl upager::region::Store for SlowStore {
    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        thread::sleep(self.1);
        bytes.copy_from_slice(&self.0.lock().unwrap()[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        thread::sleep(self.1);
        self.0.lock().unwrap()[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }
}

/// Forks so many children, which all live until the last is there. It must have no other thread.
pub fn have_children(count: usize) -> io::Result<()> {
    let (mut gate, keeper) = io::pipe()?;
    for _ in 0..count {
        // SAFETY: there is one thread.
        if let ForkResult::Child = unsafe { fork() }? {
            drop(keeper);
            _ = gate.read(&mut [0]);
            std::process::exit(0);
        }
    }
    drop(keeper);
    while nix::sys::wait::wait().is_ok() {}
    Ok(())
}
