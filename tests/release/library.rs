//! A file that the released `Region` wrote.

#![allow(unsafe_code)]

use upager::region::{Pool, ReadOnly};

use super::*;

#[test]
fn a_region_reads_the_whole_file() {
    if !support::ready(&[]) {
        return;
    }
    let file = std::fs::File::open(files().join("region.bin")).unwrap();
    // SAFETY: nothing writes to the released files.
    let region = unsafe { ReadOnly::file(&Pool::new(4096).unwrap(), file) }.unwrap();
    assert!(region.iter().copied().eq((0..3 * 4096 + 100).map(|at| (at % 251) as u8)));
}
