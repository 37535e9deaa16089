//! Memory for pages on their way to and from a file.

use std::ops::{Deref, DerefMut};

use crate::machine::address::PAGE_SIZE;

/// Bytes that start on a page boundary, as `O_DIRECT` needs.
#[derive(Default)]
pub(crate) struct Aligned {
    bytes: Vec<u8>,
    start: usize,
    length: usize,
}

impl Aligned {
    pub fn new(length: usize) -> Self {
        let bytes = vec![0; length + *PAGE_SIZE];
        Self { start: bytes.as_ptr().align_offset(*PAGE_SIZE), bytes, length }
    }

    pub fn joining(parts: &[&[u8]]) -> Self {
        let length = parts.iter().map(|part| part.len()).sum();
        let mut bytes: Vec<u8> = Vec::with_capacity(length + *PAGE_SIZE);
        let start = bytes.as_ptr().align_offset(*PAGE_SIZE);
        bytes.resize(start, 0);
        parts.iter().for_each(|part| bytes.extend_from_slice(part));
        Self { bytes, start, length }
    }

    pub fn extend_from_slice(&mut self, more: &[u8]) {
        let (before, length) = (self.length, self.length + more.len());
        if self.start + length > self.bytes.len() {
            let mut larger = Self::new(2 * length);
            larger[..before].copy_from_slice(self);
            *self = larger;
        }
        self.length = length;
        self[before..].copy_from_slice(more);
    }

    /// Keeps the allocation if it is large enough. The contents are unspecified.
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
