//! Our own policy: a clock that sends some returning pages straight out again, so that others can
//! stay. Small simulations on a sample of the pages decide which. docs/adaptive.md tells more.

mod probation;
mod replay;
mod sample;

use super::{Definition, Frames, Needs, Policy};
use crate::model::page::{Frame, Label, Page, Reference};
use probation::{Admission, ProbationClock};
use replay::Replay;
use sample::Sample;

pub(super) const ADAPTIVE: Definition = Definition::new(
    "adaptive",
    "clock's victim, or a page just used if a sample shows that to pay",
    |_| {
        let clock = ProbationClock::new(Admission::UnlessReplayed, Replay::of_all_pages());
        Ok(Box::new(Adaptive { clock, sample: Sample::default() }))
    },
);

struct Adaptive {
    clock: ProbationClock,
    sample: Sample,
}

impl Policy for Adaptive {
    fn needs(&self) -> Needs {
        Needs::ReferenceBits
    }

    fn introduce(&mut self, page: Page, label: Label) {
        self.sample.introduce(page, label);
    }

    fn hit(&mut self, frames: &mut Frames, frame: Frame, _: Reference) {
        if frames.stop_watching(frame) {
            self.sample.hit(frames, frame, &mut self.clock.admission);
        }
    }

    fn load(&mut self, frames: &mut Frames, frame: Frame, _: Reference) {
        self.clock.load(frames, frame);
        self.sample.load(frames, frame, &mut self.clock.admission);
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let victim = self.clock.evict(frames);
        self.sample.remove(frames, victim);
        victim
    }

    fn remove(&mut self, frames: &mut Frames, frame: Frame) {
        self.clock.remove(frame);
        self.sample.remove(frames, frame);
    }

    fn forget(&mut self, page: Page) {
        self.clock.forget(page);
        self.sample.forget(page);
    }

    fn hand(&self) -> Option<Frame> {
        self.clock.hand()
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        let mark = if self.clock.is_on_probation(frame) { "P" } else { "" };
        Some(format!("{mark}{}", u8::from(frames.is_referenced(frame))))
    }
}
