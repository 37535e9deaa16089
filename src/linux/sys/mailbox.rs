//! The memory that the pager shares with an agent: a batch of calls, and room for their data.
//!
//! The paged program can write here too, so nothing that is read from it is trusted as an index.

use std::io;
use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use memmap2::{MmapOptions, MmapRaw};
use nix::errno::Errno;

use crate::machine::address::PAGE_SIZE;

/// Offsets into the mailbox.
pub(crate) mod layout {
    use crate::machine::address::PAGE_SIZE;

    pub const STATE: usize = 0;
    pub const COUNT: usize = 4;
    /// 32 bytes for the calls that the tracer has a thread of the program make.
    pub const FOR_TRACER: usize = 32;
    pub const CALLS: usize = 64;
    /// A number and four arguments. The result takes the place of the last.
    pub const CALL_SIZE: usize = 40;
    pub const RESULT: usize = 32;
    /// For what the arguments point to.
    pub const SCRATCH: usize = 8 << 10;
    pub const BUFFERS: usize = 12 << 10;
    pub const BUFFER_COUNT: usize = 32;
    pub const MAX_CALLS: usize = (SCRATCH - CALLS) / CALL_SIZE;

    pub fn size() -> usize {
        (BUFFERS + BUFFER_COUNT * *PAGE_SIZE).next_multiple_of(*PAGE_SIZE)
    }
}

pub(super) const DONE: u32 = 0;
const POSTED: u32 = 1;
/// The batch is posted, and the pager sleeps until it is done.
pub(super) const AWAITED: u32 = 2;

/// In place of a call's number: copy whole pages (to, from, length).
pub(crate) const COPY: i64 = -1;

pub(crate) struct Mailbox {
    map: MmapRaw,
    calls: usize,
}

impl Mailbox {
    /// `file` is sealed at [`layout::size()`] bytes.
    pub fn map(file: BorrowedFd) -> io::Result<Self> {
        use nix::fcntl::{FcntlArg, SealFlag, fcntl};
        let seals = SealFlag::from_bits_truncate(fcntl(file, FcntlArg::F_GET_SEALS)?);
        let is_whole = nix::sys::stat::fstat(file)?.st_size == layout::size() as i64;
        if !is_whole || !seals.contains(SealFlag::F_SEAL_SHRINK) {
            return Err(io::Error::other("the mailbox is not sealed at its size"));
        }
        Ok(Self { map: MmapOptions::new().len(layout::size()).map_raw(&file)?, calls: 0 })
    }

    /// Starts a new batch.
    pub fn clear(&mut self) {
        self.calls = 0;
    }

    /// Adds a call to the batch, and returns its index.
    pub fn push<const N: usize>(&mut self, number: i64, arguments: [u64; N]) -> usize {
        let mut words = [number as u64, 0, 0, 0, 0];
        words[1..=N].copy_from_slice(&arguments);
        assert!(self.calls < layout::MAX_CALLS);
        self.write_words(layout::CALLS + self.calls * layout::CALL_SIZE, &words);
        self.calls += 1;
        self.calls - 1
    }

    /// Hands the batch to the agent.
    pub fn post(&mut self) {
        if self.calls > 0 {
            self.write(layout::COUNT, &(self.calls as u32).to_ne_bytes());
            self.state().store(POSTED, Ordering::Release);
            self.futex(libc::FUTEX_WAKE, 1, Duration::ZERO);
        }
    }

    /// Returns whether the batch is done.
    pub fn wait(&self, timeout: Duration) -> bool {
        if self.state().compare_exchange(POSTED, AWAITED, Ordering::Acquire, Ordering::Acquire)
            != Err(DONE)
        {
            self.futex(libc::FUTEX_WAIT, AWAITED, timeout);
        }
        self.state().load(Ordering::Acquire) == DONE
    }

    pub fn result(&self, call: usize) -> nix::Result<()> {
        self.value(call).map(drop)
    }

    pub fn value(&self, call: usize) -> nix::Result<u64> {
        let mut word = [0; 8];
        self.read(layout::CALLS + call * layout::CALL_SIZE + layout::RESULT, &mut word);
        match i64::from_ne_bytes(word) {
            value @ 0.. => Ok(value as u64),
            error => Err(Errno::from_raw(error.wrapping_neg() as i32)),
        }
    }

    pub fn write_words(&mut self, offset: usize, words: &[u64]) {
        for (index, word) in words.iter().enumerate() {
            self.write(offset + 8 * index, &word.to_ne_bytes());
        }
    }

    #[inline]
    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        assert!(offset >= layout::COUNT && offset + bytes.len() <= self.map.len());
        // SAFETY: the range is inside the mapping, to which no Rust reference points but the
        // state word's, which lies before it.
        unsafe {
            self.map.as_mut_ptr().add(offset).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len())
        }
    }

    #[inline]
    pub fn read(&self, offset: usize, bytes: &mut [u8]) {
        assert!(offset + bytes.len() <= self.map.len());
        // SAFETY: the range is inside the mapping, and any value is a valid byte.
        unsafe {
            self.map.as_ptr().add(offset).copy_to_nonoverlapping(bytes.as_mut_ptr(), bytes.len())
        }
    }

    pub fn buffer_offset(index: usize) -> usize {
        layout::BUFFERS + index * *PAGE_SIZE
    }

    fn state(&self) -> &AtomicU32 {
        // SAFETY: the word is aligned, lives as long as `self`, and is only used atomically.
        unsafe { AtomicU32::from_ptr(self.map.as_mut_ptr().add(layout::STATE).cast()) }
    }

    fn futex(&self, operation: i32, value: u32, timeout: Duration) {
        let timeout = nix::sys::time::TimeSpec::from_duration(timeout);
        // SAFETY: both pointers are valid for the call. Whatever it returns, the state word tells.
        unsafe {
            libc::syscall(
                libc::SYS_futex,
                self.state().as_ptr(),
                operation,
                value,
                timeout.as_ref(),
            )
        };
    }
}
