use rand::{Rng, SeedableRng};

use super::writer::WRITES_BEHIND;
use super::*;
use crate::page::PAGE_SIZE;

#[test]
fn a_read_of_the_device_goes_on_while_other_pages_are_served() {
    let options = StoreOptions { directory: DEFAULT_DIRECTORY.into(), direct: true };
    let (ended, has_ended) = crossbeam_channel::unbounded();
    let mut store =
        Store::create(&options, PAGE_SIZE, false, move || ended.send(()).unwrap()).unwrap();
    let mut save = |value: u8| {
        let (mut slot, page) = ([None], vec![value; PAGE_SIZE].into());
        store.save(&mut slot, vec![page], &mut Spares::new(PAGE_SIZE, 0)).map(|()| slot[0]).unwrap()
    };
    // The later writes push the first out of the queue, and the last is still in it.
    let slots: Vec<_> = (1..=WRITES_BEHIND as u8 + 1).map(&mut save).collect();
    let mut page = Aligned::new(PAGE_SIZE);
    assert!(!store.gather(&slots[..1], &mut page, false).unwrap());
    assert!(store.gather(&slots[WRITES_BEHIND..], &mut page, false).unwrap());
    assert_eq!(page[0], WRITES_BEHIND as u8 + 1);
    has_ended.recv_timeout(std::time::Duration::from_secs(60)).unwrap();
    assert!(store.gather(&slots[..1], &mut page, false).unwrap());
    assert!(*page == [1; PAGE_SIZE]);
}

#[test]
fn pages_come_back_as_they_were_saved_and_zeros_take_no_slot() {
    for write_behind in [false, true] {
        let options = StoreOptions { directory: std::env::temp_dir(), direct: false };
        let mut store = Store::create(&options, PAGE_SIZE, write_behind, || ()).unwrap();
        let mut dice = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut slots, mut values) = ([None; 40], [0u8; 40]);
        let (mut read, mut spares) = (Aligned::new(40 * PAGE_SIZE), Spares::new(PAGE_SIZE, 8));
        for _ in 0..500 {
            let (start, count) = (dice.random_range(0..32), dice.random_range(1..8));
            values[start..][..count].fill_with(|| dice.random_range(0..5));
            let mut pages = Vec::from_iter((0..count).map(|_| spares.take()));
            pages.iter_mut().zip(&values[start..]).for_each(|(page, &value)| page.fill(value));
            store.save(&mut slots[start..][..count], pages, &mut spares).unwrap();

            // A fork: one page takes another's contents.
            let (parent, child) = (dice.random_range(0..40), dice.random_range(0..40));
            slots[parent].into_iter().for_each(|slot| store.share(slot));
            slots[child].into_iter().for_each(|slot| store.release(slot));
            (slots[child], values[child]) = (slots[parent], values[parent]);

            assert!(store.gather(&slots, &mut read, true).unwrap());
            for ((page, value), slot) in read.chunks(PAGE_SIZE).zip(values).zip(slots) {
                assert!(page == [value; PAGE_SIZE] && slot.is_none() == (value == 0));
            }
        }
    }
}
