//! First in, first out.

use super::{Definition, Frames, List, Needs, Policy};
use crate::model::page::{Frame, Reference};

pub(super) const FIFO: Definition =
    Definition::new("fifo", "the oldest load", |_| Ok(Box::<Fifo>::default()));

#[derive(Default)]
struct Fifo {
    queue: List<Frame>,
}

impl Policy for Fifo {
    fn needs(&self) -> Needs {
        Needs::Faults
    }

    #[inline]
    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.queue.push_newest(frame);
    }

    #[inline]
    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let victim = self.queue.pop_oldest().expect("a frame is in use");
        frames.explained(victim, |past| format!("it was loaded first, {}", past.loaded(victim)))
    }

    fn upcoming(&self, count: usize, victims: &mut Vec<Frame>) {
        victims.extend(self.queue.iter().take(count));
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.queue.remove(frame);
    }
}
