//! Evicted pages kept compressed in memory, in front of the file, as Linux's zswap keeps them.

use std::cell::RefCell;
use std::io;
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashMap;

use crate::machine::address::PAGE_SIZE;
use crate::machine::backing::Slot;
use crate::model::lock;

/// What a page costs beside its compressed bytes: its entry here, and the allocator's header.
const OVERHEAD: usize = 64;
/// The kernel's default for zswap.
const ZSTD_LEVEL: i32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Codec {
    Lz4,
    Zstd,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Compression {
    pub codec: Codec,
    /// The most bytes to keep. Pages that do not fit go to the file.
    pub limit: u64,
}

/// What compression has done over a whole run.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Savings {
    /// How often a page was kept compressed, and the bytes that those copies took.
    pub pages: u64,
    pub bytes: u64,
    /// The pages that went to the file, since they did not shrink or did not fit.
    pub incompressible_pages: u64,
    pub overflowed_pages: u64,
    /// The most bytes that were kept at once, and how many pages those were.
    pub peak_bytes: u64,
    pub pages_at_peak: u64,
}

pub(super) struct Zswap {
    settings: Compression,
    pool: Mutex<Pool>,
}

#[derive(Default)]
struct Pool {
    entries: FxHashMap<Slot, Arc<[u8]>>,
    bytes: u64,
    savings: Savings,
}

thread_local! {
    static ZSTD: RefCell<(zstd::bulk::Compressor<'static>, zstd::bulk::Decompressor<'static>)> =
        RefCell::default();
}

impl Zswap {
    pub fn new(settings: Compression) -> Self {
        Self { settings, pool: Mutex::default() }
    }

    /// Replaces what the slot held. Returns false if the page must go to the file.
    pub fn store(&self, slot: Slot, page: &[u8]) -> bool {
        self.invalidate(slot);
        let packed = match self.settings.codec {
            Codec::Lz4 => Ok(lz4_flex::block::compress(page)),
            Codec::Zstd => ZSTD.with_borrow_mut(|(packer, _)| {
                packer.set_compression_level(ZSTD_LEVEL).and_then(|()| packer.compress(page))
            }),
        };
        let Pool { entries, bytes, savings } = &mut *lock(&self.pool);
        match packed.ok().filter(|packed| cost(packed) < *PAGE_SIZE as u64) {
            None => savings.incompressible_pages += 1,
            Some(packed) if *bytes + cost(&packed) > self.settings.limit => {
                savings.overflowed_pages += 1
            }
            Some(packed) => {
                *bytes += cost(&packed);
                (savings.pages, savings.bytes) = (savings.pages + 1, savings.bytes + cost(&packed));
                entries.insert(slot, packed.into());
                if *bytes > savings.peak_bytes {
                    (savings.peak_bytes, savings.pages_at_peak) = (*bytes, entries.len() as u64);
                }
                return true;
            }
        }
        false
    }

    /// Returns false if the slot's page is in the file.
    pub fn load(&self, slot: Slot, page: &mut [u8]) -> io::Result<bool> {
        let Some(packed) = lock(&self.pool).entries.get(&slot).cloned() else { return Ok(false) };
        match self.settings.codec {
            Codec::Lz4 => lz4_flex::block::decompress_into(&packed, page).map_err(io::Error::other),
            Codec::Zstd => ZSTD.with_borrow_mut(|it| it.1.decompress_to_buffer(&packed, page)),
        }?;
        Ok(true)
    }

    pub fn invalidate(&self, slot: Slot) {
        let mut pool = lock(&self.pool);
        pool.bytes -= pool.entries.remove(&slot).map_or(0, |packed| cost(&packed));
    }

    pub fn savings(&self) -> Savings {
        lock(&self.pool).savings
    }
}

fn cost(packed: &[u8]) -> u64 {
    (packed.len() + OVERHEAD) as u64
}
