//! Not frequently used: a page counts the periods in which it was used.

use super::collections::Heap;
use super::ranked::Ties;
use super::ticker::Ticker;
use super::{Definition, Frames, List, Needs, Policy};
use crate::model::page::{Frame, Reference};

pub(super) const NFU: Definition = Definition::new(
    "nfu",
    "the page that was used in the fewest periods since its load",
    |setup| {
        let ticker = Ticker::of(setup)?;
        Ok(Box::new(Nfu { heap: Heap::default(), used: List::default(), loads: 0, ticker }))
    },
)
.taking(&[Ticker::PARAMETER]);

struct Nfu {
    /// The frames, ordered by count, then by the order of loading.
    heap: Heap,
    /// The pages that have counted this period already.
    used: List<Frame>,
    loads: u64,
    ticker: Ticker,
}

impl Nfu {
    fn end_period(&mut self, frames: &mut Frames) {
        while let Some(frame) = self.used.pop_oldest() {
            frames.clear_referenced(frame);
        }
    }
}

impl Policy for Nfu {
    fn needs(&self) -> Needs {
        self.ticker.needs()
    }

    fn load(&mut self, frames: &mut Frames, frame: Frame, reference: Reference) {
        self.loads += 1;
        self.heap.push(frame, (0, self.loads));
        self.hit(frames, frame, reference);
    }

    fn hit(&mut self, frames: &mut Frames, frame: Frame, _: Reference) {
        if !self.used.contains(frame) {
            self.used.push_newest(frame);
            let (count, load) = self.heap.key(frame);
            self.heap.update(frame, (count + 1, load));
        }
        if self.ticker.count(frames) {
            self.end_period(frames);
        }
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let (victim, periods) = self.heap.pop().expect("a frame is in use");
        self.used.remove(victim);
        frames.explained(victim, |_| {
            let tie = Ties::OldestLoad.remark(self.heap.has_key_of(periods));
            format!("its count of periods with a use, {periods}, is the lowest{tie}")
        })
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.heap.remove(frame);
        self.used.remove(frame);
    }

    fn wants_ticks(&self) -> bool {
        self.ticker.is_timer()
    }

    fn tick(&mut self, frames: &mut Frames) {
        if self.wants_ticks() {
            self.end_period(frames);
        }
    }

    fn describe(&self, _: &Frames, frame: Frame) -> Option<String> {
        Some(self.heap.key(frame).0.to_string())
    }
}
