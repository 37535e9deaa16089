//! Sorts a file of 64-bit keys that is larger than the cap, with the standard library's own sort.
//!
//! `cargo run --release --example sort_file -- 4096 256` makes 4,096 MiB of keys in `/var/tmp`,
//! sorts them in 256 MiB, and checks the file.

#![allow(unsafe_code)]

use std::error::Error;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::time::Instant;

use upager::Region;
use upager::region::{Advice, Counts, Pool};

fn sort(file: File, cap: usize) -> io::Result<Counts> {
    let pool = Pool::builder(cap).page_size(64 << 10).build()?;
    // SAFETY: the file has no name, and this program leaves it alone until the region has gone.
    let mut region = unsafe { Region::file(&pool, file)? };
    // Partitioning walks upwards through the keys.
    region.advise(.., Advice::Sequential);
    let (keys, _) = region.as_chunks_mut();
    keys.sort_unstable_by_key(|&key| u64::from_le_bytes(key));
    region.flush()?;
    region.counts()
}

fn scramble(number: u64) -> u64 {
    let mixed = (number ^ number >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb)
}

/// Returns a checksum that does not depend on their order.
fn write_keys(file: &File, count: u64) -> io::Result<u64> {
    let (mut writer, mut sum) = (BufWriter::with_capacity(1 << 16, file), 0u64);
    for key in (0..count).map(scramble) {
        writer.write_all(&key.to_le_bytes())?;
        sum = sum.wrapping_add(scramble(key));
    }
    writer.flush().map(|()| sum)
}

/// The same checksum, if they are in order.
fn read_keys(mut file: &File, count: u64) -> io::Result<Option<u64>> {
    file.rewind()?;
    let (mut reader, mut sum, mut last) = (BufReader::with_capacity(1 << 16, file), 0u64, 0);
    for _ in 0..count {
        let mut bytes = [0; 8];
        reader.read_exact(&mut bytes)?;
        let key = u64::from_le_bytes(bytes);
        if key < last {
            return Ok(None);
        }
        (last, sum) = (key, sum.wrapping_add(scramble(key)));
    }
    Ok(Some(sum))
}

fn main() -> Result<(), Box<dyn Error>> {
    let numbers: Result<Vec<u32>, _> = std::env::args().skip(1).map(|word| word.parse()).collect();
    let (size, cap) = match numbers.as_deref() {
        Ok([]) => (128, 16),
        Ok(&[size, cap]) => (size, cap),
        _ => return Err("give the file's size and the cap, both in MiB".into()),
    };
    let (file, count) = (tempfile::tempfile_in("/var/tmp")?, u64::from(size) << 17);
    let sum = write_keys(&file, count)?;

    let start = Instant::now();
    let counts = sort(file.try_clone()?, (cap as usize) << 20)?;
    println!("sorted {size} MiB in {cap} MiB in {:.1?}\n{counts:#?}", start.elapsed());

    if read_keys(&file, count)? != Some(sum) {
        return Err("the file is not its keys in order".into());
    }
    println!("the file holds the same keys, in order");
    Ok(())
}
