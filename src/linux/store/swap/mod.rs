//! The store of paged programs: an unnamed file of slots, which parent and child share after a fork.

mod error;
mod mapped;
mod slots;
#[cfg(test)]
mod tests;
mod zswap;

use std::io;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use nix::fcntl::OFlag;
use smallvec::SmallVec;

use error::explain;
use mapped::MappedDevice;
use slots::Slots;
use zswap::Zswap;
pub(crate) use zswap::{Codec, Compression, Savings};

use super::{DEFAULT_DIRECTORY, Device, Encrypted, FileDevice};
use crate::linux::sys::file;
use crate::machine::address::PAGE_SIZE;
use crate::machine::backing::{Backing, Location, Slot, Writeback};
use crate::model::lock;
use crate::model::page::is_zero;

/// A sleep lasts up to this much longer than asked.
const TIMER_SLACK: Duration = Duration::from_micros(120);

#[derive(Clone, Debug)]
pub(crate) struct StoreOptions {
    pub directory: PathBuf,
    /// Bypass the page cache.
    pub direct: bool,
    /// Each read of the file takes at least this long.
    pub latency: Duration,
    pub compression: Option<Compression>,
}

impl Default for StoreOptions {
    fn default() -> Self {
        let directory = DEFAULT_DIRECTORY.into();
        Self { directory, direct: false, latency: Duration::ZERO, compression: None }
    }
}

pub(crate) struct Swap {
    device: Encrypted<MappedDevice>,
    options: StoreOptions,
    slots: Mutex<Slots>,
    zswap: Option<Zswap>,
}

impl Swap {
    pub fn create(options: &StoreOptions) -> io::Result<Self> {
        let flags = if options.direct { OFlag::O_DIRECT } else { OFlag::empty() };
        let device = file::create_unnamed(&options.directory, flags)
            .map(|file| FileDevice { file, is_direct: options.direct })
            .and_then(|device| Encrypted::new(MappedDevice { device, head: Default::default() }))
            .map_err(|cause| explain("create", &options.directory, &cause))?;
        Ok(Self {
            device,
            options: options.clone(),
            slots: Mutex::default(),
            zswap: options.compression.map(Zswap::new),
        })
    }

    pub fn savings(&self) -> Option<Savings> {
        self.zswap.as_ref().map(Zswap::savings)
    }

    /// Gives the file's free space back to the file system, if most of the file is free.
    pub fn trim(&self) {
        if !lock(&self.slots).is_wasteful() {
            return;
        }
        let mut start = 0;
        loop {
            let Some(run) = lock(&self.slots).reserve_wasted(start) else { return };
            let bytes = |slots: usize| (slots * *PAGE_SIZE) as u64;
            file::punch_hole(&self.device.inner.device.file, bytes(run.start), bytes(run.len()));
            self.device.forget(run.start as u64..run.end as u64);
            start = run.end;
            lock(&self.slots).punched(run);
        }
    }

    /// Gives each page the slot that it will be written to. Zeros need none.
    fn place(&self, pages: &mut [Writeback]) {
        let is_single = pages.len() == 1;
        for Writeback { location: Location { slot, .. }, bytes } in pages {
            let is_zero = is_zero(bytes);
            // Several pages move to neighbouring slots, so that one write takes them all.
            if !is_single || is_zero || slot.is_none_or(|old| lock(&self.slots).is_shared(old)) {
                slot.take().into_iter().for_each(|old| self.free(old));
                *slot = (!is_zero).then(|| lock(&self.slots).allocate());
            }
        }
    }

    fn read_file(&self, pages: &[Location], bytes: &mut [u8], may_block: bool) -> io::Result<bool> {
        let mut on_file = SmallVec::<[_; 8]>::new();
        for (index, (page, bytes)) in pages.iter().zip(bytes.chunks_mut(*PAGE_SIZE)).enumerate() {
            match (page.slot, &self.zswap) {
                (None, _) => bytes.fill(0),
                (Some(slot), Some(zswap)) if zswap.load(slot, bytes)? => {}
                (Some(slot), _) => on_file.push((index, slot)),
            }
        }
        let is_delayed = !on_file.is_empty() && !self.options.latency.is_zero();
        if is_delayed && !may_block {
            return Ok(false);
        }
        let deadline = is_delayed.then(|| Instant::now() + self.options.latency);
        for run in on_file.chunk_by(|a, b| a.0 + 1 == b.0 && a.1.is_followed_by(b.1)) {
            let (index, slot) = run[0];
            let bytes = &mut bytes[index * *PAGE_SIZE..][..run.len() * *PAGE_SIZE];
            if !self.device.read(slot.offset(*PAGE_SIZE), bytes, may_block)? {
                return Ok(false);
            }
        }
        deadline.into_iter().for_each(wait_until);
        Ok(true)
    }
}

fn wait_until(deadline: Instant) {
    let left = deadline.saturating_duration_since(Instant::now());
    std::thread::sleep(left.saturating_sub(TIMER_SLACK));
    while Instant::now() < deadline {
        std::hint::spin_loop();
    }
}

impl Backing for Swap {
    fn read(&self, pages: &[Location], bytes: &mut [u8], may_block: bool) -> io::Result<bool> {
        self.read_file(pages, bytes, may_block)
            .map_err(|cause| explain("read from", &self.options.directory, &cause))
    }

    fn write(&self, pages: &mut [Writeback], may_block: bool) -> io::Result<bool> {
        if !may_block && !self.device.is_cached() {
            return Ok(false);
        }
        self.place(pages);
        let placed = pages.iter().filter_map(|page| Some((page.location.slot?, &*page.bytes)));
        let is_for_file = |&(slot, bytes): &(Slot, &[u8])| {
            !self.zswap.as_ref().is_some_and(|zswap| zswap.store(slot, bytes))
        };
        let mut on_file = Vec::from_iter(placed.filter(is_for_file));
        on_file.sort_unstable_by_key(|&(slot, _)| slot);
        for run in on_file.chunk_by(|a, b| a.0.is_followed_by(b.0)) {
            let parts = Vec::from_iter(run.iter().map(|&(_, bytes)| bytes));
            (self.device.write(run[0].0.offset(*PAGE_SIZE), &parts))
                .map_err(|cause| explain("write to", &self.options.directory, &cause))?;
        }
        Ok(true)
    }

    fn can_read_late(&self, page: Location, may_block: bool) -> bool {
        page.slot.is_none() || may_block && self.is_cached(page)
    }

    fn is_cached(&self, page: Location) -> bool {
        let StoreOptions { direct, latency, compression, .. } = self.options;
        page.slot.is_none() || !direct && latency.is_zero() && compression.is_none()
    }

    fn clusters_writes(&self) -> bool {
        true
    }

    fn share(&self, slot: Slot) {
        lock(&self.slots).share(slot);
    }

    fn free(&self, slot: Slot) {
        // The lock is held throughout. Otherwise the slot could be reused, and its new page would
        // lose its compressed copy.
        let mut slots = lock(&self.slots);
        if let (true, Some(zswap)) = (slots.release(slot), &self.zswap) {
            zswap.invalidate(slot);
        }
    }
}
