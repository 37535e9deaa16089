//! A set of frames to draw from at random.

use rand::{Rng, SeedableRng};

use super::Table;
use crate::model::page::Frame;

pub(crate) type Dice = rand_xoshiro::Xoshiro256PlusPlus;

pub(crate) fn dice(seed: u64) -> Dice {
    Dice::seed_from_u64(seed)
}

#[derive(Default)]
pub(crate) struct Bag {
    members: Vec<Frame>,
    /// Where each member stands in `members`.
    places: Table<Frame, u32>,
}

impl Bag {
    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    pub fn contains(&self, frame: Frame) -> bool {
        self.members.get(self.places.get(frame) as usize) == Some(&frame)
    }

    pub fn insert(&mut self, frame: Frame) {
        debug_assert!(!self.contains(frame));
        *self.places.at(frame) = self.members.len() as u32;
        self.members.push(frame);
    }

    /// Returns whether `frame` was in the bag.
    pub fn remove(&mut self, frame: Frame) -> bool {
        if !self.contains(frame) {
            return false;
        }
        let place = self.places.get(frame);
        self.members.swap_remove(place as usize);
        if let Some(&moved) = self.members.get(place as usize) {
            *self.places.at(moved) = place;
        }
        true
    }

    /// Takes out any member, with equal chance.
    pub fn draw(&mut self, dice: &mut Dice) -> Option<Frame> {
        if self.is_empty() {
            return None;
        }
        let frame = self.members[dice.random_range(0..self.members.len())];
        self.remove(frame);
        Some(frame)
    }

    pub fn drain(&mut self) -> impl Iterator<Item = Frame> {
        self.members.drain(..)
    }
}
