//! Memory of this process that a pager fills and empties behind its owner's back.
//!
//! The owner sees a slice whose bytes stay as they were written, because [`discard`] works only
//! where a touch of a missing page waits for the pager, which puts the same bytes back.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::{Deref, DerefMut};
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::{ptr, slice};

use nix::errno::Errno;
use nix::unistd::{Pid, getpid};

use super::uffd::Uffd;
use crate::machine::BufferAdvice;
use crate::machine::address::{Address, PAGE, Span};

const PRIVATE: i32 = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
/// Stands for a pidfd of the calling thread, since Linux 6.15.
pub(crate) const PIDFD_SELF: i32 = -10_000;

/// Each mapping, by its start.
type Live = BTreeMap<Address, Extent>;

#[derive(Clone, Copy)]
struct Extent {
    end: Address,
    /// Whether its pages may be dropped, because a touch would bring the same bytes back.
    may_discard: bool,
}

static LIVE: RwLock<Live> = RwLock::new(BTreeMap::new());
static FORKS: RwLock<()> = RwLock::new(());

type Guards = (RwLockWriteGuard<'static, ()>, RwLockWriteGuard<'static, Live>);

thread_local! {
    static HELD_OVER_FORK: Cell<Option<Guards>> = const { Cell::new(None) };
}

/// Private anonymous pages, which a forked child does not get.
#[derive(Debug)]
pub(crate) struct Mapping {
    span: Span,
    length: usize,
    is_writable: bool,
    process: Pid,
}

impl Mapping {
    /// `length` bytes in whole pages of `page_size`, aligned to it. None of them is present.
    pub fn new(length: usize, page_size: usize, is_writable: bool) -> nix::Result<Self> {
        let whole = length.max(1).checked_next_multiple_of(page_size).ok_or(Errno::ENOMEM)?;
        // A gap stays on either side, so that no run of pages leads into another mapping.
        let room = whole.checked_add(2 * page_size).ok_or(Errno::ENOMEM)?;
        let mut live = change_live();
        // Without access at first, since under `mlockall` the kernel would fill it with zeros.
        // SAFETY: the kernel chooses a free place.
        let first = Errno::result(unsafe {
            libc::mmap(ptr::null_mut(), room, libc::PROT_NONE, PRIVATE, -1, 0)
        })?;
        let all = Span::covering(Address(first.expose_provenance() as u64), room as u64);
        let span = Span::covering((all.start + 1).round_up(page_size as u64), whole as u64);
        live.insert(span.start, Extent { end: span.end, may_discard: false });
        let access = libc::PROT_READ | if is_writable { libc::PROT_WRITE } else { 0 };
        // SAFETY: all of it was just mapped, and nothing refers to it.
        let prepared = unsafe {
            libc::munmap(first, (span.start - all.start) as usize);
            libc::munmap(pointer(span.end), (all.end - span.end) as usize);
            libc::munlock(pointer(span.start), whole);
            // These fail only on a kernel that lacks what they turn off.
            _ = advise(span, libc::MADV_NOHUGEPAGE);
            _ = advise(span, libc::MADV_UNMERGEABLE);
            advise(span, libc::MADV_DONTFORK)
                .and_then(|()| Errno::result(libc::mprotect(pointer(span.start), whole, access)))
        };
        drop(live);
        let mapping = Self { span, length, is_writable, process: getpid() };
        prepared.map(|_| mapping)
    }

    pub fn span(&self) -> Span {
        self.span
    }

    /// From now on a touch of a missing page waits for `uffd`, which must outlive the mapping.
    pub fn register(&self, uffd: &Uffd) -> nix::Result<()> {
        uffd.register(self.span).map(|()| self.allow_discards())
    }

    fn allow_discards(&self) {
        change_live().insert(self.span.start, Extent { end: self.span.end, may_discard: true });
    }
}

/// Where pages are moved to be read. It gives no slice.
pub(crate) struct Transit(Mapping);

impl Transit {
    pub fn new(length: usize, uffd: &Uffd) -> nix::Result<Self> {
        let mapping = Mapping::new(length, *PAGE as usize, true)?;
        uffd.register_as_destination(mapping.span)?;
        mapping.allow_discards();
        Ok(Self(mapping))
    }

    pub fn start(&self) -> Address {
        self.0.span.start
    }
}

impl Deref for Mapping {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the range is ours until the drop. A touch of it yields the bytes that were
        // last written or a signal, also in a forked child.
        unsafe { slice::from_raw_parts(pointer(self.span.start).cast(), self.length) }
    }
}

