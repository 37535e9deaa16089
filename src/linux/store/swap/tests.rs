use std::time::Duration;

use rand::{Rng, SeedableRng};

use super::*;
use crate::machine::Aligned;
use crate::machine::address::Address;

fn located(slot: Option<Slot>) -> Location {
    Location { address: Address(0), slot }
}

fn save(swap: &Swap, slots: &mut [Option<Slot>], contents: &[Vec<u8>]) {
    let page = |(&slot, bytes): (_, &Vec<u8>)| Writeback {
        location: located(slot),
        bytes: bytes.as_slice().into(),
    };
    let mut pages = Vec::from_iter(slots.iter().zip(contents).map(page));
    assert!(swap.write(&mut pages, true).unwrap());
    slots.iter_mut().zip(pages).for_each(|(slot, page)| *slot = page.location.slot);
}

#[test]
fn pages_come_back_as_they_were_saved_through_forks_trims_and_compression() {
    let compression = |codec, limit| Some(Compression { codec, limit });
    for compression in [None, compression(Codec::Lz4, 1 << 20), compression(Codec::Zstd, 1000)] {
        let swap = Swap::create(&StoreOptions { compression, ..StoreOptions::default() }).unwrap();
        let mut dice = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut slots, mut contents) = ([None; 40], vec![vec![0u8; *PAGE_SIZE]; 40]);
        let mut read = Aligned::new(40 * *PAGE_SIZE);
        for turn in 0..300 {
            let (start, count) = (dice.random_range(0..32), dice.random_range(1..8));
            for page in &mut contents[start..][..count] {
                match dice.random_range(0..5) {
                    4 => dice.fill(&mut page[..]),
                    value => page.fill(value),
                }
            }
            save(&swap, &mut slots[start..][..count], &contents[start..]);

            let (parent, child) = (dice.random_range(0..40), dice.random_range(0..40));
            slots[parent].into_iter().for_each(|slot| swap.share(slot));
            slots[child].into_iter().for_each(|slot| swap.free(slot));
            (slots[child], contents[child]) = (slots[parent], contents[parent].clone());
            if turn % 50 == 0 {
                let mut passing = [None; 60];
                save(&swap, &mut passing, &vec![vec![1; *PAGE_SIZE]; 60]);
                passing.into_iter().flatten().for_each(|slot| swap.free(slot));
                swap.trim();
            }

            assert!(swap.read(&slots.map(located), &mut read, true).unwrap());
            for ((page, expected), slot) in read.chunks(*PAGE_SIZE).zip(&contents).zip(slots) {
                assert!(page == expected && slot.is_none() == (is_zero(page)));
            }
        }
        if let Some((savings, Compression { limit, .. })) = swap.savings().zip(compression) {
            assert!(savings.pages > 0 && savings.incompressible_pages > 0, "{savings:?}");
            assert!(savings.peak_bytes <= limit, "{savings:?}");
            assert_eq!(savings.overflowed_pages > 0, limit == 1000, "{savings:?}");
        }
    }
}

#[test]
fn a_read_that_may_not_block_leaves_a_slow_device_alone() {
    let direct = StoreOptions { direct: true, ..StoreOptions::default() };
    let slow = StoreOptions { latency: Duration::from_micros(10), ..StoreOptions::default() };
    for options in [direct, slow] {
        let (swap, mut slot) = (Swap::create(&options).unwrap(), [None]);
        let mut page = Aligned::new(*PAGE_SIZE);
        assert!(swap.read(&slot.map(located), &mut page, false).unwrap(), "zeros need no device");
        save(&swap, &mut slot, &[vec![7; *PAGE_SIZE]]);
        assert!(!swap.read(&slot.map(located), &mut page, false).unwrap());
        assert!(swap.read(&slot.map(located), &mut page, true).unwrap());
        assert!(*page == *vec![7; *PAGE_SIZE]);
    }
}
