//! The paged ranges of one address space: its virtual memory areas. Each costs the same whatever
//! its size.

use std::collections::BTreeMap;

use crate::machine::MappingKind;
use crate::machine::address::{Address, Span};
use crate::machine::space::SpaceId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Vma {
    pub span: Span,
    pub kind: MappingKind,
    pub is_left_out_of_forks: bool,
    pub is_wiped_on_fork: bool,
    /// It holds guard markers, which a copy would replace on Linux 6.13 to 6.18.
    pub is_guard: bool,
    /// Its user will go through it in ascending order.
    pub is_sequential: bool,
    pub grows_down: bool,
    pub view: Option<View>,
    pub faults: u64,
}

/// The shared object that a range shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct View {
    pub object: SpaceId,
    /// A page's address in the object less its address in the process, modulo 2⁶⁴.
    distance: u64,
}

impl View {
    /// A view in which the object's address `home` appears at `address`.
    pub fn new(object: SpaceId, address: Address, home: Address) -> Self {
        Self { object, distance: home.0.wrapping_sub(address.0) }
    }

    pub fn home(self, address: Address) -> Address {
        Address(address.0.wrapping_add(self.distance))
    }

    pub fn address(self, home: Address) -> Address {
        Address(home.0.wrapping_sub(self.distance))
    }

    pub fn homes(self, span: Span) -> Span {
        Span { start: self.home(span.start), end: self.home(span.end) }
    }
}

impl Vma {
    pub fn new(span: Span, kind: MappingKind) -> Self {
        Self {
            span,
            kind,
            is_left_out_of_forks: false,
            is_wiped_on_fork: false,
            is_guard: false,
            is_sequential: false,
            grows_down: false,
            view: None,
            faults: 0,
        }
    }

    /// Whether it can hold pages, and those are the space's own.
    pub fn is_private_memory(&self) -> bool {
        !self.is_guard && self.view.is_none()
    }

    /// This range moved to `to`, so that what was at `from` appears at its start.
    pub fn moved(self, from: Address, to: Span) -> Self {
        let view = self.view.map(|view| View::new(view.object, to.start, view.home(from)));
        Self { span: to, view, ..self }
    }

    fn is_like(&self, other: &Self) -> bool {
        *self == Self { span: self.span, faults: self.faults, ..*other }
    }
}

/// The mappings of a space, by their start. No two overlap.
#[derive(Default)]
pub(crate) struct Vmas(BTreeMap<Address, Vma>);

impl Vmas {
    pub fn find(&self, address: Address) -> Option<&Vma> {
        self.0
            .range(..=address)
            .next_back()
            .map(|(_, vma)| vma)
            .filter(|vma| vma.span.contains(address))
    }

    pub fn find_mut(&mut self, address: Address) -> Option<&mut Vma> {
        self.0
            .range_mut(..=address)
            .next_back()
            .map(|(_, vma)| vma)
            .filter(|vma| vma.span.contains(address))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Vma> {
        self.0.values()
    }

    /// The first that lies above `address`.
    pub fn above(&self, address: Address) -> Option<&Vma> {
        self.0.range(address..).next().map(|(_, vma)| vma)
    }

    /// Extends the range above `start` down to `start`.
    pub fn grow_down(&mut self, start: Address) {
        let old = self.above(start).map(|vma| vma.span.start);
        if let Some(vma) = old.and_then(|old| self.0.remove(&old)) {
            self.0.insert(start, Vma { span: Span { start, ..vma.span }, ..vma });
        }
    }

    /// The parts of `span` that can hold pages.
    pub fn parts_of(&self, span: Span) -> Vec<Span> {
        let first = self.find(span.start).map_or(span.start, |vma| vma.span.start);
        let vmas = self.0.range(first..span.end.max(first)).filter(|(_, vma)| !vma.is_guard);
        let parts = vmas.map(|(_, vma)| vma.span.intersection(span));
        parts.filter(|part| !part.is_empty()).collect()
    }

    /// The place must be free. The heap stays one VMA as it grows.
    pub fn insert(&mut self, vma: Vma) {
        let joins = |before: &&mut Vma| vma.kind == MappingKind::Heap && before.is_like(&vma);
        match self.find_mut(Address(vma.span.start.0.wrapping_sub(1))).filter(joins) {
            Some(before) => before.span.end = vma.span.end,
            None => drop(self.0.insert(vma.span.start, vma)),
        }
    }

    /// Takes out what lies in `span`, in order.
    pub fn cut(&mut self, span: Span) -> Vec<Vma> {
        let starts: Vec<Address> = self.within(span).map(|vma| vma.span.start).collect();
        starts.iter().filter_map(|start| self.0.remove(start)).collect()
    }

    /// What lies in `span`, split from what does not.
    pub fn within(&mut self, span: Span) -> impl Iterator<Item = &mut Vma> {
        if !span.is_empty() {
            self.split_at(span.start);
            self.split_at(span.end);
        }
        self.0.range_mut(span.start..span.end.max(span.start)).map(|(_, vma)| vma)
    }

    /// Joins the neighbours that are alike, within `span` and at its ends.
    pub fn merge(&mut self, span: Span) {
        let starts = Vec::from_iter(self.0.range(span.start..=span.end).map(|(&start, _)| start));
        for start in starts {
            let upper = self.0[&start];
            let lower = self.find_mut(Address(start.0.wrapping_sub(1)));
            if let Some(lower) = lower.filter(|lower| lower.is_like(&upper)) {
                (lower.span.end, lower.faults) = (upper.span.end, lower.faults + upper.faults);
                self.0.remove(&start);
            }
        }
    }

    fn split_at(&mut self, address: Address) {
        if let Some(lower) = self.find_mut(address).filter(|vma| vma.span.start < address) {
            let end = std::mem::replace(&mut lower.span.end, address);
            let upper = Vma { span: Span { start: address, end }, faults: 0, ..*lower };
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
        let mut vmas = Vmas::default();
        vmas.insert(Vma::new(span(1, 4), MappingKind::Heap));
        vmas.insert(Vma::new(span(4, 9), MappingKind::Heap));
        vmas.insert(Vma::new(span(9, 12), MappingKind::Anonymous));
        let cut: Vec<Span> = vmas.cut(span(3, 10)).iter().map(|vma| vma.span).collect();
        assert_eq!(cut, [span(3, 9), span(9, 10)]);
        assert_eq!(vmas.parts_of(span(2, 20)), [span(2, 3), span(10, 12)]);
    }
}
