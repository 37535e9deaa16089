//! MIN's stack distances for a whole string, in time n log(pages) on any input.
//!
//! A hit holds a frame for the span between two uses of its page. With m frames, MIN's hits are
//! the spans that fit, taken in order of their ends, while at most m − 1 overlap. A hit with m
//! frames is a hit with more. So one packing at a middle size divides the spans in two: those that
//! fit are all that matters at smaller sizes, and are a fixed load at larger ones.

use super::positions::Positions;
use crate::model::page::Page;

/// Below this many spans, another thread costs more than it saves.
const PARALLEL_SPANS: usize = 1 << 14;

/// How many references have the distance 1, 2, … up to `pages`. No number may name two pages.
pub fn min_distance_counts(string: &[Page], pages: usize) -> Vec<u64> {
    let mut counts = vec![0; pages];
    let mut after_last_use = vec![0; pages];
    let mut spans = Vec::with_capacity(string.len().saturating_sub(pages));
    for (end, page) in (0..).zip(string) {
        match std::mem::replace(&mut after_last_use[page.index()], end + 1) {
            0 => {}
            start if start == end => counts[0] += 1,
            start => spans.push(Span { start, end }),
        }
    }
    if let Some(from_two) = counts.get_mut(1..) {
        Packing { spans, loads: vec![0; string.len()] }.count_distances(2, from_two);
    }
    counts
}

/// The stretches of time `start..end`.
#[derive(Clone, Copy)]
struct Span {
    start: u32,
    end: u32,
}

struct Packing {
    /// In order of their ends.
    spans: Vec<Span>,
    /// For each stretch of time, the most frames that spans of smaller distances hold in it.
    loads: Vec<u32>,
}

impl Packing {
    /// Every span has a distance among the `counts.len()` from `least` on.
    fn count_distances(self, least: usize, counts: &mut [u64]) {
        if self.spans.is_empty() {
            return;
        }
        if let [only] = counts {
            return *only = self.spans.len() as u64;
        }
        // The curve is convex, so most distances are small: divide below the middle.
        let most = least + counts.len() - 1;
        let frames = ((least as f64).sqrt().midpoint((most as f64).sqrt()).powi(2) as usize)
            .clamp(least, most - 1);
        let is_large = self.spans.len() >= PARALLEL_SPANS;
        let (hits, misses) = self.divide(frames);
        let (small, large) = counts.split_at_mut(frames + 1 - least);
        let small = || hits.count_distances(least, small);
        let large = || misses.count_distances(frames + 1, large);
        if is_large {
            rayon::join(small, large);
        } else {
            small();
            large();
        }
    }

    /// The spans that are hits with this many frames, and the others.
    fn divide(self, frames: usize) -> (Self, Self) {
        let Self { spans, mut loads } = self;
        let mut room = Room::new(loads.len());
        let (mut hits, mut misses) = (Vec::new(), Vec::new());
        for span in spans {
            for &load in &loads[room.stretches..span.end as usize] {
                room.extend(frames as u32 - 1 - load);
            }
            if room.take_since(span.start as usize) { &mut hits } else { &mut misses }.push(span);
        }
        drop(room);
        let mut changes = vec![0i32; loads.len() + 1];
        for span in &hits {
            changes[span.start as usize] += 1;
            changes[span.end as usize] -= 1;
        }
        let hits = Self::compact(hits, &loads);
        let mut held = 0;
        for (load, change) in loads.iter_mut().zip(changes) {
            held += change;
            *load += held as u32;
        }
        (hits, Self::compact(misses, &loads))
    }

    /// Joins the stretches between which no span starts or ends, so that work follows the spans.
    fn compact(mut spans: Vec<Span>, loads: &[u32]) -> Self {
        let mut renumbered = vec![0; loads.len() + 1];
        for span in &spans {
            (renumbered[span.start as usize], renumbered[span.end as usize]) = (1, 1);
        }
        let mut joined = vec![0; loads.len().min(2 * spans.len()) + 1];
        let (mut stretch, mut peak) = (0, 0);
        for (number, &load) in renumbered.iter_mut().zip(loads) {
            peak = load.max(peak * (1 - *number));
            stretch += *number;
            (*number, joined[stretch as usize]) = (stretch, peak);
        }
        renumbered[loads.len()] = stretch + 1;
        joined.truncate(stretch as usize + 1);
        for Span { start, end } in &mut spans {
            (*start, *end) = (renumbered[*start as usize], renumbered[*end as usize]);
        }
        Self { spans, loads: joined }
    }
}

/// The frames that are free in the latest stretch, by the stretch since which they have been.
struct Room {
    free_since: Vec<u32>,
    /// The stretches at which `free_since` is not 0.
    starts: Positions,
    free: u32,
    stretches: usize,
}

impl Room {
    fn new(stretches: usize) -> Self {
        let starts = Positions::below(stretches);
        Self { free_since: vec![0; stretches], starts, free: 0, stretches: 0 }
    }

    /// Adds a stretch in which `free` frames are.
    #[inline]
    fn extend(&mut self, free: u32) {
        if free > self.free {
            self.free_since[self.stretches] = free - self.free;
            self.starts.insert(self.stretches);
            self.free = free;
        }
        while self.free > free {
            let latest = self.starts.last_up_to(self.stretches).expect("a frame is free");
            self.take(latest, self.free_since[latest].min(self.free - free));
        }
        self.stretches += 1;
    }

    /// Takes the frame that became free last, if one has been free ever since `start`.
    #[inline]
    fn take_since(&mut self, start: usize) -> bool {
        self.starts.last_up_to(start).map(|since| self.take(since, 1)).is_some()
    }

    #[inline]
    fn take(&mut self, since: usize, frames: u32) {
        self.free -= frames;
        self.free_since[since] -= frames;
        if self.free_since[since] == 0 {
            self.starts.remove(since);
        }
    }
}
