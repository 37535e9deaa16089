//! All that the tests do which is `unsafe`.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::ForkResult;
use upager::Region;
use upager::region::{Pool, ReadOnly, Store};

use crate::PAGE;

pub fn map(pool: &Pool, file: &File) -> io::Result<Region> {
    // SAFETY: a test changes its file only to see a load fail.
    unsafe { Region::file(pool, file.try_clone()?) }
}

pub fn map_read_only(pool: &Pool, file: &File) -> io::Result<ReadOnly> {
    // SAFETY: as above.
    unsafe { ReadOnly::file(pool, file.try_clone()?) }
}

/// Exactly one load.
pub fn read(bytes: &[u8], at: usize) -> u8 {
    // SAFETY: it is a reference.
    unsafe { std::ptr::read_volatile(&bytes[at]) }
}

/// Exactly one store.
pub fn write(bytes: &mut [u8], at: usize, value: u8) {
    // SAFETY: it is a reference.
    unsafe { std::ptr::write_volatile(&mut bytes[at], value) }
}

/// Reads eight bytes and writes eight, with one instruction where the processor has that.
pub fn move_word(to: &mut [u8], from: &[u8]) {
    let (to, from) = (to[..8].as_mut_ptr(), from[..8].as_ptr());
    // SAFETY: both slices are long enough.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("movsq", inout("rdi") to => _, inout("rsi") from => _);
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("ldr {0}, [{1}]", "str {0}, [{2}]", out(reg) _, in(reg) from, in(reg) to);
    }
}

/// One load, aligned or not.
pub fn read_word(from: &[u8]) -> u64 {
    let word;
    // SAFETY: the slice is long enough.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("mov {}, [{}]", out(reg) word, in(reg) from[..8].as_ptr());
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("ldr {}, [{}]", out(reg) word, in(reg) from[..8].as_ptr());
    }
    word
}

/// How many of the 4 KiB pages the kernel has in memory.
pub fn present_pages(bytes: &[u8]) -> usize {
    let mut flags = vec![0; bytes.len().div_ceil(*PAGE)];
    // SAFETY: there is a flag for each page.
    let result =
        unsafe { libc::mincore(bytes.as_ptr().cast_mut().cast(), bytes.len(), flags.as_mut_ptr()) };
    assert_eq!(result, 0);
    flags.iter().filter(|&flag| flag & 1 == 1).count()
}

pub fn lock_all_memory() {
    // SAFETY: no pointer is passed.
    assert_eq!(unsafe { libc::mlockall(libc::MCL_FUTURE) }, 0);
}

pub fn lock_on_fault(bytes: &[u8]) {
    // SAFETY: it changes no byte.
    assert_eq!(unsafe { libc::mlock2(bytes.as_ptr().cast(), bytes.len(), libc::MLOCK_ONFAULT) }, 0);
}

/// Whether nothing is mapped where `bytes` are.
pub fn is_free(bytes: &[u8]) -> bool {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED_NOREPLACE;
    // SAFETY: it replaces nothing.
    unsafe {
        libc::mmap(bytes.as_ptr().cast_mut().cast(), *PAGE, libc::PROT_READ, flags, -1, 0)
            != libc::MAP_FAILED
    }
}

/// The child exits with 0, or with 1 after a panic.
pub fn in_forked_child(work: impl FnOnce()) -> WaitStatus {
    // SAFETY: the other threads hold no lock that the child needs, but for those under test.
    match unsafe { nix::unistd::fork() }.unwrap() {
        ForkResult::Parent { child } => waitpid(child, None).unwrap(),
        ForkResult::Child => {
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
            // SAFETY: nothing is left to do.
            unsafe { libc::_exit(outcome.is_err().into()) }
        }
    }
}

/// A store in memory that fails when it is told to.
#[derive(Default)]
pub struct Mock {
    pub bytes: Mutex<Vec<u8>>,
    /// The bytes as they were at the last sync.
    pub synced: Mutex<Vec<u8>>,
    pub unreadable: Mutex<Option<usize>>,
    pub is_full: AtomicBool,
    pub fails_to_sync: AtomicBool,
    pub reads: AtomicUsize,
    pub bytes_written: AtomicUsize,
    /// Called before each read, with its offset.
    pub on_read: Option<Box<dyn Fn(usize) + Send + Sync>>,
    pub on_write: Option<Box<dyn Fn(usize) + Send + Sync>>,
}

impl Mock {
    pub fn region(self, pool: &Pool, bytes: &[u8]) -> (Arc<Self>, Region) {
        let mock = Arc::new(Self { bytes: Mutex::new(bytes.into()), ..self });
        (Arc::clone(&mock), Region::with_store(pool, bytes.len(), mock).unwrap())
    }
}

// SAFETY: only `write` changes the bytes.
unsafe impl Store for Mock {
    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        let range = offset as usize..offset as usize + bytes.len();
        self.on_read.iter().for_each(|on_read| on_read(range.start));
        if self.unreadable.lock().unwrap().is_some_and(|at| range.contains(&at)) {
            return Err(io::Error::other("a bad sector"));
        }
        self.reads.fetch_add(1, SeqCst);
        bytes.copy_from_slice(&self.bytes.lock().unwrap()[range]);
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.on_write.iter().for_each(|on_write| on_write(offset as usize));
        let place = &mut self.bytes.lock().unwrap()[offset as usize..][..bytes.len()];
        if self.is_full.load(SeqCst) {
            place.fill(0xee);
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.bytes_written.fetch_add(bytes.len(), SeqCst);
        place.copy_from_slice(bytes);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        if self.fails_to_sync.load(SeqCst) {
            return Err(io::Error::other("the device has gone"));
        }
        self.synced.lock().unwrap().clone_from(&self.bytes.lock().unwrap());
        Ok(())
    }
}
