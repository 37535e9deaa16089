//! The device of anonymous regions: each has an extent of a sparse, unnamed file that they share, so
//! that thousands of them need one descriptor.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use nix::fcntl::OFlag;
use nix::sys::resource::{Resource, getrlimit};

use super::explain;
use super::process::Registry;
use crate::linux::store::{Device, FileDevice};
use crate::linux::sys::file;
use crate::machine::address::PAGE;
use crate::model::lock;

/// Punching a hole can take milliseconds, so an extent with fewer pages than this is left as it is.
const PAGES_WORTH_FREEING: u64 = 256;

struct Scratch {
    directory: PathBuf,
    device: FileDevice,
    /// The end of each extent, by its start.
    taken: Mutex<BTreeMap<u64, u64>>,
}

impl Scratch {
    fn create(directory: &Path) -> io::Result<Self> {
        let file = file::create_unnamed(directory, OFlag::empty())?;
        Ok(Self {
            directory: directory.into(),
            device: FileDevice { file, is_direct: false },
            taken: Mutex::default(),
        })
    }

    /// The start of the first gap that is long enough.
    fn take(&self, length: u64) -> io::Result<u64> {
        let mut taken = lock(&self.taken);
        let mut start = 0;
        for (&next, &end) in taken.iter() {
            if next - start >= length {
                break;
            }
            start = end;
        }
        let end = start.saturating_add(length);
        // Beyond the limit the kernel would also send SIGXFSZ.
        if end > getrlimit(Resource::RLIMIT_FSIZE)?.0.min(i64::MAX as u64) {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        if end > self.device.file.metadata()?.len() {
            self.device.file.set_len(end)?;
        }
        taken.insert(start, end);
        Ok(start)
    }
}

/// A range of the shared file. It holds its previous user's bytes until they are overwritten.
pub(super) struct Extent {
    scratch: Arc<Scratch>,
    start: u64,
    /// How many bytes have been written to it in all, counting overwrites.
    written: AtomicU64,
}

impl Extent {
    pub fn new(directory: &Path, length: u64) -> io::Result<Self> {
        static FILES: Registry<Scratch> = Registry::new();
        let whole = length.max(1).checked_next_multiple_of(*PAGE).unwrap_or(u64::MAX);
        let start = std::cell::Cell::new(0);
        let take = |scratch: &Scratch| scratch.take(whole).map(|found| start.set(found));
        let has_room =
            |scratch: &Arc<Scratch>| scratch.directory == directory && take(scratch).is_ok();
        let make =
            || Scratch::create(directory).and_then(|scratch| take(&scratch).map(|()| scratch));
        let scratch =
            FILES.choose_or_make(|all| all.into_iter().find(has_room), make).map_err(|cause| {
                let directory = directory.display();
                let error = explain(
                    format_args!("cannot make a file for {length} bytes in {directory}"),
                    &cause,
                );
                io::Error::new(
                    error.kind(),
                    format!("{error}; name another with Builder::directory"),
                )
            })?;
        Ok(Self { scratch, start: start.get(), written: AtomicU64::new(0) })
    }
}

impl Device for Extent {
    fn read(&self, offset: u64, bytes: &mut [u8], may_block: bool) -> io::Result<bool> {
        self.scratch.device.read(self.start + offset, bytes, may_block)
    }

    fn write(&self, offset: u64, parts: &[&[u8]]) -> io::Result<()> {
        self.written.fetch_add(parts.iter().map(|part| part.len() as u64).sum(), Relaxed);
        self.scratch.device.write(self.start + offset, parts)
    }

    fn is_cached(&self) -> bool {
        true
    }

    fn sync(&self) -> io::Result<()> {
        self.scratch.device.sync()
    }
}

impl Drop for Extent {
    fn drop(&mut self) {
        let pages = *self.written.get_mut() / *PAGE;
        // The last user frees everything by closing the file.
        if pages >= PAGES_WORTH_FREEING && Arc::strong_count(&self.scratch) > 1 {
            let length = lock(&self.scratch.taken)[&self.start] - self.start;
            file::punch_hole(&self.scratch.device.file, self.start, length);
        }
        lock(&self.scratch.taken).remove(&self.start);
    }
}
