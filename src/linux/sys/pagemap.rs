//! A process's page table, as /proc shows it.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

use memmap2::{Advice, MmapMut};
use nix::unistd::Pid;

use crate::machine::address::PAGE_SIZE;
use crate::machine::address::{Address, PAGE};

/// Reading this many needless entries costs less than another call.
const LONGEST_GAP: u64 = 64;
const MOST_WORDS_PER_READ: u64 = 8192;

/// What pagemap tells of one page.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PageBits(u64);

impl PageBits {
    fn is_present(self) -> bool {
        self.0 >> 63 != 0
    }

    /// An absent page can have the bit too, so presence is part of the answer.
    pub fn is_soft_dirty(self) -> bool {
        self.is_present() && self.0 >> 55 & 1 != 0
    }

    /// The number of its physical page, which reads as 0 without `CAP_SYS_ADMIN`.
    pub fn physical(self) -> Option<u64> {
        Some(self.0 & ((1 << 55) - 1)).filter(|&number| self.is_present() && number != 0)
    }
}

/// The files stay open, because they cannot be opened again once the process has made itself
/// undumpable.
pub(crate) struct PageTable {
    pagemap: File,
    clear_refs: File,
}

impl PageTable {
    pub fn open(task: Pid) -> io::Result<Self> {
        Ok(Self {
            pagemap: File::open(format!("/proc/{task}/pagemap"))?,
            clear_refs: File::options().write(true).open(format!("/proc/{task}/clear_refs"))?,
        })
    }

    /// `addresses` ascend. The pages of a process that has ended are absent.
    pub fn read(&self, addresses: &[Address]) -> io::Result<Vec<PageBits>> {
        let numbers: Vec<u64> = addresses.iter().map(|address| address.0 / *PAGE).collect();
        Ok(read_words(&self.pagemap, &numbers, LONGEST_GAP, 0)?.into_iter().map(PageBits).collect())
    }

    /// Clears every soft-dirty bit, and flushes the process's TLB. A kernel without those bits
    /// still flushes, and reports success.
    pub fn clear_soft_dirty(&self) -> io::Result<()> {
        match (&self.clear_refs).write_all(b"4") {
            Err(error) if error.raw_os_error() == Some(libc::ESRCH) => Ok(()),
            other => other,
        }
    }
}

/// Splits ascending indices into the runs that are each worth one call.
pub(crate) fn runs(indices: &[u64], longest_gap: u64) -> impl Iterator<Item = &[u64]> {
    indices.chunk_by(move |a, b| {
        b - a <= longest_gap + 1 && a / MOST_WORDS_PER_READ == b / MOST_WORDS_PER_READ
    })
}

/// The 64-bit words of a file at ascending indices.
pub(crate) fn read_words(
    file: &File,
    indices: &[u64],
    longest_gap: u64,
    past_end: u64,
) -> io::Result<Vec<u64>> {
    let (mut words, mut buffer) = (Vec::with_capacity(indices.len()), Vec::new());
    for run in runs(indices, longest_gap) {
        let (first, last) = (run[0], run[run.len() - 1]);
        buffer.clear();
        buffer.resize((last - first + 1) as usize, past_end.to_ne_bytes());
        match file.read_exact_at(buffer.as_flattened_mut(), first * 8) {
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => return Err(error),
            _ => {}
        }
        words.extend(run.iter().map(|index| u64::from_ne_bytes(buffer[(index - first) as usize])));
    }
    Ok(words)
}

/// A page of upager's own, to try things on.
pub(crate) struct OwnPage(MmapMut);

impl OwnPage {
    pub fn new() -> io::Result<Self> {
        let page = MmapMut::map_anon(*PAGE_SIZE)?;
        // With a flag of its own, the mapping cannot merge with a neighbour that another thread
        // maps. A merge would make it soft-dirty.
        page.advise(Advice::DontFork)?;
        Ok(Self(page))
    }

    pub fn address(&self) -> Address {
        Address(self.0.as_ptr() as u64)
    }

    pub fn read(&self) {
        // SAFETY: the page is mapped and readable.
        unsafe { self.0.as_ptr().read_volatile() };
    }

    pub fn write(&mut self) {
        // SAFETY: the page is mapped and writable, and nothing else refers to it.
        unsafe { self.0.as_mut_ptr().write_volatile(1) };
    }

    /// New pages wait in a batch for each core before they join the kernel's LRU lists.
    /// `MADV_COLD`, on any page, first empties the batch of the calling core.
    pub fn drain_lru_batch(&self) {
        // SAFETY: the page is ours, and this advice changes none of its bytes.
        unsafe { libc::madvise(self.0.as_ptr().cast_mut().cast(), *PAGE_SIZE, libc::MADV_COLD) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn near_indices_share_a_call_of_bounded_length() {
        let found: Vec<_> = runs(&[1, 1, 4, 8, 8191, 8192], 2).collect();
        assert_eq!(found, [&[1, 1, 4][..], &[8], &[8191], &[8192]]);
    }

    #[test]
    fn an_own_page_merges_with_no_other_mapping() {
        let pair = |_| (OwnPage::new().unwrap(), MmapMut::map_anon(*PAGE_SIZE).unwrap());
        let pairs = Vec::from_iter((0..32).map(pair));
        for line in std::fs::read_to_string("/proc/self/maps").unwrap().lines() {
            let mut bounds =
                line.split(['-', ' ']).map(|hex| u64::from_str_radix(hex, 16).unwrap());
            let range = bounds.next().unwrap()..bounds.next().unwrap();
            let has_own = pairs.iter().any(|(own, _)| range.contains(&own.address().0));
            let has_other = pairs.iter().any(|(_, other)| range.contains(&(other.as_ptr() as u64)));
            assert!(!(has_own && has_other), "{line}");
        }
    }

    #[test]
    fn words_come_from_their_places_as_far_as_the_file_goes() {
        let mut file = tempfile::tempfile().unwrap();
        (100..200u64).for_each(|word| file.write_all(&word.to_ne_bytes()).unwrap());
        let words = read_words(&file, &[0, 2, 2, 50, 99, 100, 5000], 4, 7).unwrap();
        assert_eq!(words, [100, 102, 102, 150, 199, 7, 7]);
    }
}
