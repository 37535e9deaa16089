//! Reads records of one size, many at a time.

use std::io::Read;

use crate::model::trace::error::Problem;
use crate::model::trace::input::Bytes;

const RECORDS_PER_READ: usize = 2048;

/// The little-endian number of `WIDTH` bytes at `offset`.
#[inline]
pub(super) fn field<const WIDTH: usize>(record: &[u8], offset: usize) -> u64 {
    let mut bytes = [0; 8];
    bytes[..WIDTH].copy_from_slice(&record[offset..offset + WIDTH]);
    u64::from_le_bytes(bytes)
}

pub(super) struct Records<const SIZE: usize> {
    kind: &'static str,
    bytes: Bytes,
    buffer: Vec<u8>,
    count: usize,
    has_ended: bool,
}

impl<const SIZE: usize> Records<SIZE> {
    pub fn new(kind: &'static str, bytes: Bytes) -> Self {
        Self { kind, bytes, buffer: Vec::new(), count: 0, has_ended: false }
    }

    /// How many records have been read.
    pub fn count(&self) -> usize {
        self.count
    }

    /// `None` after the last.
    pub fn next_batch(&mut self) -> Result<Option<&[[u8; SIZE]]>, Problem> {
        if self.has_ended {
            return Ok(None);
        }
        let wanted = SIZE * RECORDS_PER_READ;
        self.buffer.clear();
        self.bytes.by_ref().take(wanted as u64).read_to_end(&mut self.buffer)?;
        self.has_ended = self.buffer.len() < wanted;
        let (records, rest) = self.buffer.as_chunks();
        self.count += records.len();
        match rest.len() {
            0 => Ok(Some(records)),
            length => Err(Problem::new(format!(
                "it is truncated: {} record {} has {length} of its {SIZE} bytes",
                self.kind,
                self.count + 1,
            ))),
        }
    }
}
