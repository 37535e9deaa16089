//! Scans a table again and again that is a quarter larger than the cap. `lru` evicts each page
//! just before it is needed. With hints, the scan pins most of the table and streams the rest.
//!
//! `cargo run --release --example scan_with_hints`

use std::io;
use std::time::Instant;

use upager::Region;
use upager::region::{Advice, Pool};

const CAP: usize = 8 << 20;
const TABLE: usize = CAP + CAP / 4;
const BLOCK: usize = 256 << 10;
/// One block's room is left for the rest of the table.
const KEPT: usize = CAP - BLOCK;
const SCANS: u64 = 8;

fn sum(bytes: &[u8]) -> u64 {
    bytes.iter().map(|&byte| u64::from(byte)).sum()
}

fn plain_scans(table: &Region) -> io::Result<u64> {
    Ok((0..SCANS).map(|_| sum(table)).sum())
}

fn hinted_scans(table: &Region) -> io::Result<u64> {
    table.advise(..KEPT, Advice::WillNeed);
    // `lru` stops a thread at each step to another page, to learn their order. A pin spares that too.
    let kept = table.pin(..KEPT)?;
    let stream_block = |start: usize| {
        let block = start..start + BLOCK;
        table.advise(block.clone(), Advice::WillNeed);
        let total = sum(&table[block.clone()]);
        table.advise(block, Advice::DoneWith);
        total
    };
    let scan = |_| sum(&kept) + (KEPT..TABLE).step_by(BLOCK).map(stream_block).sum::<u64>();
    Ok((0..SCANS).map(scan).sum())
}

fn measure(name: &str, scans: fn(&Region) -> io::Result<u64>) -> io::Result<()> {
    let mut table = Region::anonymous(&Pool::builder(CAP).policy("lru").build()?, TABLE)?;
    table.fill(1);
    table.advise(.., Advice::DoneWith);

    let (before, start) = (table.counts()?, Instant::now());
    assert_eq!(scans(&table)?, SCANS * TABLE as u64);
    let (time, after) = (start.elapsed(), table.counts()?);
    let faults = after.faults - before.faults;
    let loads = faults + after.prefetches - before.prefetches;
    println!("{name}: {faults} faults, {loads} pages loaded, {time:.1?}");
    Ok(())
}

fn main() -> io::Result<()> {
    measure("lru", plain_scans)?;
    measure("lru with hints", hinted_scans)
}
