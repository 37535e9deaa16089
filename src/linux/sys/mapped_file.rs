//! Reads of a file through a mapping, which saves a system call on each refault.

use std::cell::Cell;
use std::fs::File;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering, compiler_fence};

use memmap2::{Advice, MmapOptions, MmapRaw};
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
use nix::sys::signal::{SigSet, Signal};

use super::sigbus;
use crate::machine::address::PAGE_SIZE;

/// Mapped pages count as upager's resident memory, so only this many parts are mapped.
const PARTS: usize = 16;
const PART: u64 = 16 << 20;

thread_local! {
    /// The address of the page that this thread is copying, or 0.
    static COPYING: Cell<usize> = const { Cell::new(0) };
    static TAKES_SIGBUS: bool = SigSet::from(Signal::SIGBUS).thread_unblock().is_ok();
}

/// The start of a file, mapped in parts as they are needed.
#[derive(Default)]
pub(crate) struct MappedHead {
    parts: [OnceLock<Option<MmapRaw>>; PARTS],
    has_failed: AtomicBool,
}

impl MappedHead {
    /// Copies the page at `offset`. If this returns false, the caller reads the page, which also
    /// gives the cause of an error.
    pub fn copy(&self, file: &File, offset: u64, page: &mut [u8]) -> bool {
        assert_eq!(page.len(), *PAGE_SIZE);
        let part = self.parts.get((offset / PART) as usize);
        let part = part.and_then(|part| part.get_or_init(|| map(file, offset / PART)).as_ref());
        let Some(part) = part.filter(|_| TAKES_SIGBUS.with(|it| *it)) else { return false };
        let source = part.as_ptr().wrapping_add((offset % PART) as usize / *PAGE_SIZE * *PAGE_SIZE);
        COPYING.set(source.addr());
        compiler_fence(Ordering::SeqCst);
        // SAFETY: the page lies in the mapping, and `rescue` replaces it if it cannot be read.
        unsafe { source.copy_to_nonoverlapping(page.as_mut_ptr(), *PAGE_SIZE) };
        compiler_fence(Ordering::SeqCst);
        if COPYING.replace(0) == 0 {
            self.has_failed.store(true, Ordering::Relaxed);
        }
        !self.has_failed.load(Ordering::Relaxed)
    }
}

fn map(file: &File, part: u64) -> Option<MmapRaw> {
    // Under `ulimit -v` nothing is mapped, since the heap needs the address space more.
    getrlimit(Resource::RLIMIT_AS).ok().filter(|limit| limit.0 == RLIM_INFINITY)?;
    sigbus::catch_in_copies(rescue).ok()?;
    let map = MmapOptions::new().offset(part * PART).len(PART as usize).map_raw_read_only(file);
    map.ok().filter(|map| map.advise(Advice::DontDump).is_ok())
}

/// Runs in the handler of `SIGBUS`. If this thread's copy raised the signal, a page of zeros is
/// mapped so that the copy can end.
fn rescue(address: usize) -> bool {
    let page = COPYING.get();
    if page == 0 || address / *PAGE_SIZE != page / *PAGE_SIZE {
        return false;
    }
    COPYING.set(0);
    let (start, flags) = (page as _, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED);
    // SAFETY: the page is part of a `MappedHead`, which lends no reference to it.
    unsafe { libc::mmap(start, *PAGE_SIZE, libc::PROT_READ, flags, -1, 0) == start }
}
