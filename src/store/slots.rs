//! Which slots of the store are in use, and by how many pages.

use std::num::NonZeroU32;

/// A page's place in the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Slot(NonZeroU32);

impl Slot {
    fn new(index: usize) -> Self {
        Self(u32::try_from(index + 1).ok().and_then(NonZeroU32::new).expect("too many slots"))
    }

    fn index(self) -> usize {
        self.0.get() as usize - 1
    }

    pub(super) fn offset(self, page_size: usize) -> u64 {
        (self.index() * page_size) as u64
    }

    pub(super) fn is_followed_by(self, next: Self) -> bool {
        self.index() + 1 == next.index()
    }
}

#[derive(Default)]
pub(super) struct Slots {
    users: Vec<u32>,
    free: usize,
    cursor: usize,
}

impl Slots {
    /// Sweeps the file, so that pages saved together tend to lie together. The file grows only
    /// while less than a quarter of it is free, which keeps a sweep cheap per slot found.
    pub fn allocate(&mut self) -> Slot {
        loop {
            if self.cursor == self.users.len() {
                if self.free * 4 > self.users.len() {
                    self.cursor = 0;
                } else {
                    self.users.push(0);
                    self.free += 1;
                }
            }
            self.cursor += 1;
            if self.users[self.cursor - 1] == 0 {
                self.users[self.cursor - 1] = 1;
                self.free -= 1;
                return Slot::new(self.cursor - 1);
            }
        }
    }

    pub fn share(&mut self, slot: Slot) {
        self.users[slot.index()] += 1;
    }

    pub fn is_shared(&self, slot: Slot) -> bool {
        self.users[slot.index()] > 1
    }

    /// Returns whether the slot is free now.
    pub fn release(&mut self, slot: Slot) -> bool {
        self.users[slot.index()] -= 1;
        let is_free = self.users[slot.index()] == 0;
        self.free += usize::from(is_free);
        is_free
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_file_stays_near_the_size_of_what_it_holds() {
        let mut slots = Slots::default();
        let mut held: Vec<Slot> = (0..300).map(|_| slots.allocate()).collect();
        for turn in 0..10_000 {
            let index = turn * 7919 % held.len();
            assert!(slots.release(held[index]));
            held[index] = slots.allocate();
            assert_eq!(held.iter().filter(|&&slot| slot == held[index]).count(), 1);
        }
        assert!(slots.users.len() <= 401, "{}", slots.users.len());
    }

    #[test]
    fn a_shared_slot_is_free_when_its_last_user_has_gone() {
        let mut slots = Slots::default();
        let slot = slots.allocate();
        slots.share(slot);
        assert!(slots.is_shared(slot) && !slots.release(slot));
        assert!(!slots.is_shared(slot) && slots.release(slot));
    }
}
