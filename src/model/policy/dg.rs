//! Fiat and Rosen's DG: the farthest page in a weighted access graph that it learns as it goes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::collections::Table;
use super::ranked::Ties;
use super::{Definition, Frames, List, Needs, Policy, PolicyError, Setup};
use crate::model::page::{Frame, Page, Reference};

pub(super) const DG: Definition =
    Definition::new("dg", "the farthest page in a weighted access graph that it learns", build)
        .taking(&[
            ("alpha", "X: each use of an edge multiplies its weight by X (default 0.8)"),
            ("beta", "X: each period multiplies every weight by X (default 1.5)"),
            ("gamma", "X: a period is X references for each frame (default 10)"),
            ("floor", "off|on: keep weights at 1/frames or more"),
            Ties::PARAMETER,
        ])
        .slow();

fn build(setup: &Setup) -> Result<Box<dyn Policy>, PolicyError> {
    let parameters = &setup.parameters;
    Ok(Box::new(DynamicGraph {
        alpha: parameters.number("alpha", 0.001..=1.0)?.unwrap_or(0.8),
        beta: parameters.number("beta", 1.0..=1000.0)?.unwrap_or(1.5),
        gamma: parameters.number("gamma", 0.001..=1e9)?.unwrap_or(10.0),
        has_floor: parameters.is_on("floor")?,
        ties: Ties::of(setup)?,
        edges: Table::default(),
        period: 0,
        steps_in_period: 0,
        current: None,
        resident: List::default(),
        distances: Table::default(),
    }))
}

/// A weight as it was in some period. It catches up when it is read, so no hit walks the graph.
#[derive(Clone, Copy)]
struct Edge {
    weight: f64,
    period: u64,
}

impl Edge {
    fn weight_in(&mut self, period: u64, beta: f64) -> f64 {
        // One product at a time rounds as the definition does; a power would break ties otherwise.
        for _ in self.period..period {
            let grown = self.weight * beta;
            if grown == self.weight {
                break;
            }
            self.weight = grown;
        }
        self.period = period;
        self.weight
    }
}

struct DynamicGraph {
    alpha: f64,
    beta: f64,
    gamma: f64,
    has_floor: bool,
    ties: Ties,
    /// Each edge is held at both its ends.
    edges: Table<Page, FxHashMap<Page, Edge>>,
    period: u64,
    steps_in_period: u64,
    current: Option<Page>,
    /// In the order in which they lose a tie.
    resident: List<Frame>,
    /// Empty between searches.
    distances: Table<Page, Search>,
}

#[derive(Clone, Copy)]
struct Search {
    distance: f64,
    is_resident: bool,
}

impl Default for Search {
    fn default() -> Self {
        Self { distance: f64::INFINITY, is_resident: false }
    }
}

impl DynamicGraph {
    fn step_to(&mut self, frames: &Frames, to: Page) {
        let Some(from) = self.current.replace(to).filter(|&from| from != to) else { return };
        let size = frames.capacity().max(1) as f64;
        let floor = if self.has_floor { 1.0 / size } else { 0.0 };
        let weight = self.edges.at(from).get_mut(&to).map_or(1.0, |edge| {
            (edge.weight_in(self.period, self.beta) * self.alpha).clamp(floor, 1.0)
        });
        let edge = Edge { weight, period: self.period };
        self.edges.at(from).insert(to, edge);
        self.edges.at(to).insert(from, edge);
        self.steps_in_period += 1;
        if self.steps_in_period as f64 >= self.gamma * size {
            (self.period, self.steps_in_period) = (self.period + 1, 0);
        }
    }

    /// Dijkstra's search, until every resident page is reached. Returns the pages that it touched.
    fn measure_from(&mut self, start: Page) -> Vec<Page> {
        let mut missing = self.resident.len();
        let mut touched = vec![start];
        self.distances.at(start).distance = 0.0;
        // Floats that are not negative order as their bits do.
        let mut queue = BinaryHeap::from([Reverse((0, start))]);
        while let Some(Reverse((bits, page))) = queue.pop() {
            let Search { distance, is_resident } = self.distances.get(page);
            if bits != distance.to_bits() {
                continue;
            }
            missing -= usize::from(is_resident);
            if missing == 0 {
                break;
            }
            for (&next, edge) in self.edges.at(page) {
                let through_here = distance + edge.weight_in(self.period, self.beta);
                let known = &mut self.distances.at(next).distance;
                if through_here < *known {
                    *known = through_here;
                    touched.push(next);
                    queue.push(Reverse((through_here.to_bits(), next)));
                }
            }
        }
        touched
    }
}

impl Policy for DynamicGraph {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    fn miss(&mut self, frames: &mut Frames, reference: Reference) {
        self.step_to(frames, reference.page);
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.resident.push_newest(frame);
    }

    fn hit(&mut self, frames: &mut Frames, frame: Frame, reference: Reference) {
        self.step_to(frames, reference.page);
        if self.ties == Ties::LeastRecentlyUsed {
            self.resident.renew(frame);
        }
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let pages: Vec<Page> = self.resident.iter().map(|frame| frames.page(frame)).collect();
        for &page in &pages {
            self.distances.at(page).is_resident = true;
        }
        let touched = self.current.map(|start| self.measure_from(start)).unwrap_or_default();
        let distance = |frame| self.distances.get(frames.page(frame)).distance.to_bits();
        let victim = self.resident.iter().min_by_key(|&frame| Reverse(distance(frame)));
        let victim = victim.expect("a frame is in use");
        let most = distance(victim);
        frames.explained(victim, |_| {
            let is_as_far = |&&page: &&Page| self.distances.get(page).distance.to_bits() == most;
            let tie = self.ties.remark(pages.iter().filter(is_as_far).count() > 1);
            format!("its distance from the wanted page in the learned graph, {:.2}, is the greatest{tie}", f64::from_bits(most))
        });
        for page in touched.into_iter().chain(pages) {
            *self.distances.at(page) = Search::default();
        }
        self.resident.remove(victim);
        victim
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.resident.remove(frame);
    }

    fn forget(&mut self, page: Page) {
        for neighbour in std::mem::take(self.edges.at(page)).into_keys() {
            self.edges.at(neighbour).remove(&page);
        }
        self.current.take_if(|current| *current == page);
    }
}
