//! Memory that a program pages itself: a [`Region`] is a byte slice of which at most a [`Pool`]'s
//! cap is in memory.
//!
//! ```
//! use upager::Region;
//! use upager::region::{Advice, Pool};
//!
//! let pool = Pool::builder(1 << 20).policy("clock").build()?;
//! let mut region = Region::anonymous(&pool, 8 << 20)?;
//! region.advise(.., Advice::Sequential);
//! region.fill(7);
//! assert!(region.iter().all(|&byte| byte == 7));
//! assert_eq!(region.counts()?.peak_resident, 256);
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! It needs Linux 6.1, and no privilege. Every error is an [`io::Error`], whose message names
//! the cause and whose kind is that of the system's error, if there was one.

// This allows `unsafe fn` and `unsafe trait`, which state what the caller promises. There is no
// unsafe block here.
#![allow(unsafe_code)]

mod backing;
mod builder;
mod counts;
mod engine;
mod file;
mod hints;
mod pool;
mod pools;
mod process;
mod progress;
mod scratch;
mod server;
mod store;

use std::fs::File;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex};
use std::{fmt, io};

pub use builder::Builder;
pub use counts::Counts;
pub use hints::{Advice, Pinned};
pub use pool::Pool;
use process::Uninherited;
pub use store::Store;

use super::space::complain;
use super::store::{Device, Encrypted};
use super::sys::mapping::Mapping;
use crate::model::lock;

/// A flush writes at most this many bytes at once.
const FLUSH_BATCH: usize = 1 << 20;

/// Bytes that are paged: it dereferences to `[u8]`, which any number of threads may use.
///
/// The slice starts on a page boundary. A touch of a page that is not in memory waits until it has
/// been loaded. If that fails, a message goes to standard error and the thread gets `SIGBUS`.
///
/// Dropping a region writes its dirty pages to their file or store. Only [`close`](Self::close)
/// and [`flush`](Self::flush) sync them and return an error.
///
/// A forked child does not inherit a region: there a touch raises `SIGSEGV`, methods fail, and
/// dropping it does nothing.
pub struct Region {
    pool: Pool,
    mapping: Mapping,
    storage: Uninherited<Storage>,
    /// Whether its owner has been told how its last flush went.
    is_closed: bool,
}

struct Storage {
    device: Arc<dyn Device>,
    /// Whether the device outlives the region, and has changes to keep.
    is_lasting: bool,
    /// A failed sync is remembered, because the kernel may drop the data and report the error only
    /// once.
    failed_sync: Mutex<Option<io::Error>>,
}

impl Region {
    /// `length` zeros. Dirty pages are evicted to an unnamed file in the pool's
    /// [`directory`](Builder::directory). They are encrypted there, and checked when they come back.
    pub fn anonymous(pool: &Pool, length: usize) -> io::Result<Self> {
        let extent = scratch::Extent::new(pool.directory()?, length as u64)?;
        Self::new(pool, length, Arc::new(Encrypted::new(extent)?), true, false)
    }

    /// All of a file or a block device that is open for reading and writing. Its length never
    /// changes. With `O_DIRECT` that must be a multiple of 4 KiB.
    ///
    /// # Safety
    /// While the region lives, nothing else may write to the file or change its length, be it
    /// another process, a system call or a second region. A slice would change while borrowed.
    pub unsafe fn file(pool: &Pool, file: File) -> io::Result<Self> {
        let (device, length) = file::open(file, true)?;
        Self::new(pool, length, Arc::new(device), true, true)
    }

    /// The first `length` bytes of `store`.
    pub fn with_store(pool: &Pool, length: usize, store: impl Store) -> io::Result<Self> {
        Self::new(pool, length, Arc::new(store::Foreign(store)), true, true)
    }

    fn new(
        pool: &Pool,
        length: usize,
        device: Arc<dyn Device>,
        is_writable: bool,
        is_lasting: bool,
    ) -> io::Result<Self> {
        let mapping = Mapping::new(length, pool.page_size(), is_writable).map_err(|errno| {
            explain(format_args!("cannot reserve addresses for {length} bytes"), &errno.into())
        })?;
        pool.add(&mapping, &device)?;
        let storage =
            Uninherited::new(Storage { device, is_lasting, failed_sync: Mutex::new(None) });
        Ok(Self { pool: pool.clone(), mapping, storage, is_closed: false })
    }

