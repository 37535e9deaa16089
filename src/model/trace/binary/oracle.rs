//! libCacheSim's oracleGeneral: records of time, id, size and next use.

use super::records::{Records, field};
use crate::model::page::Access;
use crate::model::trace::error::Problem;
use crate::model::trace::input::Bytes;
use crate::model::trace::sink::{Decoder, Sink, Span};
use crate::model::trace::{Column, Options};

pub(super) const RECORD: usize = 24;

fn next_use(record: &[u8]) -> i64 {
    field::<8>(record, 16) as i64
}

/// Each next use lies ahead or says "never", and time seldom goes back.
pub(super) fn is_plausible(head: &[u8]) -> bool {
    let records = head.as_chunks::<RECORD>().0;
    let lies_ahead = |(record, now): (&[u8; RECORD], i64)| {
        let next = next_use(record);
        matches!(next, -2 | -1 | i64::MAX) || (now + 1..1 << 40).contains(&next)
    };
    let goes_back = |pair: &&[[u8; RECORD]]| field::<4>(&pair[1], 0) < field::<4>(&pair[0], 0);
    !records.is_empty()
        && records.iter().zip(0..).all(lies_ahead)
        && records.windows(2).filter(goes_back).count() * 4 <= records.len()
}

pub(in crate::model::trace) fn decoder(
    bytes: Bytes,
    options: &Options,
    sink: &mut Sink,
) -> Box<dyn Decoder> {
    if let Some(page_size) = options.page_size {
        sink.take_addresses(page_size, false);
    }
    Box::new(Oracle {
        records: Records::new("oracleGeneral", bytes),
        ignores_sizes: options.size_column == Column::Ignored,
    })
}

struct Oracle {
    records: Records<RECORD>,
    /// Otherwise a record of size 0 is skipped, as libCacheSim skips it.
    ignores_sizes: bool,
}

impl Decoder for Oracle {
    fn decode(&mut self, sink: &mut Sink) -> Result<bool, Problem> {
        while !sink.pages.is_full() {
            let Some(records) = self.records.next_batch()? else {
                if self.records.count() > 0 && sink.references() == 0 {
                    return Err(Problem::new(
                        "every oracleGeneral record has size 0, and is skipped; add \
                         --size-column none to count them",
                    ));
                }
                return Ok(false);
            };
            let counted = records.iter().filter(|it| self.ignores_sizes || field::<4>(*it, 12) > 0);
            let ids = counted.map(|record| field::<8>(record, 4));
            match sink.about.addressing {
                None => sink.pages.push_numbers(ids, Access::Read),
                Some(_) => {
                    for address in ids {
                        sink.push(Span::at(address, Access::Read), None)?;
                    }
                }
            }
        }
        Ok(true)
    }
}
