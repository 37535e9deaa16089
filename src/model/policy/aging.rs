//! Aging: each tick shifts a page's reference bit into an 8-bit history.

use super::collections::Heap;
use super::ranked::Ties;
use super::ticker::Ticker;
use super::{Definition, Frames, List, Needs, Policy};
use crate::model::page::{Frame, Reference};

pub(super) const AGING: Definition =
    Definition::new("aging", "the page with the lowest 8-bit history of references", |setup| {
        let ticker = Ticker::of(setup)?;
        Ok(Box::new(Aging { heap: Heap::default(), active: List::default(), loads: 0, ticker }))
    })
    .taking(&[Ticker::PARAMETER]);

/// The bit that is not yet shifted in stands above the history.
const REFERENCED: u64 = 1 << 8;

struct Aging {
    /// The frames, ordered by bit and history, then by the order of loading.
    heap: Heap,
    /// The pages with a 1 to shift. A reference keeps its page here for nine ticks, so ticks cost
    /// a constant for each reference, however many frames there are.
    active: List<Frame>,
    loads: u64,
    ticker: Ticker,
}

impl Aging {
    fn count_reference(&mut self, frames: &mut Frames, frame: Frame) {
        if !self.active.contains(frame) {
            self.active.push_newest(frame);
        }
        if self.ticker.count(frames) {
            self.shift(frames);
        }
    }

    fn shift(&mut self, frames: &mut Frames) {
        let mut next = self.active.oldest();
        while let Some(frame) = next {
            next = self.active.newer(frame);
            frames.clear_referenced(frame);
            let (bits, load) = self.heap.key(frame);
            self.heap.update(frame, (bits >> 1, load));
            if bits >> 1 == 0 {
                self.active.remove(frame);
            }
        }
    }
}

impl Policy for Aging {
    fn needs(&self) -> Needs {
        self.ticker.needs()
    }

    fn load(&mut self, frames: &mut Frames, frame: Frame, _: Reference) {
        self.loads += 1;
        self.heap.push(frame, (REFERENCED, self.loads));
        self.count_reference(frames, frame);
    }

    fn hit(&mut self, frames: &mut Frames, frame: Frame, _: Reference) {
        let (bits, load) = self.heap.key(frame);
        if bits & REFERENCED == 0 {
            self.heap.update(frame, (bits | REFERENCED, load));
        }
        self.count_reference(frames, frame);
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let (victim, bits) = self.heap.pop().expect("a frame is in use");
        self.active.remove(victim);
        frames.explained(victim, |_| {
            let tie = Ties::OldestLoad.remark(self.heap.has_key_of(bits));
            format!("its bit and history, {}, make the lowest number{tie}", written(bits))
        })
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.heap.remove(frame);
        self.active.remove(frame);
    }

    fn wants_ticks(&self) -> bool {
        self.ticker.is_timer()
    }

    fn tick(&mut self, frames: &mut Frames) {
        if self.wants_ticks() {
            self.shift(frames);
        }
    }

    fn describe(&self, _: &Frames, frame: Frame) -> Option<String> {
        Some(written(self.heap.key(frame).0))
    }
}

fn written(bits: u64) -> String {
    format!("{}.{:08b}", bits / REFERENCED, bits % REFERENCED)
}
