//! Clock, or second chance: a hand goes round the frames and spares those that were used.

use super::collections::Table;
use super::narrative::of_hand;
use super::{Definition, Frames, List, Needs, Policy, PolicyError, Setup};
use crate::model::page::{Frame, Reference};
use crate::model::words::count;

pub(super) const CLOCK: Definition =
    Definition::new("clock", "the first page under the hand whose bit is clear", build)
        .also_called(&["second-chance"])
        .taking(&[
            ("load", "set|clear: a load sets the bit, or leaves it clear"),
            ("bits", "N: count up to 2^N - 1 references, and the hand takes one off (default 1)"),
        ]);

fn build(setup: &Setup) -> Result<Box<dyn Policy>, PolicyError> {
    let on_load = u32::from(!setup.parameters.is("load", "clear", "set")?);
    let bits: u32 = setup.parameters.number("bits", 1..=32)?.unwrap_or(1);
    let most = u32::MAX >> (32 - bits);
    Ok(match (on_load, most) {
        (1, 1) => Box::<Clock>::default(),
        _ => Box::new(CountingClock { on_load, most, ..CountingClock::default() }),
    })
}

#[derive(Default)]
struct Clock {
    /// The frames in the order in which the hand meets them.
    ring: List<Frame>,
}

impl Policy for Clock {
    fn needs(&self) -> Needs {
        Needs::ReferenceBits
    }

    #[inline]
    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.ring.push_newest(frame);
    }

    #[inline]
    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let first = self.ring.oldest().expect("a frame is in use");
        let (mut frame, mut spared) = (first, 0);
        while frames.clear_referenced(frame) {
            frame = self.ring.newer(frame).unwrap_or(first);
            spared += 1;
        }
        self.ring.rotate_to(frame);
        self.ring.remove(frame);
        frames.explained(frame, |_| of_hand(spared, self.ring.len() + 1, "reference bit"))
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

/// A clock whose counters are its own, since no hardware bit behaves like them.
#[derive(Default)]
struct CountingClock {
    ring: List<Frame>,
    counts: Table<Frame, u32>,
    on_load: u32,
    most: u32,
}

impl Policy for CountingClock {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    #[inline]
    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        *self.counts.at(frame) = self.on_load;
        self.ring.push_newest(frame);
    }

    #[inline]
    fn hit(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        let count = self.counts.at(frame);
        *count += u32::from(*count < self.most);
    }

    #[inline]
    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let mut steps = 0_u64;
        let victim = loop {
            let frame = self.ring.pop_oldest().expect("a frame is in use");
            match self.counts.at(frame) {
                0 => break frame,
                count => *count -= 1,
            }
            self.ring.push_newest(frame);
            steps += 1;
        };
        frames.explained(victim, |_| match steps {
            0 => "the hand was on it, and its count was 0".into(),
            _ => format!(
                "the hand lowered a count by one in each of {}, and then found this one's at 0",
                count(steps, "step")
            ),
        })
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.ring.remove(frame);
    }

    fn hand(&self) -> Option<Frame> {
        self.ring.oldest()
    }

    fn describe(&self, _: &Frames, frame: Frame) -> Option<String> {
        Some(self.counts.get(frame).to_string())
    }
}
