//! The touched pages of one address space, by address.

use std::collections::BTreeMap;

use crate::machine::address::{Address, Span};
use crate::model::page::Page;

/// Neighbours share a leaf. That keeps the tree small enough for the processor's cache, and a
/// page that is far from all others still costs only 4% of its size.
const LEAF: usize = 32;
const NONE: u32 = u32::MAX;

pub(crate) struct Directory {
    leaves: BTreeMap<u64, Box<[u32; LEAF]>>,
    page_shift: u32,
}

impl Directory {
    pub fn new(page_size: usize) -> Self {
        Self { leaves: BTreeMap::new(), page_shift: page_size.ilog2() }
    }

    pub fn get(&self, address: Address) -> Option<Page> {
        let (leaf, index) = self.locate(address);
        page(self.leaves.get(&leaf)?[index])
    }

    pub fn insert(&mut self, address: Address, page: Page) {
        let (leaf, index) = self.locate(address);
        self.leaves.entry(leaf).or_insert_with(|| Box::new([NONE; LEAF]))[index] =
            page.index() as u32;
    }

    pub fn remove(&mut self, address: Address) {
        let (leaf, index) = self.locate(address);
        let Some(entries) = self.leaves.get_mut(&leaf) else { return };
        entries[index] = NONE;
        if **entries == [NONE; LEAF] {
            self.leaves.remove(&leaf);
        }
    }

    /// The pages that start in `span`, in order.
    pub fn within(&self, span: Span) -> impl Iterator<Item = Page> {
        let number = |address: Address| address.0.div_ceil(1 << self.page_shift);
        let (first, end) = (number(span.start), number(span.end.max(span.start)));
        let leaves = self.leaves.range(first / LEAF as u64..end.div_ceil(LEAF as u64));
        leaves.flat_map(move |(&leaf, entries)| {
            let index = |number: u64| LEAF.min(number.saturating_sub(leaf * LEAF as u64) as usize);
            entries[index(first)..index(end)].iter().filter_map(|&entry| page(entry))
        })
    }

    fn locate(&self, address: Address) -> (u64, usize) {
        let number = address.0 >> self.page_shift;
        (number / LEAF as u64, number as usize % LEAF)
    }
}

fn page(entry: u32) -> Option<Page> {
    (entry != NONE).then(|| Page::new(entry as usize))
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn it_answers_as_a_plain_map_does() {
        let mut dice = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        for size in [4096, 2 << 20] {
            let (mut directory, mut model) = (Directory::new(size as usize), BTreeMap::new());
            for turn in 0..5000 {
                let [start, end] = [0; 2].map(|_| Address(dice.random_range(0..200 * size)));
                let address = start.round_down(size);
                if dice.random_ratio(1, 1 + turn / 100) {
                    directory.insert(address, Page::new(turn as usize));
                    model.insert(address, Page::new(turn as usize));
                } else {
                    directory.remove(address);
                    model.remove(&address);
                }
                let other = end.round_down(size);
                assert_eq!(directory.get(other), model.get(&other).copied());
                let expected = model.range(start..end.max(start)).map(|(_, &page)| page);
                assert!(directory.within(Span { start, end }).eq(expected));
            }
            assert!(directory.within(Span::EVERYTHING).eq(model.values().copied()));
            model.into_keys().for_each(|address| directory.remove(address));
            assert!(directory.leaves.is_empty());
        }
    }
}
