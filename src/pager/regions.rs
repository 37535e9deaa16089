//! The paged ranges of one address space. An entry costs the same whatever its size.

use std::collections::BTreeMap;

use crate::address::{Address, Span};
use crate::process::link::MappingKind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Region {
    pub span: Span,
    pub kind: MappingKind,
    pub is_left_out_of_forks: bool,
    pub is_wiped_on_fork: bool,
    pub faults: u64,
}

impl Region {
    pub fn new(span: Span, kind: MappingKind) -> Self {
        Self { span, kind, is_left_out_of_forks: false, is_wiped_on_fork: false, faults: 0 }
    }
}

/// By start. No two overlap.
#[derive(Default)]
pub(super) struct Regions(BTreeMap<Address, Region>);

impl Regions {
    pub fn find(&self, address: Address) -> Option<&Region> {
        self.0
            .range(..=address)
            .next_back()
            .map(|(_, region)| region)
            .filter(|region| region.span.contains(address))
    }

    pub fn find_mut(&mut self, address: Address) -> Option<&mut Region> {
        self.0
            .range_mut(..=address)
            .next_back()
            .map(|(_, region)| region)
            .filter(|region| region.span.contains(address))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Region> {
        self.0.values()
    }

    /// The paged parts of `span`.
    pub fn parts_of(&self, span: Span) -> Vec<Span> {
        let first = self.find(span.start).map_or(span.start, |region| region.span.start);
        let parts = self
            .0
            .range(first..span.end.max(first))
            .map(|(_, region)| region.span.intersection(span));
        parts.filter(|part| !part.is_empty()).collect()
    }

    /// The place must be free. The heap stays one region as it grows.
    pub fn insert(&mut self, region: Region) {
        let joins = |before: &&mut Region| {
            region.kind == MappingKind::Heap
                && **before == Region { span: before.span, faults: before.faults, ..region }
        };
        match self.find_mut(Address(region.span.start.0.wrapping_sub(1))).filter(joins) {
            Some(before) => before.span.end = region.span.end,
            None => drop(self.0.insert(region.span.start, region)),
        }
    }

    /// Takes out what lies in `span`, in order.
    pub fn cut(&mut self, span: Span) -> Vec<Region> {
        let starts: Vec<Address> = self.within(span).map(|region| region.span.start).collect();
        starts.iter().filter_map(|start| self.0.remove(start)).collect()
    }

    /// What lies in `span`, split from what does not.
    pub fn within(&mut self, span: Span) -> impl Iterator<Item = &mut Region> {
        if !span.is_empty() {
            self.split_at(span.start);
            self.split_at(span.end);
        }
        self.0.range_mut(span.start..span.end.max(span.start)).map(|(_, region)| region)
    }

    fn split_at(&mut self, address: Address) {
        if let Some(lower) = self.find_mut(address).filter(|region| region.span.start < address) {
            let end = std::mem::replace(&mut lower.span.end, address);
            let upper = Region { span: Span { start: address, end }, faults: 0, ..*lower };
            self.0.insert(address, upper);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn span(start: u64, end: u64) -> Span {
        Span { start: Address(start << 12), end: Address(end << 12) }
    }

    #[test]
    fn a_cut_leaves_both_ends_and_the_heap_grows_in_one_piece() {
        let mut regions = Regions::default();
        regions.insert(Region::new(span(1, 4), MappingKind::Heap));
        regions.insert(Region::new(span(4, 9), MappingKind::Heap));
        regions.insert(Region::new(span(9, 12), MappingKind::Anonymous));
        let cut: Vec<Span> = regions.cut(span(3, 10)).iter().map(|region| region.span).collect();
        assert_eq!(cut, [span(3, 9), span(9, 10)]);
        assert_eq!(regions.parts_of(span(2, 20)), [span(2, 3), span(10, 12)]);
    }
}
