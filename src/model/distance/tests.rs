//! Each fast stack against the textbook's, which moves one page at a time.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Dice;

use super::*;
use crate::model::page::Page;

const B: [usize; 12] = [0, 1, 2, 3, 0, 1, 4, 0, 1, 2, 3, 4];

/// Pages with their priority and last use; a hole has no page.
#[derive(Default)]
struct PlainStack(Vec<((u64, usize), Option<usize>)>);

impl PlainStack {
    fn reference(&mut self, page: usize, priority: u64, now: usize) -> Option<usize> {
        let found = self.0.iter().position(|entry| entry.1 == Some(page));
        let mut moving = ((priority, now + 1), Some(page));
        let depth = found.unwrap_or(self.0.len());
        for (at, entry) in self.0[..depth].iter_mut().enumerate() {
            if at == 0 || entry.0 < moving.0 {
                std::mem::swap(entry, &mut moving);
            }
        }
        match found {
            Some(at) => self.0[at] = moving,
            None => self.0.push(moving),
        }
        found.map(|at| at + 1)
    }

    fn discard(&mut self, page: usize) {
        self.0.iter_mut().filter(|entry| entry.1 == Some(page)).for_each(|e| *e = ((0, 0), None));
    }
}

/// Random pages among loops, with the number of pages.
fn string(seed: u64, length: usize) -> (Vec<usize>, usize) {
    let mut dice = Dice::seed_from_u64(seed);
    let (pages, looping) = (dice.random_range(1..200), dice.random());
    let page =
        |at| if dice.random_bool(looping) { at % pages } else { dice.random_range(0..pages) };
    ((0..length).map(page).collect(), pages)
}

fn min_distances(string: &[usize]) -> Vec<Option<usize>> {
    let mut stack = PlainStack::default();
    let distance = |(now, &page): (usize, &usize)| {
        let wait = string[now + 1..].iter().position(|&later| later == page);
        stack.reference(page, wait.map_or(0, |wait| !((now + wait) as u64)), now)
    };
    string.iter().enumerate().map(distance).collect()
}

#[test]
fn the_distances_of_beladys_string_are_the_known_ones() {
    let mut stack = LruStack::default();
    let lru = B.map(|page| stack.reference(Page::new(page)).unwrap_or(0));
    assert_eq!(lru, [0, 0, 0, 0, 4, 4, 0, 3, 3, 5, 5, 5]);
    let min: Vec<_> = min_distances(&B).into_iter().map(|distance| distance.unwrap_or(0)).collect();
    assert_eq!(min, [0, 0, 0, 0, 2, 3, 0, 2, 3, 4, 5, 2]);
    assert_eq!(min_distance_counts(&B.map(Page::new), 5), [0, 3, 2, 1, 1]);
}

#[test]
fn the_fast_stacks_agree_with_the_plain_one_while_pages_are_unmapped() {
    for seed in 0..40 {
        let mut dice = Dice::seed_from_u64(seed);
        let (mut lru, mut plain_lru) = (LruStack::default(), PlainStack::default());
        let (mut ranked, mut plain) = (PriorityStack::default(), PlainStack::default());
        for (now, page) in string(seed, 2000).0.into_iter().enumerate() {
            if dice.random_ratio(seed as u32 % 4, 10) {
                lru.discard(Page::new(page));
                ranked.discard(Page::new(page));
                plain_lru.discard(page);
                plain.discard(page);
                continue;
            }
            assert_eq!(lru.reference(Page::new(page)), plain_lru.reference(page, 0, now));
            let priority = dice.random_range(0..=seed);
            let distance = ranked.reference(Page::new(page), priority);
            assert_eq!(distance, plain.reference(page, priority, now), "seed {seed}");
        }
    }
}

#[test]
fn min_by_packing_and_min_online_agree_with_the_plain_stack() {
    for seed in 0..40 {
        let (string, pages) = string(seed, if seed == 0 { 40_000 } else { 1500 });
        let distances = min_distances(&string);
        let string: Vec<_> = string.into_iter().map(Page::new).collect();
        let count = |distance| distances.iter().filter(|&&d| d == Some(distance)).count() as u64;
        let counts: Vec<_> = (1..=pages).map(count).collect();
        assert_eq!(min_distance_counts(&string, pages), counts, "seed {seed}");
        for frames in [1, 2, 3, pages / 2 + 1, pages] {
            let (mut online, mut faults) = (OnlineMin::new(frames), 0);
            for (&page, distance) in string.iter().zip(&distances) {
                online.reference(page);
                faults += u64::from(distance.is_none_or(|distance| distance > frames));
                assert_eq!(online.faults(), faults, "seed {seed}, {frames} frames");
            }
        }
    }
}

#[test]
fn online_min_counts_a_reused_number_as_a_new_page_and_an_admission_as_no_fault() {
    let (mut online, page) = (OnlineMin::new(4), Page::new(0));
    online.admit(page);
    online.reference(page);
    assert_eq!(online.faults(), 0);
    online.discard(page);
    online.reference(page);
    assert_eq!(online.faults(), 1);
}

#[test]
fn each_locality_that_fits_makes_an_inner_knee() {
    let faults = |frames| match frames {
        ..10 => 100_000,
        10..100 => 20_000,
        100..1000 => 1500,
        _ => 50,
    };
    let points = || (1..=1000).map(|frames| (frames, faults(frames)));
    assert_eq!(knee(points()), Some(1000));
    assert_eq!(inner_knees(points()), [100, 10]);
    assert!(inner_knees((1..100).map(|frames| (frames, 100 - frames as u64))).is_empty());
}
