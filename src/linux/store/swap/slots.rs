//! Which slots of the store are in use, and by how many pages.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::machine::backing::Slot;

/// In place of a count of users: the slot is free, and takes no space on the disk.
const HOLE: u32 = u32::MAX;
/// Other writes wait while a hole is punched, so a long one takes several calls.
const LONGEST_PUNCH: usize = 4096;

#[derive(Default)]
pub(super) struct Slots {
    users: Vec<u32>,
    used: usize,
    /// How many slots are free but still take space on the disk.
    wasted: usize,
    /// The end of each run of holes, by its start.
    holes: BTreeMap<usize, usize>,
    cursor: usize,
}

impl Slots {
    /// Takes the next free slot in a sweep through the file, so that pages saved together tend to
    /// lie together. The file grows only while less than a quarter of it is free, which keeps the
    /// sweep cheap.
    pub fn allocate(&mut self) -> Slot {
        let index = loop {
            match self.users.get(self.cursor) {
                None if self.wasted * 3 > self.used => self.cursor = 0,
                None => break self.take_more_space(),
                Some(0) => {
                    (self.wasted, self.cursor) = (self.wasted - 1, self.cursor + 1);
                    break self.cursor - 1;
                }
                Some(&HOLE) => {
                    self.cursor =
                        *self.holes.range(..=self.cursor).next_back().expect("it is listed").1
                }
                Some(_) => self.cursor += 1,
            }
        };
        (self.users[index], self.used) = (1, self.used + 1);
        Slot::new(index)
    }

    fn take_more_space(&mut self) -> usize {
        let Some((start, end)) = self.holes.pop_first() else {
            self.users.push(0);
            self.cursor += 1;
            return self.cursor - 1;
        };
        self.holes.extend((start + 1 < end).then_some((start + 1, end)));
        start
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
        self.used -= usize::from(is_free);
        self.wasted += usize::from(is_free);
        is_free
    }

    /// Whether most of the file's space is free. Ordinary paging leaves only about a quarter free.
    pub fn is_wasteful(&self) -> bool {
        self.wasted > self.used
    }

    /// Takes the first run of wasted slots from `start` on, so that no page gets them until
    /// [`punched`](Self::punched).
    pub fn reserve_wasted(&mut self, start: usize) -> Option<Range<usize>> {
        let start = start + self.users.get(start..)?.iter().position(|&users| users == 0)?;
        let run = self.users[start..].iter().take(LONGEST_PUNCH);
        let length = run.take_while(|&&users| users == 0).count();
        self.users[start..start + length].fill(1);
        self.wasted -= length;
        Some(start..start + length)
    }

    pub fn punched(&mut self, run: Range<usize>) {
        self.holes.insert(run.start, run.end);
        self.users[run].fill(HOLE);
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
    fn a_few_pages_do_not_wander_through_the_holes_that_many_have_left() {
        let mut slots = Slots::default();
        let mut held = Vec::from_iter((0..10_000).map(|_| slots.allocate()));
        held.extract_if(.., |slot| slot.index() % 100 > 0).for_each(|slot| _ = slots.release(slot));
        assert!(slots.is_wasteful());
        while let Some(run) = slots.reserve_wasted(0) {
            slots.punched(run);
        }
        for turn in 0..10_000 {
            let index = turn * 7919 % held.len();
            assert!(slots.release(held[index]));
            held[index] = slots.allocate();
        }
        let with_space = slots.users.iter().filter(|&&users| users != HOLE).count();
        assert!(with_space <= 135, "{with_space}");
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