    /// The pool that holds its pages.
    pub fn pool(&self) -> &Pool {
        &self.pool
    }

    /// Its own part of the pool's [`counts`](Pool::counts).
    pub fn counts(&self) -> io::Result<Counts> {
        self.pool.with(|engine| engine.region_counts(self.mapping.span().start))
    }

    /// Writes every change made before the call to the file or store, and syncs that. The pages
    /// stay in memory.
    ///
    /// # Errors
    /// If a page cannot be written. Nothing is lost then: the page is kept in memory, above the
    /// cap if it was evicted, and the next flush tries again. That holds for an anonymous region
    /// too, which has nothing else to flush. But after a failed sync every flush fails, since the
    /// system may have dropped what it was given.
    pub fn flush(&self) -> io::Result<()> {
        let storage = self.storage.get()?;
        let written = self.write_back(storage);
        if !storage.is_lasting {
            return written;
        }
        let mut failed = lock(&storage.failed_sync);
        if failed.is_none() {
            *failed = storage.device.sync().err();
        }
        failed.as_ref().map_or(written, |cause| Err(explain("cannot sync a region", cause)))
    }

    /// Flushes the region and ends it.
    ///
    /// # Errors
    /// As [`flush`](Self::flush), but the changes that could not be written are lost. To try again
    /// after a failure, flush until that succeeds.
    pub fn close(mut self) -> io::Result<()> {
        self.is_closed = true;
        if self.storage.get()?.is_lasting { self.flush() } else { Ok(()) }
    }

    fn write_back(&self, storage: &Storage) -> io::Result<()> {
        let (start, mut outcome) = (self.mapping.span().start, Ok(()));
        let dirty = self.pool.with(|engine| engine.dirty_pages(start, storage.is_lasting))?;
        for batch in dirty.chunks(FLUSH_BATCH.div_ceil(self.pool.page_size())) {
            let mut rest = batch.to_vec();
            // The remaining pages are still written after one write has failed.
            while !rest.is_empty() {
                outcome = outcome.and(self.pool.ask(|it| it.machine.clean(it.space, &mut rest))?);
            }
        }
        outcome.map_err(|cause| explain("cannot write a region's pages", &cause))
    }
}

impl Deref for Region {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.mapping
    }
}

impl DerefMut for Region {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.mapping
    }
}

impl AsRef<[u8]> for Region {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl AsMut<[u8]> for Region {
    fn as_mut(&mut self) -> &mut [u8] {
        self
    }
}

impl fmt::Debug for Region {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Region");
        fields
            .field("start", &self.as_ptr())
            .field("length", &self.len())
            .field("pool", &self.pool)
            .finish()
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        let Ok(storage) = self.storage.get() else { return };
        if storage.is_lasting
            && !self.is_closed
            && let Err(error) = self.write_back(storage)
        {
            complain(format_args!("a region was dropped, and changes to it are lost: {error}"));
        }
        self.pool.remove(self.mapping.span());
    }
}

/// A [`Region`] that cannot be written, and so never writes to its file.
///
/// ```compile_fail,E0596
/// # fn change(mut region: upager::region::ReadOnly) {
/// region[0] = 1;
/// # }
/// ```
#[derive(Debug)]
pub struct ReadOnly(Region);

impl ReadOnly {
    /// All of a file or a block device that is open for reading.
    ///
    /// # Safety
    /// While the region lives, nothing may write to the file or change its length.
    pub unsafe fn file(pool: &Pool, file: File) -> io::Result<Self> {
        let (device, length) = file::open(file, false)?;
        Region::new(pool, length, Arc::new(device), false, false).map(Self)
    }
}

impl Deref for ReadOnly {
    type Target = Region;

    #[inline]
    fn deref(&self) -> &Region {
        &self.0
    }
}

impl AsRef<[u8]> for ReadOnly {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

fn explain(what: impl fmt::Display, cause: &io::Error) -> io::Error {
    io::Error::new(cause.kind(), format!("{what}: {cause}"))
}

fn invalid<T>(message: impl Into<String>) -> io::Result<T> {
    Err(io::Error::new(io::ErrorKind::InvalidInput, message.into()))
}