impl DerefMut for Mapping {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        debug_assert!(self.is_writable);
        // SAFETY: as above, and `self` is borrowed alone.
        unsafe { slice::from_raw_parts_mut(pointer(self.span.start).cast(), self.length) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        if getpid() == self.process {
            let mut live = change_live();
            live.remove(&self.span.start);
            // SAFETY: the range is ours, and no slice of it is left.
            unsafe { libc::munmap(pointer(self.span.start), self.span.len() as usize) };
        }
    }
}

/// Drops pages of registered mappings or in transit, even locked ones. Any others are refused.
pub(crate) fn discard(spans: &[Span]) -> nix::Result<()> {
    let _live = hold(spans)?;
    // SAFETY: the ranges lie in mappings, whose pager restores them.
    unsafe { drop_pages(spans) }
}

pub(crate) const BUFFER_ADVICE: BufferAdvice = BufferAdvice { release, keep_small_pages };

/// Releases the whole pages that the buffers cover.
fn release(buffers: &mut [bytes::BytesMut]) {
    let spans = buffers.iter_mut().map(|buffer| whole_pages_of(buffer));
    let mut spans = Vec::from_iter(spans.filter(|span| !span.is_empty()));
    spans.sort_unstable_by_key(|span| span.start);
    // SAFETY: the pages are borrowed alone, and any bytes are valid there.
    _ = unsafe { drop_pages(&Span::runs(spans)) };
}

fn keep_small_pages(buffer: &mut [u8]) {
    // SAFETY: it changes no byte.
    _ = unsafe { advise(whole_pages_of(buffer), libc::MADV_NOHUGEPAGE) };
}

fn whole_pages_of(buffer: &mut [u8]) -> Span {
    let first = Address(buffer.as_mut_ptr().expose_provenance() as u64);
    let start = first.round_up(*PAGE);
    Span { start, end: (first + buffer.len() as u64).round_down(*PAGE).max(start) }
}

/// # Safety
/// No slice that shows the pages may be relied on to keep its bytes.
unsafe fn drop_pages(spans: &[Span]) -> nix::Result<()> {
    static CAN_BATCH: AtomicBool = AtomicBool::new(true);
    if spans.len() > 1 && CAN_BATCH.load(Relaxed) {
        let vector = |span: &Span| libc::iovec {
            iov_base: pointer(span.start),
            iov_len: span.len() as usize,
        };
        let all_went = spans.chunks(libc::UIO_MAXIOV as usize).all(|batch| {
            let vectors: Vec<_> = batch.iter().map(vector).collect();
            let (first, advice) = (vectors.as_ptr(), libc::MADV_DONTNEED_LOCKED);
            // SAFETY: the caller's promise.
            let bytes = unsafe {
                libc::syscall(libc::SYS_process_madvise, PIDFD_SELF, first, batch.len(), advice, 0)
            };
            bytes as u64 == batch.iter().map(|span| span.len()).sum::<u64>()
        });
        if all_went {
            return Ok(());
        }
        CAN_BATCH.store(false, Relaxed);
    }
    // SAFETY: as above.
    spans.iter().try_for_each(|&span| unsafe {
        // Kernels before Linux 5.18 lack the first, and cannot drop a locked page.
        advise(span, libc::MADV_DONTNEED_LOCKED).or_else(|_| advise(span, libc::MADV_DONTNEED))
    })
}

/// The pages must be present, or their pager would wait for itself.
pub(crate) fn read_present(address: Address, bytes: &mut [u8]) -> nix::Result<()> {
    let _live = hold(&[Span::covering(address, bytes.len() as u64)])?;
    // SAFETY: the source is mapped, and is no buffer of the pager's.
    unsafe { ptr::copy_nonoverlapping(pointer(address).cast(), bytes.as_mut_ptr(), bytes.len()) };
    Ok(())
}

/// Whether the kernel holds a page of `span`, as it does for direct I/O. It then cannot migrate it.
/// This takes as long as several faults.
pub(crate) fn is_held(span: Span) -> nix::Result<bool> {
    use linux_raw_sys::mempolicy::{MPOL_MF_MOVE, MPOL_MF_STRICT};
    let _live = hold(&[span])?;
    let bind = |policy: i32, flags: u32| {
        // SAFETY: a page keeps its bytes when it migrates.
        Errno::result(unsafe {
            libc::syscall(libc::SYS_mbind, span.start.0, span.len(), policy, 0, 0, flags)
        })
    };
    let migrated = bind(libc::MPOL_LOCAL, MPOL_MF_MOVE | MPOL_MF_STRICT);
    bind(libc::MPOL_DEFAULT, 0)?;
    if migrated == Err(Errno::EIO) { Ok(true) } else { migrated.map(|_| false) }
}

