//! The backing file: pages in slots, which parent and child share after a fork.

mod slots;
#[cfg(test)]
mod tests;
mod transfer;

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use crossbeam_channel::Sender;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use rustc_hash::FxHashMap;
pub(crate) use slots::Slot;
use slots::Slots;
pub(crate) use transfer::Aligned;
use transfer::{Read, Write, Writer};

use crate::sys::file;

/// `/tmp` is often memory.
pub(crate) const DEFAULT_DIRECTORY: &str = "/var/tmp";
/// Beyond this many writes under way, saving a page waits.
const WRITES_BEHIND: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct StoreOptions {
    pub directory: PathBuf,
    /// Bypass the page cache.
    pub direct: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot {action} the store in {}: {cause}; {remedy}", directory.display())]
pub(crate) struct StoreError {
    action: &'static str,
    directory: PathBuf,
    cause: String,
    remedy: &'static str,
}

impl StoreError {
    fn new(action: &'static str, directory: &Path, cause: &io::Error) -> Self {
        let remedy = match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                "make room there, or name another directory with --store"
            }
            io::ErrorKind::FileTooLarge => "raise `ulimit -f`",
            io::ErrorKind::InvalidInput => {
                "leave out --direct, or name another directory with --store"
            }
            _ => "name another directory with --store",
        };
        Self { action, directory: directory.into(), cause: cause.to_string(), remedy }
    }
}

pub(crate) struct Store {
    file: Arc<File>,
    options: StoreOptions,
    page_size: usize,
    slots: Slots,
    readers: Sender<Arc<Read>>,
    reads: FxHashMap<Slot, Arc<Read>>,
    writer: Option<Writer>,
    /// Oldest first. Until a write has landed, its bytes are read from here.
    writes: VecDeque<Arc<Write>>,
    spare: Vec<Aligned>,
}

