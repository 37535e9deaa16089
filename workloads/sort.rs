//! Quicksort and merge sort.

use anyhow::ensure;

use crate::{scatter, up_to};

#[derive(clap::Args)]
pub struct Flags {
    /// How many 8-byte numbers to sort
    #[arg(long, default_value_t = 1_000_000, value_parser = up_to(1 << 34))]
    count: usize,
    /// The seed of the numbers
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

impl Flags {
    pub fn run(self, sort: fn(&mut [u64])) -> anyhow::Result<String> {
        let input = (0..self.count as u64).map(|index| scatter(scatter(self.seed) ^ index));
        let mut numbers: Vec<u64> = input.clone().collect();
        sort(&mut numbers);
        ensure!(numbers.is_sorted(), "WRONG: the numbers are out of order");
        ensure!(digest(numbers.into_iter()) == digest(input), "WRONG: the numbers have changed");
        Ok(format!("sorted {} numbers", self.count))
    }
}

/// The same for the same numbers in any order.
fn digest(numbers: impl Iterator<Item = u64>) -> u64 {
    numbers.map(scatter).fold(0, u64::wrapping_add)
}

pub fn quicksort(numbers: &mut [u64]) {
    if numbers.len() < 2 {
        return;
    }
    let pivot = numbers[(numbers.len() - 1) / 2];
    let (mut low, mut high) = (0, numbers.len() - 1);
    loop {
        while numbers[low] < pivot {
            low += 1;
        }
        while numbers[high] > pivot {
            high -= 1;
        }
        if low >= high {
            break;
        }
        numbers.swap(low, high);
        (low, high) = (low + 1, high - 1);
    }
    let (small, large) = numbers.split_at_mut(high + 1);
    quicksort(small);
    quicksort(large);
}

/// Bottom-up: each pass reads one array and writes the other.
pub fn mergesort(numbers: &mut [u64]) {
    let mut spare = vec![0; numbers.len()];
    let (mut from, mut to) = (numbers, spare.as_mut_slice());
    let passes = from.len().next_power_of_two().ilog2();
    for run in (0..passes).map(|pass| 1 << pass) {
        for (pair, merged) in from.chunks(2 * run).zip(to.chunks_mut(2 * run)) {
            merge(pair.split_at(run.min(pair.len())), merged);
        }
        (from, to) = (to, from);
    }
    if passes % 2 == 1 {
        to.copy_from_slice(from);
    }
}

fn merge((mut left, mut right): (&[u64], &[u64]), merged: &mut [u64]) {
    for slot in merged {
        let take_left = right.is_empty() || left.first().is_some_and(|&head| head <= right[0]);
        let side = if take_left { &mut left } else { &mut right };
        *slot = side[0];
        *side = &side[1..];
    }
}
