//! A device that keeps no plain text, and gives back only what it was given.
//!
//! Each block of 4 KiB is encrypted with AEGIS-128L, which takes a third of the time of AES-GCM.
//! The key, and each block's nonce and tag, are
//! only in this process's memory. So a block that was changed, lost, moved or put back from an
//! earlier time fails its check, and what stays in the disk's free blocks tells nothing.

use std::io;
use std::num::NonZeroU64;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use aegis::aegis128l::{Aegis128L, Key, Tag};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Device;
use crate::machine::Aligned;
use crate::machine::address::PAGE;
use crate::machine::address::PAGE_SIZE;
use crate::model::lock;

/// The nonces and tags are kept in groups of this many neighbouring blocks, so that a sparse device
/// needs few.
const GROUP: u64 = 32;
const TAG_BYTES: usize = 16;

/// The nonce and the tag that decrypt and check one block.
#[derive(Clone, Copy)]
struct Seal {
    nonce: NonZeroU64,
    tag: Tag<TAG_BYTES>,
}

const _: () = assert!(size_of::<Option<Seal>>() == 24, "there is one for every stored page");

type Seals = FxHashMap<u64, Box<[Option<Seal>; GROUP as usize]>>;

/// Offsets are multiples of 4 KiB, and a block is read with the length that it was written with.
/// One that was never written reads as zeros, whatever `inner` holds.
pub(crate) struct Encrypted<D> {
    pub inner: D,
    key: Key,
    /// How many blocks have been written, so that no two share a nonce.
    writes: AtomicU64,
    seals: Mutex<Seals>,
}

impl<D> Encrypted<D> {
    pub fn new(inner: D) -> io::Result<Self> {
        let mut key = Key::default();
        getrandom::fill(&mut key)
            .map_err(|cause| io::Error::other(format!("no random key: {cause}")))?;
        let (writes, seals) = Default::default();
        Ok(Self { inner, key, writes, seals })
    }

    /// These blocks will not be read before they are written again.
    #[cfg(feature = "cli")]
    pub fn forget(&self, blocks: std::ops::Range<u64>) {
        let mut seals = lock(&self.seals);
        (blocks.start.div_ceil(GROUP)..blocks.end / GROUP).for_each(|it| _ = seals.remove(&it));
    }

    fn cipher(&self, nonce: NonZeroU64) -> Aegis128L<TAG_BYTES> {
        Aegis128L::new(&self.key, &u128::from(nonce.get()).to_le_bytes())
    }
}

impl<D: Device> Device for Encrypted<D> {
    fn read(&self, offset: u64, bytes: &mut [u8], may_block: bool) -> io::Result<bool> {
        let seals: SmallVec<[Option<Seal>; 8]> = {
            let (all, blocks) =
                (lock(&self.seals), (offset / *PAGE..).take(bytes.chunks(*PAGE_SIZE).len()));
            blocks.map(|block| all.get(&(block / GROUP))?[(block % GROUP) as usize]).collect()
        };
        if seals.iter().any(Option::is_some) && !self.inner.read(offset, bytes, may_block)? {
            return Ok(false);
        }
        for (block, seal) in bytes.chunks_mut(*PAGE_SIZE).zip(seals) {
            let Some(Seal { nonce, tag }) = seal else {
                block.fill(0);
                continue;
            };
            self.cipher(nonce)
                .decrypt_in_place(block, &tag, &[])
                .map_err(|_| {
                    let cause = "a page came back changed, so the disk has lost a write or something else has written to the file";
                    io::Error::new(io::ErrorKind::InvalidData, cause)
                })?;
        }
        Ok(true)
    }

    fn write(&self, offset: u64, parts: &[&[u8]]) -> io::Result<()> {
        let mut bytes = Aligned::joining(parts);
        let blocks = bytes.chunks_mut(*PAGE_SIZE);
        let first = self.writes.fetch_add(blocks.len() as u64, Relaxed);
        let seal = |(block, earlier_writes)| {
            let nonce = NonZeroU64::MIN.saturating_add(earlier_writes);
            Seal { nonce, tag: self.cipher(nonce).encrypt_in_place(block, &[]) }
        };
        let seals: SmallVec<[Seal; 8]> = blocks.zip(first..).map(seal).collect();
        let mut all = lock(&self.seals);
        for (block, seal) in (offset / *PAGE..).zip(seals) {
            all.entry(block / GROUP).or_default()[(block % GROUP) as usize] = Some(seal);
        }
        drop(all);
        self.inner.write(offset, &[&bytes])
    }

    fn is_cached(&self) -> bool {
        self.inner.is_cached()
    }

    fn sync(&self) -> io::Result<()> {
        self.inner.sync()
    }
}
