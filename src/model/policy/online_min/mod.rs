//! Brodal, Moruz and Negoescu's OnlineMin, which is H(k)-competitive.
//!
//! The *support* is the pages that an optimal policy might hold now, whatever comes next. In order
//! of use it falls into k *layers*, and an optimal memory holds at most j pages of the first j.
//! OnlineMin keeps to that too, and otherwise follows random priorities as MIN follows the future.

mod timeline;

use rand::Rng;

use super::collections::{Dice, dice};
use super::{Definition, Frames, Needs, Policy};
use crate::model::page::{Frame, Page, Reference};
use timeline::Timeline;

pub(super) const ONLINE_MIN: Definition =
    Definition::new("online-min", "at random, among the pages that min might not hold", |setup| {
        Ok(Box::new(OnlineMin {
            support: Timeline::default(),
            wanted: None,
            dice: dice(setup.seed),
        }))
    })
    .random();

/// With this many pages for each frame, the support is cut by *forgiveness*.
const LARGEST_SUPPORT: usize = 3;

/// There are as many layers as resident pages: a page that leaves takes a layer with it, and one
/// that is used comes back as a layer of its own.
struct OnlineMin {
    support: Timeline,
    /// The page of the fault for which nothing has been evicted yet.
    wanted: Option<Page>,
    dice: Dice,
}

impl Policy for OnlineMin {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    fn hit(&mut self, frames: &mut Frames, frame: Frame, reference: Reference) {
        if self.support.time_of(reference.page) != Some(self.support.last_layer()) {
            self.remove(frames, frame);
            self.load(frames, frame, reference);
        }
    }

    fn miss(&mut self, _: &mut Frames, reference: Reference) {
        self.wanted = Some(reference.page);
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let layer = match self.wanted.take().and_then(|page| self.support.time_of(page)) {
            Some(time) => time,
            None if self.support.len() >= LARGEST_SUPPORT * frames.capacity() => {
                self.support.first_layer()
            }
            None => self.support.last_layer(),
        };
        let victim = self.support.evict_from_full_layers(layer);
        self.support.merge_down(layer);
        frames.explained(victim, |_| "it has the lowest random priority in the layers of which min would hold one page less")
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, reference: Reference) {
        self.wanted = None;
        self.support.remove(reference.page);
        self.support.push_layer(reference.page, frame, self.dice.random());
    }

    fn remove(&mut self, frames: &mut Frames, frame: Frame) {
        let time = self.support.remove(frames.page(frame)).expect("it is in the support");
        self.support.merge_down(time);
    }

    fn forget(&mut self, page: Page) {
        self.support.remove(page);
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        let time = self.support.time_of(frames.page(frame))?;
        Some(format!("L{}", self.support.layer_number(time)))
    }
}
