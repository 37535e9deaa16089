//! Smaragdakis, Kaplan and Wilson's early eviction LRU. Where many pages come back just after LRU
//! would have evicted them, as in a loop, it evicts recent pages so that older ones can stay.

use super::collections::Banded;
use super::{Definition, Frames, Needs, Policy};
use crate::model::page::{Frame, Page, Reference};

pub(super) const EELRU: Definition =
    Definition::new("eelru", "the least recent page, or in a large loop a more recent one", |_| {
        Ok(Box::<EarlyEviction>::default())
    });

/// The early points, in quarters of memory.
const EARLY: [usize; 3] = [1, 2, 3];
/// The late points, in sixteenths of memory beyond its size.
const LATE: [usize; 6] = [1, 2, 4, 8, 16, 24];
/// The edges are the early points, the size of memory, and the late points.
const SIZE: usize = EARLY.len();
const EDGES: usize = SIZE + 1 + LATE.len();

#[derive(Default)]
struct EarlyEviction {
    /// The LRU stack, with evicted pages, down to the last edge.
    stack: Banded<Page, EDGES>,
    resident: Banded<Frame, SIZE>,
    edges: [usize; EDGES],
    /// The references found within each edge and beyond the one before.
    hits: [u64; EDGES],
    since_halving: usize,
}

impl EarlyEviction {
    fn fit(&mut self, frames: &Frames) {
        let size = frames.capacity();
        if self.edges[SIZE] != size {
            let early = EARLY.map(|quarters| (size * quarters / 4).max(1));
            self.edges[..SIZE].copy_from_slice(&early);
            self.edges[SIZE] = size;
            self.edges[SIZE + 1..].copy_from_slice(&LATE.map(|n| size + (size * n / 16).max(1)));
            self.stack.set_edges(self.edges);
            self.resident.set_edges(early);
        }
    }

    fn count(&mut self, frames: &Frames, page: Page) {
        self.fit(frames);
        if let Some(band @ 1..EDGES) = self.stack.band(page) {
            self.hits[band] += 1;
            self.since_halving += 1;
            if self.since_halving >= 4 * frames.capacity() {
                self.since_halving = 0;
                self.hits = self.hits.map(|hits| hits / 2);
            }
        }
    }

    /// The early and the late edge between which evicting early gains most, if it gains at all.
    fn best_pair(&self) -> Option<(usize, usize)> {
        let (mut best, mut most) = (None, 0);
        for early in 0..SIZE {
            let lost: u64 = self.hits[early + 1..=SIZE].iter().sum();
            let mut between = lost;
            for late in SIZE + 1..EDGES {
                between += self.hits[late];
                let [room, span] = [SIZE, late].map(|edge| self.edges[edge] - self.edges[early]);
                let benefit = (between * room as u64 / span as u64).saturating_sub(lost);
                if benefit > most {
                    (best, most) = (Some((early, late)), benefit);
                }
            }
        }
        best
    }
}

impl Policy for EarlyEviction {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    fn hit(&mut self, frames: &mut Frames, frame: Frame, reference: Reference) {
        self.count(frames, reference.page);
        self.load(frames, frame, reference);
    }

    fn miss(&mut self, frames: &mut Frames, reference: Reference) {
        self.count(frames, reference.page);
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        self.fit(frames);
        let oldest = self.resident.oldest().expect("a frame is in use");
        let band = self.stack.band(frames.page(oldest)).unwrap_or(EDGES);
        let early = self.best_pair().filter(|&(_, late)| band <= late);
        let victim = early.and_then(|(early, _)| self.resident.at_edge(early)).unwrap_or(oldest);
        self.resident.remove(victim);
        frames.explained(victim, |past| {
            let used = past.used(victim);
            match victim == oldest {
                true => format!("an early eviction would not pay, and its last use, {used}, is the oldest"),
                false => format!("pages keep returning just after lru would evict them, so a recent one, used {used}, makes room for older ones"),
            }
        })
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, reference: Reference) {
        self.resident.renew(frame);
        self.stack.renew(reference.page);
        while let Some(page) = self.stack.oldest()
            && self.stack.band(page) == Some(EDGES)
        {
            self.stack.remove(page);
        }
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.resident.remove(frame);
    }

    fn forget(&mut self, page: Page) {
        self.stack.remove(page);
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        Some(match self.stack.band(frames.page(frame)).and_then(|band| self.edges.get(band)) {
            Some(edge) => format!("top{edge}"),
            None => "deep".into(),
        })
    }
}
