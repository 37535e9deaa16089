//! A store that keeps evicted pages in memory, compressed.
//!
//! `cargo run --release --example custom_store`

#![allow(unsafe_code)]

use std::collections::HashMap;
use std::io::{self, Write};
use std::sync::{Arc, RwLock};

use upager::Region;
use upager::region::{Pool, Store};

const PAGE: usize = 64 << 10;
const LENGTH: usize = 32 << 20;

/// By offset. A page that was never written is zeros.
#[derive(Default)]
struct Compressed(RwLock<HashMap<u64, Vec<u8>>>);

// SAFETY: a page reads as it was last written, and nothing else changes the map.
unsafe impl Store for Compressed {
    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        let pages = self.0.read().expect("no holder of the lock panics");
        for (page, offset) in bytes.chunks_mut(PAGE).zip((offset..).step_by(PAGE)) {
            match pages.get(&offset) {
                Some(packed) => _ = zstd::bulk::decompress_to_buffer(packed, page)?,
                None => page.fill(0),
            }
        }
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        for (page, offset) in bytes.chunks(PAGE).zip((offset..).step_by(PAGE)) {
            let packed = zstd::bulk::compress(page, 1)?;
            self.0.write().expect("no holder of the lock panics").insert(offset, packed);
        }
        Ok(())
    }
}

fn main() -> io::Result<()> {
    let store = Arc::new(Compressed::default());
    let pool = Pool::builder(1 << 20).page_size(PAGE).build()?;
    let mut log = Region::with_store(&pool, LENGTH, Arc::clone(&store))?;

    for (number, mut line) in log.chunks_mut(32).enumerate() {
        writeln!(line, "request {number:>12} was served")?;
    }
    log.flush()?;
    assert!(log[32 * 1000..].starts_with(b"request         1000 was served\n"));

    let packed: usize =
        store.0.read().expect("no holder of the lock panics").values().map(Vec::len).sum();
    println!(
        "{} KiB live in {} KiB of frames and {} KiB of store",
        LENGTH >> 10,
        pool.cap() >> 10,
        packed >> 10
    );
    Ok(())
}
