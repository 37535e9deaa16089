//! Segmented FIFO, as in VMS: FIFO's victims wait in a second queue, and a use brings them back.

use super::{Definition, Frames, List, Needs, Policy};
use crate::model::page::{Frame, Reference};

pub(super) const SEGMENTED_FIFO: Definition = Definition::new(
    "segmented-fifo",
    "the page that has waited longest, unused, behind a FIFO queue",
    |setup| {
        let percent = setup.parameters.number("secondary", 0.0..=100.0)?.unwrap_or(25.0);
        Ok(Box::new(SegmentedFifo { percent, ..SegmentedFifo::default() }))
    },
)
.also_called(&["vms"])
.taking(&[("secondary", "N: percent of the frames in which pages wait (default 25)")]);

#[derive(Default)]
struct SegmentedFifo {
    primary: List<Frame>,
    /// Their bits are clear, so that a use is noticed.
    secondary: List<Frame>,
    percent: f64,
}

impl SegmentedFifo {
    fn spill(&mut self, frames: &mut Frames) {
        let secondary = (frames.capacity() as f64 * self.percent / 100.0) as usize;
        while self.primary.len() > (frames.capacity() - secondary).max(1) {
            let frame = self.primary.pop_oldest().expect("the queue is not empty");
            frames.clear_referenced(frame);
            self.secondary.push_newest(frame);
        }
    }
}

impl Policy for SegmentedFifo {
    fn needs(&self) -> Needs {
        Needs::ReferenceBits
    }

    fn load(&mut self, frames: &mut Frames, frame: Frame, _: Reference) {
        self.primary.push_newest(frame);
        self.spill(frames);
    }

    fn hit(&mut self, frames: &mut Frames, frame: Frame, reference: Reference) {
        if self.secondary.remove(frame) {
            self.load(frames, frame, reference);
        }
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        if let Some(victim) = self.secondary.pop_oldest() {
            return frames
                .explained(victim, |_| "it has waited longest in the second queue, unused");
        }
        let victim = self.primary.pop_oldest().expect("a frame is in use");
        frames.explained(victim, |_| "the second queue is empty, and it is the oldest in the first")
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.primary.remove(frame);
        self.secondary.remove(frame);
    }

    fn describe(&self, _: &Frames, frame: Frame) -> Option<String> {
        Some(if self.primary.contains(frame) { "fifo" } else { "lru" }.into())
    }
}
