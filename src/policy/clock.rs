//! Clock, or second chance: a hand goes round the frames and spares those that were used.

use super::{Definition, Frames, List, Needs, Policy};
use crate::page::{Frame, Reference};

pub(super) const CLOCK: Definition = {
    let mut clock =
        Definition::new("clock", "the first page under the hand whose bit is clear", |_| {
            Ok(Box::<Clock>::default())
        });
    clock.aliases = &["second-chance"];
    clock
};

#[derive(Default)]
struct Clock {
    /// The frames in the order in which the hand meets them.
    ring: List<Frame>,
}

impl Policy for Clock {
    fn needs(&self) -> Needs {
        Needs::ReferenceBits
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.ring.push_newest(frame);
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        loop {
            let frame = self.ring.pop_oldest().expect("a frame is in use");
            if !frames.clear_referenced(frame) {
                return frame;
            }
            self.ring.push_newest(frame);
        }
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.ring.remove(frame);
    }

    fn hand(&self) -> Option<Frame> {
        self.ring.oldest()
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        Some(u8::from(frames.is_referenced(frame)).to_string())
    }
}