impl Store {
    /// The file has no name and mode 0600, since it holds the program's secrets.
    /// `on_read` is called, on another thread, whenever a read that [`Self::gather`] began has ended.
    pub fn create(
        options: &StoreOptions,
        page_size: usize,
        write_behind: bool,
        on_read: Arc<dyn Fn() + Send + Sync>,
    ) -> Result<Self, StoreError> {
        let create = || {
            let file = Arc::new(tempfile::tempfile_in(&options.directory)?);
            file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o600))?;
            let direct = if options.direct { OFlag::O_DIRECT } else { OFlag::empty() };
            fcntl(&*file, FcntlArg::F_SETFL(OFlag::O_NOATIME | direct))?;
            let writer =
                (write_behind || options.direct).then(|| Writer::start(&file)).transpose()?;
            Ok(Self {
                readers: transfer::start_readers(&file, &on_read)?,
                file,
                options: options.clone(),
                page_size,
                slots: Slots::default(),
                reads: FxHashMap::default(),
                writer,
                writes: VecDeque::new(),
                spare: Vec::new(),
            })
        };
        create().map_err(|cause| StoreError::new("create", &options.directory, &cause))
    }

    /// One more page has this slot's contents.
    pub fn share(&mut self, slot: Slot) {
        self.slots.share(slot);
    }

    pub fn release(&mut self, slot: Slot) {
        if self.slots.release(slot) && !self.reads.is_empty() {
            self.reads.remove(&slot);
        }
    }

    /// Saves each page's bytes, and replaces its old slot with the new one. Zeros need none.
    pub fn save(&mut self, pages: &mut [(Option<Slot>, &[u8])]) -> Result<(), StoreError> {
        let is_single = pages.len() == 1;
        for (slot, bytes) in pages.iter_mut() {
            let is_zero =
                bytes.chunks(64).all(|chunk| chunk.iter().fold(0, |any, byte| any | byte) == 0);
            // Several pages move to neighbouring slots, so that one write takes them all.
            match *slot {
                Some(old) if is_single && !is_zero && !self.slots.is_shared(old) => {
                    drop(self.reads.remove(&old))
                }
                old => {
                    old.into_iter().for_each(|old| self.release(old));
                    *slot = (!is_zero).then(|| self.slots.allocate());
                }
            }
        }
        for run in pages.chunk_by(|a, b| follows(a.0, b.0)) {
            if let Some(first) = run[0].0 {
                self.write_run(first, run).map_err(|cause| self.error("write to", &cause))?;
            }
        }
        Ok(())
    }

    fn write_run(&mut self, first: Slot, run: &[(Option<Slot>, &[u8])]) -> io::Result<()> {
        let offset = self.offset(first);
        if let ([(_, bytes)], None) = (run, &self.writer) {
            return self.file.write_all_at(bytes, offset);
        }
        self.collect_writes()?;
        let mut bytes = self.spare.pop().unwrap_or_default();
        bytes.set_len(run.len() * self.page_size);
        bytes
            .chunks_mut(self.page_size)
            .zip(run)
            .for_each(|(chunk, (_, page))| chunk.copy_from_slice(page));
        let Some(writer) = &mut self.writer else {
            let written = self.file.write_all_at(&bytes, offset);
            self.spare.push(bytes);
            return written;
        };
        let write = Arc::new(Write { offset, bytes, outcome: OnceLock::new() });
        self.writes.push_back(Arc::clone(&write));
        writer.send(write)
    }

    /// Lets go of the writes that have landed. One that failed stays, and fails every later save.
    fn collect_writes(&mut self) -> io::Result<()> {
        while let Some(oldest) = self.writes.front() {
            match if self.writes.len() < WRITES_BEHIND {
                oldest.outcome.get()
            } else {
                Some(oldest.outcome.wait())
            } {
                None => break,
                Some(Err(cause)) => return Err(io::Error::new(cause.kind(), cause.to_string())),
                Some(Ok(())) => self.spare.extend(
                    self.writes.pop_front().and_then(Arc::into_inner).map(|write| write.bytes),
                ),
            }
        }
        Ok(())
    }

    /// Fills `bytes`, which start on a page boundary, with a page per slot; zeros where there is none.
    ///
    /// Unless it `may_block`, it only begins a read that needs the device, and returns false.
    pub fn gather(
        &mut self,
        slots: &[Option<Slot>],
        bytes: &mut [u8],
        may_block: bool,
    ) -> Result<bool, StoreError> {
        let (mut done, mut is_complete) = (0, true);
        while done < slots.len() {
            let rest = &mut bytes[done * self.page_size..];
            let (pages, is_there) = self
                .gather_some(&slots[done..], rest, may_block)
                .map_err(|cause| self.error("read from", &cause))?;
            done += pages;
            is_complete &= is_there;
        }
        if is_complete && !self.reads.is_empty() {
            slots.iter().flatten().for_each(|slot| drop(self.reads.remove(slot)));
        }
        Ok(is_complete)
    }

    /// Deals with the first slot and those that follow it. Returns how many, and whether they are there.
    fn gather_some(
        &mut self,
        slots: &[Option<Slot>],
        bytes: &mut [u8],
        may_block: bool,
    ) -> io::Result<(usize, bool)> {
        let size = self.page_size;
        let Some(first) = slots[0] else {
            bytes[..size].fill(0);
            return Ok((1, true));
        };
        let offset = self.offset(first);
        if let Some(page) = self.being_written(first) {
            bytes[..size].copy_from_slice(page);
            return Ok((1, true));
        }
        if let Some(read) = self.reads.get(&first) {
            match if may_block { Some(read.outcome.wait()) } else { read.outcome.get() } {
                None => return Ok((1, false)),
                Some(Err(cause)) => return Err(io::Error::new(cause.kind(), cause.to_string())),
                Some(Ok(run)) => {
                    bytes[..size].copy_from_slice(&run[(offset - read.offset) as usize..][..size])
                }
            }
            return Ok((1, true));
        }
        let is_on_file =
            |slot: Slot| self.being_written(slot).is_none() && !self.reads.contains_key(&slot);
        let pages = 1 + slots
            .windows(2)
            .take_while(|pair| follows(pair[0], pair[1]) && pair[1].is_some_and(is_on_file))
            .count();
        let bytes = &mut bytes[..pages * size];
        if may_block {
            self.file.read_exact_at(bytes, offset)?;
        } else if self.options.direct || !file::read_cached(&self.file, bytes, offset)? {
            let read = Arc::new(Read { offset, length: bytes.len(), outcome: OnceLock::new() });
            self.reads
                .extend(slots[..pages].iter().flatten().map(|&slot| (slot, Arc::clone(&read))));
            return self.readers.send(read).map(|()| (pages, false)).map_err(io::Error::other);
        }
        Ok((pages, true))
    }

    fn being_written(&self, slot: Slot) -> Option<&[u8]> {
        let offset = self.offset(slot);
        self.writes.iter().rev().find_map(|write| {
            write.bytes.get(offset.checked_sub(write.offset)? as usize..)?.get(..self.page_size)
        })
    }

    fn offset(&self, slot: Slot) -> u64 {
        (slot.index() * self.page_size) as u64
    }

    fn error(&self, action: &'static str, cause: &io::Error) -> StoreError {
        StoreError::new(action, &self.options.directory, cause)
    }
}

fn follows(slot: Option<Slot>, next: Option<Slot>) -> bool {
    slot.zip(next).is_some_and(|(slot, next)| slot.index() + 1 == next.index())
}
