//! Segmented LRU: each hit lifts a page by one segment, and victims come from the lowest.

use super::collections::Levels;
use super::{Definition, Frames, Needs, Policy};
use crate::page::{Frame, Reference};

pub(super) const SLRU: Definition =
    Definition::new("slru", "the least recent page of the lowest of several segments", |setup| {
        let segments = setup.parameters.number("segments", 1..=64)?.unwrap_or(4);
        Ok(Box::new(SegmentedLru { segments: Levels::new(segments) }))
    })
    .taking(&[("segments", "N: how many, and at most one for each frame (default 4)")]);

struct SegmentedLru {
    segments: Levels,
}

impl SegmentedLru {
    fn count(&self, frames: &Frames) -> usize {
        self.segments.count().min(frames.capacity())
    }

    fn size(&self, frames: &Frames, segment: usize) -> usize {
        let (capacity, count) = (frames.capacity(), self.count(frames));
        match segment {
            0 => capacity / count + capacity % count,
            _ if segment < count => capacity / count,
            _ => 0,
        }
    }

    fn spill(&mut self, frames: &Frames, segment: usize) {
        while segment > 0 && self.segments.len(segment) > self.size(frames, segment) {
            let oldest = self.segments.oldest(segment).expect("the segment overflows");
            self.segments.put(oldest, segment - 1);
        }
    }
}

impl Policy for SegmentedLru {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    fn load(&mut self, frames: &mut Frames, frame: Frame, _: Reference) {
        let has_room = |&segment: &usize| self.segments.len(segment) < self.size(frames, segment);
        self.segments.put(frame, (0..self.count(frames)).find(has_room).unwrap_or(0));
    }

    fn hit(&mut self, frames: &mut Frames, frame: Frame, _: Reference) {
        let above = (self.segments.level_of(frame) + 1).min(self.count(frames) - 1);
        self.segments.put(frame, above);
        self.spill(frames, above);
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        // The segments overflow only if memory has shrunk.
        (0..self.segments.count()).rev().for_each(|segment| self.spill(frames, segment));
        self.segments.pop_lowest().expect("a frame is in use")
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.segments.remove(frame);
    }

    fn describe(&self, _: &Frames, frame: Frame) -> Option<String> {
        Some(format!("S{}", self.segments.level_of(frame)))
    }
}
