//! Which pages are in the sample: one at random from each block of 2^shift.
//!
//! Each bit of a page's label is flipped or not by a hash of the bits above it (Owen's
//! scrambling). A page is chosen if the low `shift` bits of the result are zero. So a larger shift
//! keeps a subset, and the next bits cut the sample into parts that are samples themselves.

use std::ops::Range;

use crate::model::page::Label;

pub(super) const PARTS: usize = 8;
/// One page in 256 GiB.
pub(super) const MAX_SHIFT: u32 = 26;

/// The low bits of a scrambled label.
#[derive(Clone, Copy, Debug)]
pub(super) struct Code(u32);

impl Code {
    pub fn is_chosen(self, shift: u32) -> bool {
        self.0.trailing_zeros() >= shift
    }

    pub fn part(self, shift: u32) -> usize {
        (self.0 >> shift) as usize % PARTS
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Choice {
    key: u64,
}

impl Choice {
    pub fn new(seed: u64) -> Self {
        Self { key: mix(seed) }
    }

    pub fn is_chosen(self, label: Label, shift: u32) -> bool {
        (0..shift).all(|bit| label >> bit & 1 == self.flip(label, bit))
    }

    pub fn code(self, label: Label) -> Code {
        Code(
            (0..u32::BITS).map(|bit| (self.flip(label, bit) as u32) << bit).sum::<u32>()
                ^ label as u32,
        )
    }

    /// In ascending order.
    pub fn chosen_in(self, labels: Range<Label>, shift: u32) -> impl Iterator<Item = Label> {
        let blocks = labels.start >> shift..labels.end.div_ceil(1 << shift);
        let chosen = blocks.map(move |block| {
            (0..shift).rev().fold(block << shift, |label, bit| label | self.flip(label, bit) << bit)
        });
        chosen.filter(move |label| labels.contains(label))
    }

    fn flip(self, label: Label, bit: u32) -> u64 {
        mix((label >> bit >> 1 << 5 | u64::from(bit)) ^ self.key) >> 63
    }
}

/// A step of SplitMix64.
fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ value >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ value >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ value >> 31
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_block_gives_one_page_and_halving_keeps_a_subset() {
        let (choice, labels) = (Choice::new(7), 1 << 35..(1 << 35) + 4096);
        for shift in 0..10 {
            let chosen = Vec::from_iter(choice.chosen_in(labels.clone(), shift));
            assert_eq!(chosen.len(), 4096 >> shift);
            assert!(labels.clone().filter(|&at| choice.is_chosen(at, shift)).eq(chosen.clone()));
            assert!(
                labels.clone().filter(|&at| choice.code(at).is_chosen(shift)).eq(chosen.clone())
            );
            assert!(choice.chosen_in(labels.clone(), shift + 1).all(|at| chosen.contains(&at)));
            for block in chosen.chunks(PARTS) {
                let parts = block.iter().map(|&at| 1 << choice.code(at).part(shift));
                assert_eq!(parts.sum::<u32>(), 255);
            }
        }
    }

    #[test]
    fn no_place_in_a_block_is_favoured() {
        let mut counts = [0; 16];
        Choice::new(1).chosen_in(0..16 * 16_000, 4).for_each(|at| counts[at as usize % 16] += 1);
        assert!(counts.iter().all(|count| (880..1120).contains(count)), "{counts:?}");
    }
}
