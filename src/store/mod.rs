//! The backing file: pages in slots, which parent and child share after a fork.

mod batch;
mod buffers;
mod error;
mod readers;
mod slots;
#[cfg(test)]
mod tests;
mod writer;

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;

use batch::Batch;
pub(crate) use buffers::{Aligned, Spares};
pub(crate) use error::StoreError;
use nix::fcntl::OFlag;
pub(crate) use readers::{Read, Readers};
use rustc_hash::FxHashMap;
pub(crate) use slots::Slot;
use slots::Slots;
use writer::Writer;

use crate::sys::file;

/// `/tmp` is often memory.
pub(crate) const DEFAULT_DIRECTORY: &str = "/var/tmp";

#[derive(Clone, Debug)]
pub(crate) struct StoreOptions {
    pub directory: PathBuf,
    /// Bypass the page cache.
    pub direct: bool,
}

pub(crate) struct Store {
    file: Arc<File>,
    options: StoreOptions,
    page_size: usize,
    slots: Slots,
    readers: Readers,
    reads: FxHashMap<Slot, Arc<Read>>,
    writer: Option<Writer>,
}

impl Store {
    /// `on_read` is called, on another thread, whenever a read that [`Self::gather`] began has ended.
    pub fn create(
        options: &StoreOptions,
        page_size: usize,
        write_behind: bool,
        on_read: impl Fn() + Clone + Send + 'static,
    ) -> Result<Self, StoreError> {
        let create = || {
            let direct = if options.direct { OFlag::O_DIRECT } else { OFlag::empty() };
            let file = Arc::new(file::create_unnamed(&options.directory, direct)?);
            let start_writer = || Writer::start(Arc::clone(&file), options.direct);
            let writer = (write_behind || options.direct).then(start_writer).transpose()?;
            Ok(Self {
                readers: Readers::start(on_read)?,
                file,
                options: options.clone(),
                page_size,
                slots: Slots::default(),
                reads: FxHashMap::default(),
                writer,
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
    /// The buffers go to `spares`, now or at a later save.
    pub fn save(
        &mut self,
        slots: &mut [Option<Slot>],
        pages: Vec<Box<[u8]>>,
        spares: &mut Spares,
    ) -> Result<(), StoreError> {
        let (is_single, mut batch) = (pages.len() == 1, Vec::with_capacity(pages.len()));
        for (slot, bytes) in slots.iter_mut().zip(pages) {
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
            match *slot {
                Some(slot) => batch.push((slot, bytes)),
                None => spares.give_back([bytes]),
            }
        }
        if batch.is_empty() {
            return Ok(());
        }
        let batch = Batch::new(batch);
        let written = match &mut self.writer {
            Some(writer) => writer.send(batch, spares),
            None => {
                batch.write_to(&self.file, None).map(|()| spares.give_back(batch.into_buffers()))
            }
        };
        written.map_err(|cause| self.error("write to", &cause))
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
        let offset = first.offset(size);
        if let Some(page) = self.being_written(first) {
            bytes[..size].copy_from_slice(page);
            return Ok((1, true));
        }
        if let Some(read) = self.reads.get(&first) {
            if !may_block && !read.has_ended() {
                return Ok((1, false));
            }
            bytes[..size].copy_from_slice(&read.wait()?[(offset - read.offset) as usize..][..size]);
            return Ok((1, true));
        }
        let is_next_on_file = |pair: &&[Option<Slot>]| {
            pair[0].zip(pair[1]).is_some_and(|(slot, next)| {
                slot.is_followed_by(next)
                    && self.being_written(next).is_none()
                    && !self.reads.contains_key(&next)
            })
        };
        let pages = 1 + slots.windows(2).take_while(is_next_on_file).count();
        let bytes = &mut bytes[..pages * size];
        if may_block {
            self.file.read_exact_at(bytes, offset)?;
        } else if self.options.direct || !file::read_cached(&self.file, bytes, offset)? {
            let file = Arc::clone(&self.file);
            let fill = move |bytes: &mut [u8]| file.read_exact_at(bytes, offset);
            let read = self.readers.begin(offset, bytes.len(), fill)?;
            self.reads
                .extend(slots[..pages].iter().flatten().map(|&slot| (slot, Arc::clone(&read))));
            return Ok((pages, false));
        }
        Ok((pages, true))
    }

    fn being_written(&self, slot: Slot) -> Option<&[u8]> {
        self.writer.as_ref()?.find(slot)
    }

    fn error(&self, action: &'static str, cause: &io::Error) -> StoreError {
        StoreError::new(action, &self.options.directory, cause)
    }
}

/// An `io::Error` cannot be cloned.
fn copy_of(error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), error.to_string())
}
