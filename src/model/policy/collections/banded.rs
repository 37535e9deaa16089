//! A stack in order of use that knows, for a few depths, which members lie deeper.

use super::{List, Member, Table};

/// Depths count from 1 at the newest member. Each operation costs a step for each edge.
pub(crate) struct Banded<T, const EDGES: usize> {
    list: List<T>,
    /// How many edges each member lies beyond.
    bands: Table<T, u8>,
    /// For each edge, the deepest member within it, and that member's depth.
    cursors: [(Option<T>, usize); EDGES],
    edges: [usize; EDGES],
}

impl<T: Member, const EDGES: usize> Default for Banded<T, EDGES> {
    fn default() -> Self {
        Self {
            list: List::default(),
            bands: Table::default(),
            cursors: [(None, 0); EDGES],
            edges: [0; EDGES],
        }
    }
}

impl<T: Member + PartialEq, const EDGES: usize> Banded<T, EDGES> {
    /// `edges` ascend, and may repeat.
    pub fn set_edges(&mut self, edges: [usize; EDGES]) {
        self.edges = edges;
        self.settle();
    }

    /// How many edges `member` lies beyond, if it is in the stack.
    pub fn band(&self, member: T) -> Option<usize> {
        self.list.contains(member).then(|| self.bands.get(member).into())
    }

    /// The member at the depth of this edge, or the oldest if there are fewer.
    pub fn at_edge(&self, edge: usize) -> Option<T> {
        self.cursors[edge].0
    }

    pub fn oldest(&self) -> Option<T> {
        self.list.oldest()
    }

    /// Makes `member` the newest, whether or not it was in the stack.
    pub fn renew(&mut self, member: T) {
        self.unlink(member);
        self.list.push_newest(member);
        *self.bands.at(member) = 0;
        for (cursor, depth) in &mut self.cursors {
            cursor.get_or_insert(member);
            *depth += 1;
        }
        self.settle();
    }

    pub fn remove(&mut self, member: T) {
        self.unlink(member);
        self.settle();
    }

    fn unlink(&mut self, member: T) {
        let Some(band) = self.band(member) else { return };
        for (cursor, depth) in &mut self.cursors[band..] {
            if *cursor == Some(member) {
                *cursor = self.list.newer(member);
            }
            *depth -= 1;
        }
        self.list.remove(member);
    }

    fn settle(&mut self) {
        for ((cursor, depth), &edge) in self.cursors.iter_mut().zip(&self.edges) {
            while let Some(member) = cursor.filter(|_| *depth > edge) {
                *self.bands.at(member) += 1;
                (*cursor, *depth) = (self.list.newer(member), *depth - 1);
            }
            while *depth < edge.min(self.list.len()) {
                *cursor = cursor.map_or(self.list.newest(), |member| self.list.older(member));
                *self.bands.at(cursor.expect("a member lies deeper")) -= 1;
                *depth += 1;
            }
        }
    }
}
