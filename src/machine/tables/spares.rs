//! Buffers of one page each. Those that are not in use give their memory back to the kernel.
//!
//! A sweep of `clock` can hide every page at once. The allocator would keep the memory of all
//! those buffers after the pages had gone back into the program, and so double the cap.

use bytes::{Buf, BytesMut};

use crate::machine::address::PAGE_SIZE;

/// Buffers are cut from slabs, each as large as all before it, up to this size or one page.
const SLAB_BYTES: usize = 1 << 20;

/// The two calls by which the driver keeps spare buffers from taking memory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct BufferAdvice {
    /// Gives the buffers' memory back to the kernel. Their contents become undefined.
    pub release: fn(&mut [BytesMut]),
    /// Keeps huge pages out of a slab, since one would bring all its released buffers back.
    pub keep_small_pages: fn(&mut [u8]),
}

pub(crate) struct Spares {
    advice: BufferAdvice,
    page_size: usize,
    /// The buffers that still have their memory, and how many of them there may be.
    warm: Vec<BytesMut>,
    most_warm: usize,
    cold: Vec<BytesMut>,
    made: usize,
    most_in_use: usize,
}

impl Spares {
    pub fn new(page_size: usize, most_warm: usize, advice: BufferAdvice) -> Self {
        let (warm, cold) = Default::default();
        Self { advice, page_size, warm, most_warm, cold, made: 0, most_in_use: 0 }
    }

    /// The buffer's contents are unspecified.
    pub fn take(&mut self) -> BytesMut {
        let buffer = self.warm.pop().or_else(|| self.cold.pop()).unwrap_or_else(|| self.cut_slab());
        self.most_in_use = self.most_in_use.max(self.made - self.warm.len() - self.cold.len());
        buffer
    }

    pub fn most_in_use(&self) -> usize {
        self.most_in_use
    }

    pub fn copy_of(&mut self, page: &[u8]) -> BytesMut {
        let mut copy = self.take();
        copy.copy_from_slice(page);
        copy
    }

    pub fn give_back(&mut self, buffers: impl IntoIterator<Item = BytesMut>) {
        self.warm.extend(buffers);
        if self.warm.len() > self.most_warm {
            // Many buffers are released at once, since each call flushes the TLB.
            let batch = self.per_slab().min(self.most_warm.div_ceil(2));
            let first = self.cold.len();
            self.cold.extend(self.warm.drain(self.most_warm + 1 - batch.max(1)..));
            (self.advice.release)(&mut self.cold[first..]);
        }
    }

    fn per_slab(&self) -> usize {
        (SLAB_BYTES / self.page_size).max(1)
    }

    /// Returns one of its buffers.
    fn cut_slab(&mut self) -> BytesMut {
        let count = self.made.clamp(1, self.per_slab());
        let mut slab = BytesMut::zeroed(count * self.page_size + *PAGE_SIZE);
        if slab.len() > SLAB_BYTES {
            (self.advice.keep_small_pages)(&mut slab);
        }
        slab.advance(slab.as_ptr().align_offset(*PAGE_SIZE));
        self.made += count;
        self.cold.extend((1..count).map(|_| slab.split_to(self.page_size)));
        slab.split_to(self.page_size)
    }
}
