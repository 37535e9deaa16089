//! Whatever is done to a region, it reads as a plain vector would.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use upager::region::Advice;

use super::*;
use crate::files::{contents, file_with};

pub fn play(pool: &Pool, bytes: &mut [u8], model: &mut [u8], seed: usize, steps: usize) {
    let mut dice = Xoshiro256PlusPlus::seed_from_u64(seed as u64);
    let longest = 3 * pool.page_size();
    for step in 0..steps {
        let length = dice.random_range(0..=[100, longest][step % 2].min(bytes.len()));
        let [start, other] = [(); 2].map(|()| dice.random_range(0..=bytes.len() - length));
        let (range, value) = (start..start + length, dice.random());
        match dice.random_range(0..10) {
            0..3 => {
                [&mut *bytes, model].into_iter().for_each(|side| side[range.clone()].fill(value))
            }
            3 if length <= 100 => [&mut *bytes, model]
                .into_iter()
                .for_each(|side| side.copy_within(range.clone(), other)),
            3..7 => assert!(bytes[range.clone()] == model[range], "seed {seed}, step {step}"),
            7 => pool.advise(
                &bytes[range],
                [Advice::WillNeed, Advice::DoneWith][usize::from(value % 2)],
            ),
            8 => pool.advise(
                &bytes[start..],
                [Advice::Sequential, Advice::Normal][usize::from(value % 2)],
            ),
            _ => match pool.pin_mut(&mut bytes[range.clone()]) {
                Ok(mut pinned) => {
                    [&mut *pinned, &mut model[range]].into_iter().for_each(|side| side.fill(value))
                }
                Err(error) => assert_eq!(error.kind(), io::ErrorKind::QuotaExceeded),
            },
        }
    }
}

#[test]
fn a_file_is_right_at_every_page_size_and_the_cap_holds() {
    passes(|| {
        for (turn, size) in (PAGE.ilog2()..=21).map(|bits| 1 << bits).enumerate() {
            let policy = ["fifo", "clock", "lru"][turn % 3];
            let pool = Pool::builder(8 * size).page_size(size).policy(policy).build().unwrap();
            let mut model = pattern(*PAGE + 1, turn).repeat(12 * size / *PAGE);
            let file = file_with(&model);
            let mut region = sys::map(&pool, &file).unwrap();
            assert!(region.as_ptr().addr().is_multiple_of(size));
            play(&pool, &mut region, &mut model, turn, (2_000_000 / size).max(40));
            assert!(*region == model);
            assert!(sys::present_pages(&region) <= 8 * size / *PAGE);
            region.flush().unwrap();
            assert!(contents(&file) == model, "pages of {size}");
        }
    });
}

/// The threads' parts meet inside pages, and another thread flushes a fourth region meanwhile.
#[test]
fn many_threads_share_regions_of_each_kind_in_one_pool() {
    passes(|| {
        for (policy, frames, size) in
            [("fifo", 8, *PAGE), ("fifo", 256, *PAGE), ("clock", 32, 4 * *PAGE), ("lru", 16, *PAGE)]
        {
            let pool = Pool::builder(frames * size).page_size(size).policy(policy).build().unwrap();
            let length = frames.max(32) * size + 1000;
            let mut models = [vec![0; length], pattern(length, 1), pattern(length, 2)];
            let file = file_with(&models[1]);
            let (mock, stored) = sys::Mock::default().region(&pool, &models[2]);
            let mut regions = [
                Region::anonymous(&pool, length).unwrap(),
                sys::map(&pool, &file).unwrap(),
                stored,
            ];
            let (log, mut flushed) = sys::Mock::default().region(&pool, &pattern(20 * size, 3));
            thread::scope(|scope| {
                let part = length.div_ceil(4);
                let parts = regions.iter_mut().zip(&mut models).flat_map(|(region, model)| {
                    region.chunks_mut(part).zip(model.chunks_mut(part))
                });
                for (seed, (bytes, model)) in parts.enumerate() {
                    let pool = &pool;
                    scope.spawn(move || play(pool, bytes, model, seed, 400));
                }
                for value in 0..20 {
                    flushed.fill(value);
                    flushed.flush().unwrap();
                    assert!(*log.synced.lock().unwrap() == vec![value; 20 * size]);
                }
            });
            assert!(
                regions.iter().zip(&models).all(|(region, model)| **region == **model),
                "{policy}"
            );
            drop(regions);
            assert!(contents(&file) == models[1] && *mock.bytes.lock().unwrap() == models[2]);
        }
    });
}

#[test]
fn a_new_anonymous_region_is_zeros_where_an_old_one_was() {
    passes(|| {
        let pool = pool(16, "fifo");
        let _keeps_the_file = Region::anonymous(&pool, 1).unwrap();
        Region::anonymous(&pool, 64 * *PAGE).unwrap().fill(9);
        let mut region = Region::anonymous(&pool, 64 * *PAGE).unwrap();
        (0..64).step_by(2).for_each(|page| region[page * *PAGE] = 1);
        region.advise(.., Advice::Sequential);
        assert_eq!(region.iter().map(|&byte| u32::from(byte)).sum::<u32>(), 32);
    });
}

#[test]
fn a_region_may_be_empty_or_a_terabyte_and_a_cap_may_be_endless() {
    passes(|| {
        let pool = pool(8, "fifo");
        let mut empty = Region::anonymous(&pool, 0).unwrap();
        empty.advise(.., Advice::WillNeed);
        assert!(empty.is_empty() && empty.pin_mut(..).is_ok() && empty.flush().is_ok());
        let mut vast = Region::anonymous(&pool, 1 << 40).unwrap();
        (0..100).for_each(|step| vast[step << 33] = step as u8);
        assert!((0..100).all(|step| vast[step << 33] == step as u8));
        assert!(Region::anonymous(&pool, usize::MAX).is_err());
        for policy in online_policies() {
            let unbounded = Pool::builder(usize::MAX).policy(policy).build().unwrap();
            let mut region = Region::anonymous(&unbounded, 9 * *PAGE).unwrap();
            region.fill(1);
            assert_eq!(region.counts().unwrap().resident, 9);
        }
    });
}
