//! The trait by which a library user supplies a region's pages from a source of their own.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use crate::linux::store::Device;

/// Where the bytes of [`Region::with_store`](super::Region::with_store) come from and go to.
///
/// Each call covers whole pages, one or several, but ends at the region's length. Calls come from
/// any thread, several at once, though none covers bytes that another is writing. A panic
/// counts as an error.
///
/// A store runs inside the pager. It must touch no region, call no pool, and wait for no lock that
/// a thread may hold while it touches a region: each of these can deadlock.
///
/// # Safety
/// While its region lives, a `read` that succeeds must fill all of `bytes`: with what the last
/// successful `write` there gave it, or else with the same as every earlier `read`. Otherwise a
/// slice would change while borrowed. Bytes whose last `write` failed may read as anything.
pub unsafe trait Store: Send + Sync + 'static {
    /// Fills `bytes` with those at `offset`. On an error, a thread that touched them gets `SIGBUS`.
    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()>;

    /// Takes `bytes` as those at `offset`. On an error they stay in memory, and
    /// [`flush`](super::Region::flush) tries again.
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Makes the writes so far durable. It is the last step of a flush.
    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

// SAFETY: it passes every call on.
unsafe impl<S: Store + ?Sized> Store for Arc<S> {
    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        S::read(self, offset, bytes)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        S::write(self, offset, bytes)
    }

    fn sync(&self) -> io::Result<()> {
        S::sync(self)
    }
}

pub(super) struct Foreign<S>(pub S);

fn guarded(call: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    catch_unwind(AssertUnwindSafe(call))
        .unwrap_or_else(|_| Err(io::Error::other("its store panicked")))
}

impl<S: Store> Device for Foreign<S> {
    fn read(&self, offset: u64, bytes: &mut [u8], may_block: bool) -> io::Result<bool> {
        if may_block { guarded(|| self.0.read(offset, bytes)).map(|()| true) } else { Ok(false) }
    }

    fn write(&self, offset: u64, parts: &[&[u8]]) -> io::Result<()> {
        match parts {
            [only] => guarded(|| self.0.write(offset, only)),
            _ => guarded(|| self.0.write(offset, &parts.concat())),
        }
    }

    fn is_cached(&self) -> bool {
        false
    }

    fn sync(&self) -> io::Result<()> {
        guarded(|| self.0.sync())
    }
}
