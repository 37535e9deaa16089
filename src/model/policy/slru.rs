//! Segmented LRU: each hit lifts a page by one segment, and victims come from the lowest.

use super::collections::Levels;
use super::{Definition, Frames, Needs, Policy};
use crate::model::page::{Frame, Page, Reference};

pub(super) const SLRU: Definition =
    Definition::new("slru", "the least recent page of the lowest of several segments", |setup| {
        let segments = setup.parameters.number("segments", 1..=64)?.unwrap_or(4);
        Ok(Box::new(SegmentedLru { segments: Levels::new(segments), shape: Shape::default() }))
    })
    .taking(&[("segments", "N: how many, and at most one for each frame (default 4)")]);

struct SegmentedLru {
    segments: Levels,
    shape: Shape,
}

/// How a capacity is divided. It is kept, since a division takes longer than all the rest of a hit.
#[derive(Default)]
struct Shape {
    capacity: usize,
    count: usize,
    each: usize,
}

impl Shape {
    fn size(&self, segment: usize) -> usize {
        match segment {
            0 => self.capacity - (self.count - 1) * self.each,
            _ if segment < self.count => self.each,
            _ => 0,
        }
    }
}

impl SegmentedLru {
    #[inline]
    fn fit(&mut self, frames: &Frames) {
        if self.shape.capacity != frames.capacity() {
            let (capacity, count) =
                (frames.capacity(), self.segments.count().min(frames.capacity()));
            self.shape = Shape { capacity, count, each: capacity / count };
        }
    }

    #[inline]
    fn spill(&mut self, segment: usize) {
        while segment > 0 && self.segments.len(segment) > self.shape.size(segment) {
            let oldest = self.segments.oldest(segment).expect("the segment overflows");
            self.segments.put(oldest, segment - 1);
        }
    }
}

impl Policy for SegmentedLru {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    #[inline]
    fn load(&mut self, frames: &mut Frames, frame: Frame, _: Reference) {
        self.fit(frames);
        let has_room = |&segment: &usize| self.segments.len(segment) < self.shape.size(segment);
        self.segments.put(frame, (0..self.shape.count).find(has_room).unwrap_or(0));
    }

    #[inline]
    fn hit(&mut self, frames: &mut Frames, frame: Frame, _: Reference) {
        self.fit(frames);
        let above = (self.segments.level_of(frame) + 1).min(self.shape.count - 1);
        self.segments.put(frame, above);
        self.spill(above);
    }

    #[inline]
    fn evict(&mut self, frames: &mut Frames) -> Frame {
        self.fit(frames);
        // The segments overflow only if memory has shrunk.
        (0..self.segments.count()).rev().for_each(|segment| self.spill(segment));
        let victim = self.segments.pop_lowest().expect("a frame is in use");
        frames.expect(self.segments.oldest(0));
        frames.explained(victim, |_| "it has been longest in the lowest segment that has a page")
    }

    fn prefetch(&self, _: Page, frame: Frame) {
        self.segments.prefetch(frame);
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.segments.remove(frame);
    }

    fn describe(&self, _: &Frames, frame: Frame) -> Option<String> {
        Some(format!("S{}", self.segments.level_of(frame)))
    }
}
