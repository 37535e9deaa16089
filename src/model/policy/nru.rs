//! Not recently used: four classes by the reference bit and the dirty bit.

use super::collections::{Bag, Dice, dice};
use super::ticker::Ticker;
use super::{Definition, Frames, Needs, Policy};
use crate::model::page::{Frame, Reference};
use crate::model::words::count;

pub(super) const NRU: Definition =
    Definition::new("nru", "a random page of the lowest (referenced, dirty) class", |setup| {
        let (ticker, dice) = (Ticker::of(setup)?, dice(setup.seed));
        Ok(Box::new(Nru { classes: Default::default(), ticker, dice }))
    })
    .taking(&[Ticker::PARAMETER])
    .random();

const CLASSES: [&str; 4] = [
    "unreferenced and clean",
    "unreferenced and dirty",
    "referenced and clean",
    "referenced and dirty",
];

struct Nru {
    /// Indexed by the reference bit, then by the dirty bit.
    classes: [[Bag; 2]; 2],
    ticker: Ticker,
    dice: Dice,
}

impl Nru {
    fn classify(&mut self, frames: &mut Frames, frame: Frame) {
        let referenced = usize::from(frames.is_referenced(frame));
        let dirty = usize::from(frames.is_dirty(frame));
        if !self.classes[referenced][dirty].contains(frame) {
            self.remove(frames, frame);
            self.classes[referenced][dirty].insert(frame);
        }
    }

    fn clear_bits(&mut self, frames: &mut Frames) {
        let [unreferenced, referenced] = &mut self.classes;
        for (from, to) in referenced.iter_mut().zip(unreferenced) {
            for frame in from.drain() {
                frames.clear_referenced(frame);
                to.insert(frame);
            }
        }
    }
}

impl Policy for Nru {
    fn needs(&self) -> Needs {
        self.ticker.needs()
    }

    fn load(&mut self, frames: &mut Frames, frame: Frame, reference: Reference) {
        self.hit(frames, frame, reference);
    }

    fn hit(&mut self, frames: &mut Frames, frame: Frame, _: Reference) {
        self.classify(frames, frame);
        if self.ticker.count(frames) {
            self.clear_bits(frames);
        }
    }

    fn dirtied(&mut self, frames: &mut Frames, frame: Frame) {
        self.classify(frames, frame);
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let mut classes = self.classes.iter_mut().flatten().zip(CLASSES);
        let (class, name) =
            classes.find(|(class, _)| !class.is_empty()).expect("a frame is in use");
        let victim = class.draw(&mut self.dice).expect("the class is not empty");
        frames.explained(victim, |_| {
            let pages = count(class.len() as u64 + 1, "page");
            format!("it was drawn from the lowest class that is not empty: {name}, with {pages}")
        })
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        for class in self.classes.iter_mut().flatten() {
            class.remove(frame);
        }
    }

    fn wants_ticks(&self) -> bool {
        self.ticker.is_timer()
    }

    fn tick(&mut self, frames: &mut Frames) {
        if self.wants_ticks() {
            self.clear_bits(frames);
        }
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        Some(frames.both_bits(frame))
    }
}
