//! libCacheSim's oracleGeneral: records of time, id, size and next use. Only the id is used.

use super::records::{Records, field};
use crate::page::Access;
use crate::trace::Options;
use crate::trace::error::Problem;
use crate::trace::input::Bytes;
use crate::trace::sink::{Decoder, Sink, Span};

pub(super) const RECORD: usize = 24;

fn next_use(record: &[u8]) -> i64 {
    field::<8>(record, 16) as i64
}

/// A next use is a position, or a mark for "never".
pub(super) fn is_plausible(head: &[u8]) -> bool {
    let is_position = |next: i64| (-2..1 << 48).contains(&next) || next == i64::MAX;
    head.len() >= RECORD
        && head.iter().any(|&byte| byte != 0)
        && head.chunks_exact(RECORD).map(next_use).all(is_position)
}

/// Time does not go back, and a next use lies ahead.
pub(super) fn is_consistent(head: &[u8]) -> bool {
    let records = head.chunks_exact(RECORD);
    records.clone().map(|record| field::<4>(record, 0)).is_sorted()
        && records.map(next_use).zip(0..).all(|(next, now)| next < 0 || next > now)
}

pub(in crate::trace) fn decoder(
    bytes: Bytes,
    options: &Options,
    sink: &mut Sink,
) -> Box<dyn Decoder> {
    if let Some(page_size) = options.page_size {
        sink.take_addresses(page_size, false);
    }
    Box::new(Oracle { records: Records::new("oracleGeneral", bytes), empty: 0 })
}

struct Oracle {
    records: Records<RECORD>,
    /// How many records had size 0.
    empty: u64,
}

impl Decoder for Oracle {
    fn decode(&mut self, sink: &mut Sink) -> Result<bool, Problem> {
        while !sink.pages.is_full() {
            let Some(records) = self.records.next_batch()? else {
                if self.empty > 0 {
                    sink.warn(Problem::new(format!(
                        "records of size 0 count as references here, but libCacheSim skips them; \
                         there are {}",
                        self.empty
                    )));
                }
                return Ok(false);
            };
            let ids = records.iter().map(|record| field::<8>(record, 4));
            match sink.about.addressing {
                None => sink.pages.push_numbers(ids, Access::Read),
                Some(_) => {
                    for address in ids {
                        sink.push(Span::at(address, Access::Read), None)?;
                    }
                }
            }
            self.empty += records.iter().filter(|it| field::<4>(*it, 12) == 0).count() as u64;
        }
        Ok(true)
    }
}
