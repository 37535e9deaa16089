//! ChampSim: a record for each instruction, with the addresses that it reads and writes.

use super::records::{Records, field};
use crate::page::Access;
use crate::trace::Options;
use crate::trace::error::Problem;
use crate::trace::input::Bytes;
use crate::trace::sink::{Decoder, Sink, Span};

pub(super) const RECORD: usize = 64;

struct Instruction {
    address: u64,
    /// 0 is an empty slot.
    destinations: [u64; 2],
    sources: [u64; 4],
}

impl Instruction {
    fn of(record: &[u8]) -> Self {
        let slot = |offset| field::<8>(record, offset);
        Self {
            address: slot(0),
            destinations: [16, 24].map(slot),
            sources: [32, 40, 48, 56].map(slot),
        }
    }

    /// A source that is also a destination is modified, which is one write.
    fn accesses(&self) -> impl Iterator<Item = Span> {
        let sources = self.sources.iter().filter(|source| !self.destinations.contains(source));
        let reads = [&self.address].into_iter().chain(sources);
        let reads = reads.map(|&address| Span::at(address, Access::Read));
        let writes = self.destinations.iter().map(|&address| Span::at(address, Access::Write));
        reads.chain(writes).filter(|span| span.start != 0)
    }
}

/// Every instruction has an address, and two flags that say whether it branches and jumps.
pub(super) fn is_plausible(head: &[u8]) -> bool {
    head.len() >= RECORD
        && head.chunks_exact(RECORD).all(|record| {
            let address = Instruction::of(record).address;
            address >= 4096 && matches!(address >> 56, 0 | 0xff) && record[8] | record[9] <= 1
        })
}

pub(in crate::trace) fn decoder(
    bytes: Bytes,
    options: &Options,
    sink: &mut Sink,
) -> Box<dyn Decoder> {
    sink.about.has_addresses = true;
    sink.take_addresses(options.bytes_per_page(), true);
    Box::new(ChampSim(Records::new("ChampSim", bytes)))
}

struct ChampSim(Records<RECORD>);

impl Decoder for ChampSim {
    fn decode(&mut self, sink: &mut Sink) -> Result<bool, Problem> {
        while !sink.pages.is_full() {
            let Some(records) = self.0.next_batch()? else { return Ok(false) };
            for record in records {
                Instruction::of(record).accesses().try_for_each(|span| sink.push(span, None))?;
            }
        }
        Ok(true)
    }
}
