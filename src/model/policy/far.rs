//! FAR: the page that is farthest, in an access graph, from the one requested.

use std::cmp::Reverse;

use rustc_hash::{FxHashMap, FxHashSet};

use super::collections::Table;
use super::ranked::Ties;
use super::{Definition, Frames, List, Needs, Policy, PolicyError, Setup};
use crate::model::page::{Frame, Label, Page, Reference};
use crate::model::words::count;

pub(super) const FAR: Definition =
    Definition::new("far", "the page farthest from the requested one in an access graph", build)
        .taking(&[
            ("graph", "FILE: an edge a line (default: the trace's own successive pairs)"),
            ("marking", "off|on: evict unmarked pages only"),
            ("directed", "off|on: follow an edge only from its first page to its second"),
            Ties::PARAMETER,
        ])
        .slow();

fn build(setup: &Setup) -> Result<Box<dyn Policy>, PolicyError> {
    let mut graph = Graph { is_directed: setup.parameters.is_on("directed")?, ..Graph::default() };
    for &(from, to) in setup.graph.iter().flat_map(|edges| edges.iter()) {
        let (from, to) = (graph.vertex(from), graph.vertex(to));
        graph.connect(from, to);
    }
    Ok(Box::new(Far {
        graph,
        learns: setup.graph.is_none(),
        spares_marked: setup.parameters.is_on("marking")?,
        ties: Ties::of(setup)?,
        vertices: Table::default(),
        resident: List::default(),
        current: None,
    }))
}

struct Far {
    graph: Graph,
    /// With no graph given, it is the successive pairs seen so far.
    learns: bool,
    spares_marked: bool,
    ties: Ties,
    vertices: Table<Page, Vertex>,
    /// In the order in which they lose a tie.
    resident: List<Frame>,
    current: Option<Vertex>,
}

impl Far {
    fn step_to(&mut self, page: Page) {
        let to = self.vertices.get(page);
        if let Some(from) = self.current.replace(to).filter(|_| self.learns) {
            self.graph.connect(from, to);
        }
    }

    fn candidates(&self, frames: &mut Frames) -> Vec<Frame> {
        if !self.spares_marked {
            return self.resident.iter().collect();
        }
        if self.resident.iter().all(|frame| frames.is_referenced(frame)) {
            for frame in self.resident.iter() {
                frames.clear_referenced(frame);
            }
        }
        self.resident.iter().filter(|&frame| !frames.is_referenced(frame)).collect()
    }
}

impl Policy for Far {
    fn needs(&self) -> Needs {
        match (self.learns, self.ties, self.spares_marked) {
            (false, Ties::OldestLoad, false) => Needs::Faults,
            (false, Ties::OldestLoad, true) => Needs::ReferenceBits,
            _ => Needs::EveryReference,
        }
    }

    fn introduce(&mut self, page: Page, label: Label) {
        *self.vertices.at(page) = self.graph.vertex(label);
    }

    fn miss(&mut self, _: &mut Frames, reference: Reference) {
        self.step_to(reference.page);
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.resident.push_newest(frame);
    }

    fn hit(&mut self, _: &mut Frames, frame: Frame, reference: Reference) {
        if self.needs() == Needs::EveryReference {
            self.step_to(reference.page);
        }
        if self.ties == Ties::LeastRecentlyUsed {
            self.resident.renew(frame);
        }
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let candidates = self.candidates(frames);
        let goals: Vec<_> = candidates.iter().map(|&c| self.vertices.get(frames.page(c))).collect();
        let distances = self.current.map(|start| self.graph.distances(start, &goals));
        let distances = distances.unwrap_or_else(|| vec![GOAL; goals.len()]);
        let farthest = candidates.into_iter().zip(&distances).min_by_key(|it| Reverse(it.1));
        let (victim, &distance) = farthest.expect("a frame is in use");
        self.resident.remove(victim);
        frames.explained(victim, |_| {
            let tie = self.ties.remark(distances.iter().filter(|&&it| it == distance).count() > 1);
            let others = if self.spares_marked { "unmarked page" } else { "page" };
            match distance {
                GOAL => {
                    format!("no path in the access graph leads to it from the wanted page{tie}")
                }
                _ => format!(
                    "it is {} from the wanted page, and no {others} is farther{tie}",
                    count(distance.into(), "edge")
                ),
            }
        })
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.resident.remove(frame);
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        self.spares_marked.then(|| u8::from(frames.is_referenced(frame)).to_string())
    }
}

type Vertex = u32;

/// In a search, a vertex that is not reached yet: one that we look for, or any other.
const GOAL: u32 = u32::MAX - 1;
const UNSEEN: u32 = u32::MAX;

#[derive(Default)]
struct Graph {
    is_directed: bool,
    by_label: FxHashMap<Label, Vertex>,
    neighbours: Vec<Vec<Vertex>>,
    edges: FxHashSet<(Vertex, Vertex)>,
    /// All `UNSEEN` between searches.
    distances: Vec<u32>,
}

impl Graph {
    fn vertex(&mut self, label: Label) -> Vertex {
        *self.by_label.entry(label).or_insert_with(|| {
            self.neighbours.push(Vec::new());
            self.distances.push(UNSEEN);
            (self.neighbours.len() - 1) as Vertex
        })
    }

    fn connect(&mut self, from: Vertex, to: Vertex) {
        let key = if self.is_directed { (from, to) } else { (from.min(to), from.max(to)) };
        if from != to && self.edges.insert(key) {
            self.neighbours[from as usize].push(to);
            if !self.is_directed {
                self.neighbours[to as usize].push(from);
            }
        }
    }

    /// How far each of `goals` is, or `GOAL` if no path leads there. The search stops at the last.
    fn distances(&mut self, start: Vertex, goals: &[Vertex]) -> Vec<u32> {
        let distances = &mut self.distances;
        distances[start as usize] = 0;
        let mut missing = 0;
        for &goal in goals {
            if distances[goal as usize] == UNSEEN {
                distances[goal as usize] = GOAL;
                missing += 1;
            }
        }
        let (mut seen, mut done) = (vec![start], 0);
        while missing > 0 && done < seen.len() {
            let vertex = seen[done] as usize;
            done += 1;
            for &next in &self.neighbours[vertex] {
                if distances[next as usize] >= GOAL {
                    missing -= usize::from(distances[next as usize] == GOAL);
                    distances[next as usize] = distances[vertex] + 1;
                    seen.push(next);
                }
            }
        }
        let found = goals.iter().map(|&goal| distances[goal as usize]).collect();
        for &vertex in seen.iter().chain(goals) {
            distances[vertex as usize] = UNSEEN;
        }
        found
    }
}
