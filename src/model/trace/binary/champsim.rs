//! ChampSim: a record for each instruction, with the addresses that it reads and writes.

use super::records::{Records, field};
use crate::model::page::Access;
use crate::model::trace::Options;
use crate::model::trace::error::Problem;
use crate::model::trace::input::Input;
use crate::model::trace::sink::{Decoder, Sink, Span};

/// The size of ChampSim's `input_instr`.
const STANDARD: usize = 64;
/// The size of its `cloudsuite_instr`, which has four destinations instead of two.
const CLOUDSUITE: usize = 96;

struct Instruction {
    address: u64,
    /// 0 is an empty slot.
    destinations: [u64; 4],
    sources: [u64; 4],
}

impl Instruction {
    fn of<const SIZE: usize>(record: &[u8; SIZE]) -> Self {
        let slot = |offset| field::<8>(record, offset);
        let (destinations, sources) = match SIZE {
            CLOUDSUITE => ([24, 32, 40, 48].map(slot), [56, 64, 72, 80].map(slot)),
            _ => ([slot(16), slot(24), 0, 0], [32, 40, 48, 56].map(slot)),
        };
        Self { address: slot(0), destinations, sources }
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

/// The percentage of the first records of `size` bytes that start as an instruction does: with an
/// address, and two flags that say whether it branches and jumps.
fn percent_plausible(input: &Input, size: usize) -> usize {
    let is_instruction = |record: &&[u8]| {
        let address = field::<8>(record, 0);
        address >= 4096 && matches!(address >> 56, 0 | 0xff) && record[8] | record[9] <= 1
    };
    let records = input.head.chunks_exact(size);
    records.clone().filter(is_instruction).count() * 100 / records.len().max(1)
}

pub(super) fn is_plausible(input: &Input) -> bool {
    looks_like_code::<STANDARD>(input) || looks_like_code::<CLOUDSUITE>(input)
}

/// Real instructions leave most of their slots empty. Four records of oracleGeneral have the size
/// of one of CloudSuite's and can start like one, but they fill most of the slots.
fn looks_like_code<const SIZE: usize>(input: &Input) -> bool {
    let records = input.head.as_chunks::<SIZE>().0;
    let slots = records.iter().map(Instruction::of).flat_map(|it| [it.destinations, it.sources]);
    let filled = slots.flatten().filter(|&address| address != 0).count();
    percent_plausible(input, SIZE) == 100 && filled <= 4 * records.len()
}

pub(in crate::model::trace) fn decoder(
    input: Input,
    options: &Options,
    sink: &mut Sink,
) -> Box<dyn Decoder> {
    sink.about.has_addresses = true;
    sink.take_addresses(options.bytes_per_page(), true);
    let fit = |size| (percent_plausible(&input, size), input.has_whole_records(size));
    match fit(CLOUDSUITE) > fit(STANDARD) {
        true => Box::new(ChampSim::<CLOUDSUITE>(Records::new("ChampSim", input.bytes))),
        false => Box::new(ChampSim::<STANDARD>(Records::new("ChampSim", input.bytes))),
    }
}

struct ChampSim<const SIZE: usize>(Records<SIZE>);

impl<const SIZE: usize> Decoder for ChampSim<SIZE> {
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