/// From now on a touch of `span` raises `SIGBUS`, as it lies beyond the end of `empty_file`.
/// Unlike `UFFDIO_POISON`, this works on every kernel, and for pages that are present.
pub(crate) fn forbid(span: Span, empty_file: BorrowedFd<'_>) -> nix::Result<()> {
    let _live = hold(&[span])?;
    let (start, length) = (pointer(span.start), span.len() as usize);
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_SHARED | libc::MAP_FIXED;
    // SAFETY: `hold` keeps the range inside one of our mappings. From now on each touch of it raises
    // `SIGBUS`, so no reference can see its bytes change.
    unsafe {
        Errno::result(libc::mmap(start, length, access, flags, empty_file.as_raw_fd(), 0))?;
        advise(span, libc::MADV_DONTFORK)
    }
}

/// Checks that the spans lie in registered mappings or in transit, and keeps those mapped while the
/// guard lives.
fn hold(spans: &[Span]) -> nix::Result<RwLockReadGuard<'static, Live>> {
    let live = LIVE.read().unwrap_or_else(PoisonError::into_inner);
    let is_inside = |span: &Span| {
        let below = live.range(..=span.start).next_back();
        below.is_some_and(|(_, extent)| extent.may_discard && span.end <= extent.end)
    };
    spans.iter().all(is_inside).then_some(live).ok_or(Errno::EFAULT)
}

fn change_live() -> RwLockWriteGuard<'static, Live> {
    LIVE.write().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `work` while no thread can fork, so that no child inherits a lock that `work` holds.
pub(crate) fn without_forks<T>(work: impl FnOnce() -> T) -> T {
    let _gate = FORKS.read().unwrap_or_else(PoisonError::into_inner);
    work()
}

/// The fork handlers are installed before `main`, since a fork that is under way would miss later
/// ones.
#[used]
#[unsafe(link_section = ".init_array")]
static WATCH_FORKS: extern "C" fn() = watch_forks;

/// A child has holes where the mappings were, and slices that point into them. It keeps the holes
/// reserved, so that such a slice never shows what it maps next.
extern "C" fn watch_forks() {
    extern "C" fn before() {
        let gate = FORKS.write().unwrap_or_else(PoisonError::into_inner);
        _ = HELD_OVER_FORK.try_with(|held| held.set(Some((gate, change_live()))));
    }
    extern "C" fn in_parent() {
        _ = HELD_OVER_FORK.try_with(Cell::take);
    }
    extern "C" fn in_child() {
        let guards = HELD_OVER_FORK.try_with(Cell::take).ok().flatten();
        for (&start, &Extent { end, .. }) in guards.iter().flat_map(|(_, live)| live.iter()) {
            let flags = PRIVATE | libc::MAP_FIXED_NOREPLACE;
            // SAFETY: it replaces nothing.
            unsafe {
                libc::mmap(pointer(start), (end - start) as usize, libc::PROT_NONE, flags, -1, 0)
            };
        }
    }
    // SAFETY: the child's handler neither allocates nor waits.
    unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
}

/// # Safety
/// `advice` must change no byte that a slice can show.
unsafe fn advise(span: Span, advice: i32) -> nix::Result<()> {
    // SAFETY: the caller's promise.
    Errno::result(unsafe { libc::madvise(pointer(span.start), span.len() as usize, advice) })
        .map(drop)
}

#[inline]
fn pointer(address: Address) -> *mut libc::c_void {
    ptr::with_exposed_provenance_mut(address.0 as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_that_no_pager_would_put_back_cannot_be_discarded() {
        let mut mapping = Mapping::new(*PAGE as usize, *PAGE as usize, true).unwrap();
        mapping.fill(7);
        let heap = vec![7u8; 3 * *PAGE as usize];
        let on_heap = Span::covering(Address(heap.as_ptr().addr() as u64).round_up(*PAGE), *PAGE);
        for span in [mapping.span(), on_heap] {
            assert_eq!(discard(&[span]), Err(Errno::EFAULT));
        }
        assert!(mapping.iter().chain(&heap).all(|&byte| byte == 7));
    }
}
