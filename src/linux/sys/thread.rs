//! Threads that a forked child can start too.
//!
//! One of the standard library's takes a global lock as it starts and as it ends. After a fork at
//! such a moment, every thread that the child starts would wait for that lock for ever.

use std::ffi::{CStr, c_void};
use std::mem::{ManuallyDrop, MaybeUninit};
use std::sync::mpsc;
use std::{io, ptr, thread};

const STACK_BYTES: usize = 2 << 20;

type Work = Box<dyn FnOnce() + Send>;

/// The thread goes on if this is dropped.
pub(crate) struct Handle {
    id: libc::pthread_t,
    pub thread: thread::Thread,
}

/// `work` must catch its panics.
pub(crate) fn spawn(
    name: &'static CStr,
    work: impl FnOnce() + Send + 'static,
) -> io::Result<Handle> {
    extern "C" fn start(work: *mut c_void) -> *mut c_void {
        // SAFETY: it is the box that `spawn` has given up.
        (unsafe { Box::from_raw(work.cast::<Work>()) })();
        ptr::null_mut()
    }
    let (started, has_started) = mpsc::channel();
    let work: Work = Box::new(move || {
        _ = nix::sys::prctl::set_name(name);
        _ = started.send(thread::current());
        work()
    });
    let (work, mut id, mut attributes) = (Box::into_raw(Box::new(work)), 0, MaybeUninit::uninit());
    // SAFETY: the attributes are set up before their use, and own nothing. The box goes to the new
    // thread or, if there is none, is taken back.
    unsafe {
        libc::pthread_attr_init(attributes.as_mut_ptr());
        libc::pthread_attr_setstacksize(attributes.as_mut_ptr(), STACK_BYTES);
        if let errno @ 1.. =
            libc::pthread_create(&raw mut id, attributes.as_ptr(), start, work.cast())
        {
            drop(Box::from_raw(work));
            return Err(io::Error::from_raw_os_error(errno));
        }
    }
    Ok(Handle { id, thread: has_started.recv().map_err(io::Error::other)? })
}

impl Handle {
    pub fn join(self) {
        let this = ManuallyDrop::new(self);
        // SAFETY: the thread has been neither joined nor detached, and `this` is not used again.
        unsafe {
            libc::pthread_join(this.id, ptr::null_mut());
            drop(ptr::read(&this.thread));
        }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: the thread has been neither joined nor detached.
        unsafe { libc::pthread_detach(self.id) };
    }
}
