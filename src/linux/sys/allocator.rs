//! The command's allocator: the system's, but when memory runs out it says so and exits, where
//! Rust would abort. It is compiled into the binary, since a library must not choose one.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicI32, Ordering};

#[global_allocator]
static ALLOCATOR: Exiting = Exiting;
static STATUS: AtomicI32 = AtomicI32::new(1);

const MESSAGE: &str = "upager: out of memory; raise `ulimit -v` if it is set, or ask for less: a \
    shorter trace, fewer sizes, or policies that need no future\n";

/// What the process exits with when memory runs out.
pub fn set_exit_status(status: u8) {
    STATUS.store(status.into(), Ordering::Relaxed);
}

struct Exiting;

#[inline]
fn checked(block: *mut u8) -> *mut u8 {
    if block.is_null() { exit() } else { block }
}

/// Takes no lock and no memory.
#[cold]
fn exit() -> ! {
    // SAFETY: the pointer and the length are those of a static string.
    unsafe { libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len()) };
    // SAFETY: it ends the process, and touches none of its memory.
    unsafe { libc::_exit(STATUS.load(Ordering::Relaxed)) }
}

// SAFETY: every call goes to `System` as it came, and none unwinds.
unsafe impl GlobalAlloc for Exiting {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        checked(unsafe { System.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        checked(unsafe { System.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the block came from `System`, and the caller keeps the same contract.
        checked(unsafe { System.realloc(block, layout, size) })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from `System`, with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}
