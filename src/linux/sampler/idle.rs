//! Idle-page tracking: mark physical pages as idle, and the kernel unmarks those that are used.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use super::Watched;
use crate::linux::sys::pagemap::{self, OwnPage};

pub(super) const BITMAP: &str = "/sys/kernel/mm/page_idle/bitmap";
/// Words are read together across a gap of at most this many. For each word the kernel looks at 64
/// pages, which costs about as much as a system call.
const LONGEST_GAP: u64 = 1;

pub(super) struct Idle {
    bitmap: File,
    dummy: OwnPage,
}

impl Idle {
    pub fn open() -> io::Result<Self> {
        let bitmap = File::options().read(true).write(true).open(BITMAP)?;
        Ok(Self { bitmap, dummy: OwnPage::new()? })
    }

    /// Gets new pages onto the kernel's LRU lists. Marking a page that is not on one fails
    /// silently, and the page would look used.
    pub fn settle_new_pages(&self) {
        self.dummy.drain_lru_batch();
    }

    /// All spaces are read before any is marked, because after a fork they share physical pages.
    pub fn sample(&self, spaces: &[Watched]) -> io::Result<Vec<bool>> {
        self.settle_new_pages();
        let mut physical = Vec::new();
        for space in spaces {
            physical.extend(space.table.read(&space.addresses)?.iter().map(|bits| bits.physical()));
        }
        let mut pages: Vec<(u64, usize)> =
            physical.iter().enumerate().filter_map(|(at, &page)| Some((page?, at))).collect();
        pages.sort_unstable();
        let indices: Vec<u64> = pages.iter().map(|(page, _)| page / 64).collect();
        // The word in which memory ends cannot be read. Its pages must not look used for ever.
        let words = pagemap::read_words(&self.bitmap, &indices, LONGEST_GAP, u64::MAX)?;

        let (mut used, mut unmarked) = (vec![false; physical.len()], Vec::new());
        for ((page, at), word) in pages.into_iter().zip(words) {
            if word >> (page % 64) & 1 == 0 {
                used[at] = true;
                unmarked.push(page);
            }
        }
        self.mark(&unmarked)?;
        // Marking flushes no TLB, and the use of a page that stays in the TLB is not seen. This
        // call flushes it.
        spaces.iter().try_for_each(|space| space.table.clear_soft_dirty())?;
        Ok(used)
    }

    /// `pages` ascend. The kernel ignores the zeros, so other pages keep their state.
    fn mark(&self, mut pages: &[u64]) -> io::Result<()> {
        let indices: Vec<u64> = pages.iter().map(|page| page / 64).collect();
        for run in pagemap::runs(&indices, LONGEST_GAP) {
            let mut words = vec![0u64; (run[run.len() - 1] - run[0] + 1) as usize];
            for page in pages.split_off(..run.len()).unwrap_or_default() {
                words[(page / 64 - run[0]) as usize] |= 1 << (page % 64);
            }
            let bytes: Vec<u8> = words.into_iter().flat_map(u64::to_ne_bytes).collect();
            self.bitmap.write_all_at(&bytes, run[0] * 8)?;
        }
        Ok(())
    }
}
