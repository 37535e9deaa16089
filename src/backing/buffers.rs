//! Memory for pages on their way to and from a file.

use std::ops::{Deref, DerefMut};

use crate::page::PAGE_SIZE;

/// Buffers of one page each, kept for reuse.
pub(crate) struct Spares {
    buffers: Vec<Box<[u8]>>,
    page_size: usize,
    most: usize,
}

impl Spares {
    pub fn new(page_size: usize, most: usize) -> Self {
        Self { buffers: Vec::new(), page_size, most }
    }

    /// Its contents are left to chance.
    pub fn take(&mut self) -> Box<[u8]> {
        self.buffers.pop().unwrap_or_else(|| vec![0; self.page_size].into())
    }

    pub fn give_back(&mut self, buffers: impl IntoIterator<Item = Box<[u8]>>) {
        self.buffers.extend(buffers.into_iter().take(self.most - self.buffers.len()));
    }
}

/// Bytes that start on a page boundary, as `O_DIRECT` needs.
#[derive(Default)]
pub(crate) struct Aligned {
    bytes: Vec<u8>,
    start: usize,
    length: usize,
}

impl Aligned {
    pub fn new(length: usize) -> Self {
        let bytes = vec![0; length + PAGE_SIZE];
        Self { start: bytes.as_ptr().align_offset(PAGE_SIZE), bytes, length }
    }

    pub fn joining(parts: &[&[u8]]) -> Self {
        let mut joined = Self::new(parts.iter().map(|part| part.len()).sum());
        let mut rest = &mut *joined;
        for part in parts {
            rest.split_off_mut(..part.len()).unwrap_or_default().copy_from_slice(part);
        }
        joined
    }

    /// Keeps the allocation if it is large enough. The contents are left to chance.
    pub fn set_len(&mut self, length: usize) {
        if self.start + length > self.bytes.len() {
            *self = Self::new(length);
        }
        self.length = length;
    }
}

impl Deref for Aligned {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[self.start..][..self.length]
    }
}

impl DerefMut for Aligned {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[self.start..][..self.length]
    }
}
