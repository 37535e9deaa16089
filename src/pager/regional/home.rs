//! Where one region's pages are while they hold no frame.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::Counts;
use crate::address::{Address, Span};
use crate::page::Page;
use crate::store::{Read, Readers};

/// A file, a part of one, or a user's store. No call reaches beyond the region's length, and a
/// write overlaps no other call.
pub(crate) trait Medium: Send + Sync {
    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()>;

    /// Whether reads go through the page cache.
    fn is_cached(&self) -> bool;

    /// Reads if that needs no device, and returns whether it did.
    fn read_cached(&self, offset: u64, bytes: &mut [u8]) -> io::Result<bool>;

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    fn sync(&self) -> io::Result<()>;
}

pub(super) struct Home {
    pub span: Span,
    /// The bytes that the medium has. The rest of the last page is zeros.
    length: u64,
    pub medium: Arc<dyn Medium>,
    /// The pages that hold a frame.
    pub resident: FxHashSet<Page>,
    pub loads: u64,
    /// Each pin of a page counts.
    pub pinned: usize,
    pub counts: Counts,
    /// Evicted pages that the medium would not take. It is their home until it does.
    pub unsaved: BTreeMap<Address, Box<[u8]>>,
    /// Pages that could not be loaded, and now raise `SIGBUS`.
    pub lost: Vec<Address>,
    /// Under way or waiting to be used, for faults that were put off.
    reads: Vec<Arc<Read>>,
    /// No two overlap.
    pub sequential: Vec<Span>,
}

impl Home {
    pub fn new(span: Span, length: u64, medium: Arc<dyn Medium>) -> Self {
        Self {
            span,
            length,
            medium,
            resident: FxHashSet::default(),
            loads: 0,
            pinned: 0,
            counts: Counts::default(),
            unsaved: BTreeMap::new(),
            lost: Vec::new(),
            reads: Vec::new(),
            sequential: Vec::new(),
        }
    }

    pub fn note_frame(&mut self, page: Page, has_one: bool) {
        if has_one {
            self.resident.insert(page);
            self.loads += 1;
            self.counts.peak_resident = self.counts.peak_resident.max(self.resident.len() as u64);
        } else {
            self.resident.remove(&page);
            self.counts.evictions += 1;
        }
    }

    /// Where in the medium `length` bytes at `start` lie, and how many of them it has.
    pub fn extent(&self, start: Address, length: usize) -> (u64, usize) {
        let offset = start - self.span.start;
        (offset, length.min(self.length.saturating_sub(offset) as usize))
    }

    /// Fills `bytes` with the pages from `start` on. With `readers` it leaves a slow read to them,
    /// and returns false until that has ended.
    pub fn read(
        &mut self,
        start: Address,
        bytes: &mut [u8],
        readers: Option<&Readers>,
    ) -> io::Result<bool> {
        let span = Span::covering(start, bytes.len() as u64);
        if self.lost.iter().any(|&page| span.contains(page)) {
            return Err(io::Error::other("an earlier load failed"));
        }
        let (offset, length) = self.extent(start, bytes.len());
        if self.unsaved.get(&start).is_none_or(|page| page.len() < bytes.len()) {
            let outcome = self.read_medium(offset, &mut bytes[..length], readers);
            if matches!(outcome, Ok(false)) {
                return outcome;
            }
            self.end_reads(|read| (offset..offset + length as u64).contains(&read.offset));
            outcome?;
        }
        bytes[length..].fill(0);
        for (&address, page) in self.unsaved.range(span.start..span.end) {
            bytes[(address - start) as usize..][..page.len()].copy_from_slice(page);
        }
        Ok(true)
    }

    fn read_medium(
        &mut self,
        offset: u64,
        bytes: &mut [u8],
        readers: Option<&Readers>,
    ) -> io::Result<bool> {
        let begun =
            self.reads.iter().find(|read| read.offset == offset && read.length >= bytes.len());
        match (begun, readers) {
            (Some(read), Some(_)) if !read.has_ended() => Ok(false),
            (Some(read), _) => {
                bytes.copy_from_slice(&read.wait()?[..bytes.len()]);
                Ok(true)
            }
            (None, None) => self.medium.read(offset, bytes).map(|()| true),
            (None, Some(_)) if self.medium.read_cached(offset, bytes)? => Ok(true),
            (None, Some(readers)) => {
                let medium = Arc::clone(&self.medium);
                let fill = move |bytes: &mut [u8]| medium.read(offset, bytes);
                self.reads.push(readers.begin(offset, bytes.len(), fill)?);
                Ok(false)
            }
        }
    }

    /// Writes the pages from `start` on.
    pub fn write(&mut self, start: Address, bytes: &[u8]) -> io::Result<()> {
        let (offset, length) = self.extent(start, bytes.len());
        let end = offset + length as u64;
        self.end_reads(|read| read.offset < end && offset < read.offset + read.length as u64);
        self.medium.write(offset, &bytes[..length])?;
        while let Some((&page, _)) = self.unsaved.range(start..start + bytes.len() as u64).next() {
            self.unsaved.remove(&page);
        }
        Ok(())
    }

    /// Waits for these reads, and forgets what they found.
    fn end_reads(&mut self, is_one: impl Fn(&Read) -> bool) {
        self.reads.extract_if(.., |read| is_one(read)).for_each(|read| _ = read.wait());
    }
}

impl Drop for Home {
    /// No call reaches the medium after its region has gone.
    fn drop(&mut self) {
        self.end_reads(|_| true);
    }
}
