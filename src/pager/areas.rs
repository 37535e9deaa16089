//! The paged ranges of one address space. An entry costs the same whatever its size.

use std::collections::BTreeMap;

use crate::address::{Address, Span};
use crate::process::link::MappingKind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Area {
    pub span: Span,
    pub kind: MappingKind,
    pub is_left_out_of_forks: bool,
    pub is_wiped_on_fork: bool,
    pub faults: u64,
}

impl Area {
    pub fn new(span: Span, kind: MappingKind) -> Self {
        Self { span, kind, is_left_out_of_forks: false, is_wiped_on_fork: false, faults: 0 }
    }
}

/// By start. No two overlap.
#[derive(Default)]
pub(super) struct Areas(BTreeMap<Address, Area>);

impl Areas {
    pub fn find(&self, address: Address) -> Option<&Area> {
        self.0
            .range(..=address)
            .next_back()
            .map(|(_, area)| area)
            .filter(|area| area.span.contains(address))
    }

    pub fn find_mut(&mut self, address: Address) -> Option<&mut Area> {
        self.0
            .range_mut(..=address)
            .next_back()
            .map(|(_, area)| area)
            .filter(|area| area.span.contains(address))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Area> {
        self.0.values()
    }

    /// The paged parts of `span`.
    pub fn parts_of(&self, span: Span) -> Vec<Span> {
        let first = self.find(span.start).map_or(span.start, |area| area.span.start);
        let parts =
            self.0.range(first..span.end.max(first)).map(|(_, area)| area.span.intersection(span));
        parts.filter(|part| !part.is_empty()).collect()
    }

    /// The place must be free. The heap stays one area as it grows.
    pub fn insert(&mut self, area: Area) {
        let joins = |before: &&mut Area| {
            area.kind == MappingKind::Heap
                && **before == Area { span: before.span, faults: before.faults, ..area }
        };
        match self.find_mut(Address(area.span.start.0.wrapping_sub(1))).filter(joins) {
            Some(before) => before.span.end = area.span.end,
            None => drop(self.0.insert(area.span.start, area)),
        }
    }

    /// Takes out what lies in `span`, in order.
    pub fn cut(&mut self, span: Span) -> Vec<Area> {
        let starts: Vec<Address> = self.within(span).map(|area| area.span.start).collect();
        starts.iter().filter_map(|start| self.0.remove(start)).collect()
    }

    /// What lies in `span`, split from what does not.
    pub fn within(&mut self, span: Span) -> impl Iterator<Item = &mut Area> {
        if !span.is_empty() {
            self.split_at(span.start);
            self.split_at(span.end);
        }
        self.0.range_mut(span.start..span.end.max(span.start)).map(|(_, area)| area)
    }

    fn split_at(&mut self, address: Address) {
        if let Some(lower) = self.find_mut(address).filter(|area| area.span.start < address) {
            let end = std::mem::replace(&mut lower.span.end, address);
            let upper = Area { span: Span { start: address, end }, faults: 0, ..*lower };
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
        let mut areas = Areas::default();
        areas.insert(Area::new(span(1, 4), MappingKind::Heap));
        areas.insert(Area::new(span(4, 9), MappingKind::Heap));
        areas.insert(Area::new(span(9, 12), MappingKind::Anonymous));
        let cut: Vec<Span> = areas.cut(span(3, 10)).iter().map(|area| area.span).collect();
        assert_eq!(cut, [span(3, 9), span(9, 10)]);
        assert_eq!(areas.parts_of(span(2, 20)), [span(2, 3), span(10, 12)]);
    }
}
