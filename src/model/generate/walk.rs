//! A random walk on an undirected access graph.

use rand::Rng;
use rand::seq::IndexedRandom;
use rustc_hash::FxHashMap;

use crate::model::page::Label;

pub struct Walk {
    graph: Graph,
    at: Label,
}

enum Graph {
    Ring { pages: u64 },
    Neighbours(FxHashMap<Label, Vec<Label>>),
}

impl Walk {
    pub fn on_ring(pages: u64) -> Self {
        Self { graph: Graph::Ring { pages }, at: 0 }
    }

    /// Starts at the first page of the first edge, which must exist.
    pub fn along(edges: &[(Label, Label)]) -> Self {
        let mut neighbours: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for &(from, to) in edges {
            neighbours.entry(from).or_default().push(to);
            neighbours.entry(to).or_default().push(from);
        }
        for list in neighbours.values_mut() {
            list.sort_unstable();
            list.dedup();
        }
        Self { graph: Graph::Neighbours(neighbours), at: edges[0].0 }
    }

    pub(super) fn step(&mut self, dice: &mut impl Rng) -> Label {
        let next = match &self.graph {
            Graph::Ring { pages } => (self.at + if dice.random() { 1 } else { pages - 1 }) % pages,
            Graph::Neighbours(neighbours) => {
                *neighbours[&self.at].choose(dice).expect("the edge that led here leads back")
            }
        };
        std::mem::replace(&mut self.at, next)
    }
}
