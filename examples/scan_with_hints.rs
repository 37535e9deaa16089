//! Scans a table again and again that is a quarter larger than the cap. `lru` evicts each page
//! just before it is needed. With hints, the scan keeps most of the table and streams the rest.
//!
//! `cargo run --release --example scan_with_hints`

use std::io;
use std::time::Instant;

use upager::Region;
use upager::region::{Advice, Pool};

const CAP: usize = 8 << 20;
const TABLE: usize = CAP + CAP / 4;
const BLOCK: usize = 256 << 10;
const SCANS: usize = 8;

fn sum(bytes: &[u8]) -> u64 {
    bytes.iter().map(|&byte| u64::from(byte)).sum()
}

fn plain_scan(table: &Region) -> u64 {
    sum(table)
}

fn hinted_scan(table: &Region) -> u64 {
    let scan_block = |start: usize| {
        let block = start..start + BLOCK;
        table.advise(block.clone(), Advice::WillNeed);
        let total = sum(&table[block.clone()]);
        // What lies below stays for the next scan, and one block's room is left for the rest.
        if start >= CAP - BLOCK {
            table.advise(block, Advice::DoneWith);
        }
        total
    };
    (0..TABLE).step_by(BLOCK).map(scan_block).sum()
}

fn measure(name: &str, scan: fn(&Region) -> u64) -> io::Result<()> {
    let mut table = Region::anonymous(&Pool::builder(CAP).policy("lru").build()?, TABLE)?;
    table.fill(1);
    table.advise(.., Advice::DoneWith);

    let (before, start) = (table.counts()?, Instant::now());
    for _ in 0..SCANS {
        assert_eq!(scan(&table), TABLE as u64);
    }
    let (time, after) = (start.elapsed(), table.counts()?);
    let faults = after.faults - before.faults;
    let loads = faults + after.prefetches - before.prefetches;
    println!("{name}: {faults} faults, {loads} pages loaded, {time:.1?}");
    Ok(())
}

fn main() -> io::Result<()> {
    measure("lru", plain_scan)?;
    measure("lru with hints", hinted_scan)
}
