//! libCacheSim's oracleGeneral: records of time, id, size and next use. Only the id is used.

use std::io::Read;

use super::Options;
use super::error::Problem;
use super::reader::{Decoder, Sink};
use super::source::Bytes;
use crate::page::Access;

const RECORD: usize = 24;
const RECORDS_PER_READ: usize = 2048;

fn field(record: &[u8], offset: usize) -> u64 {
    u64::from_le_bytes(record[offset..offset + 8].try_into().expect("a field has eight bytes"))
}

/// The format has no signature, but a next use is a position, or a mark for "never".
pub(super) fn is_plausible(head: &[u8]) -> bool {
    let is_position = |next: i64| (-2..1 << 48).contains(&next) || next == i64::MAX;
    head.len() >= RECORD
        && head.iter().any(|&byte| byte != 0)
        && head.chunks_exact(RECORD).all(|record| is_position(field(record, 16) as i64))
}

pub(super) fn decoder(bytes: Bytes, options: &Options) -> Box<dyn Decoder> {
    Box::new(Oracle { bytes, buffer: Vec::new(), records: 0, page_size: options.page_size })
}

struct Oracle {
    bytes: Bytes,
    buffer: Vec<u8>,
    records: usize,
    page_size: Option<u64>,
}

impl Decoder for Oracle {
    fn decode(&mut self, sink: &mut Sink) -> Result<bool, Problem> {
        const WANTED: usize = RECORD * RECORDS_PER_READ;
        while !sink.pages.is_full() {
            self.buffer.clear();
            let length = self.bytes.by_ref().take(WANTED as u64).read_to_end(&mut self.buffer)?;
            for record in self.buffer.chunks_exact(RECORD) {
                let id = field(record, 4);
                sink.pages.push_number(self.page_size.map_or(id, |size| id / size), Access::Read);
            }
            self.records += length / RECORD;
            if length % RECORD != 0 {
                return Err(Problem::new(format!(
                    "it is truncated: oracleGeneral record {} has {} of its {RECORD} bytes",
                    self.records + 1,
                    length % RECORD
                )));
            }
            if length < WANTED {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
