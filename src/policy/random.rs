//! Any page, with equal chance.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Definition, Frames, Needs, Policy};
use crate::page::{Frame, Reference};

pub(super) const RANDOM: Definition = Definition::new("random", "any page, uniformly", |setup| {
    Ok(Box::new(Random {
        members: Vec::new(),
        places: Vec::new(),
        dice: Xoshiro256PlusPlus::seed_from_u64(setup.seed),
    }))
});

struct Random {
    members: Vec<Frame>,
    /// Where each frame stands in `members`.
    places: Vec<u32>,
    dice: Xoshiro256PlusPlus,
}

impl Policy for Random {
    fn needs(&self) -> Needs {
        Needs::Faults
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.places.resize(self.places.len().max(frame.index() + 1), 0);
        self.places[frame.index()] = self.members.len() as u32;
        self.members.push(frame);
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let victim = self.members[self.dice.random_range(0..self.members.len())];
        self.remove(frames, victim);
        victim
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        let place = self.places[frame.index()];
        self.members.swap_remove(place as usize);
        if let Some(moved) = self.members.get(place as usize) {
            self.places[moved.index()] = place;
        }
    }
}
