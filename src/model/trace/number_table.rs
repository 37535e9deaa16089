//! From the numbers of a trace to pages. This look-up is most of the cost of reading.

use super::Touch;
use crate::model::page::{Access, Page, prefetch};

/// Numbers index an array while they are small or dense, and are hashed beyond that.
#[derive(Default)]
pub(super) struct NumberTable {
    /// A read of each number's page, or [`Touch::UNKNOWN`].
    direct: Vec<Touch>,
    /// Linear probing; the length is 0 or a power of two.
    slots: Vec<Slot>,
    hashed: usize,
    len: usize,
}

#[derive(Clone, Copy)]
struct Slot {
    number: u64,
    touch: Touch,
}

const EMPTY: Slot = Slot { number: 0, touch: Touch::UNKNOWN };
/// The array may always have this many entries, and beyond that this many for each page.
const FREE_ENTRIES: usize = 1 << 21;
const ENTRIES_PER_PAGE: usize = 8;
const LOOK_AHEAD: usize = 48;

impl NumberTable {
    /// Appends a touch for each number: [`Touch::UNKNOWN`] unless it is found at the first try.
    pub fn look_up(&self, numbers: &[(u64, Access)], touches: &mut Vec<Touch>) {
        touches.extend(numbers.iter().enumerate().map(|(at, &(number, access))| {
            match numbers.get(at + LOOK_AHEAD) {
                Some(&(coming, _)) if self.slots.is_empty() => {
                    prefetch(&self.direct, coming as usize)
                }
                Some(&(coming, _)) => prefetch(&self.slots, self.home(coming)),
                None => {}
            }
            let touch = self.direct.get(number as usize).copied().unwrap_or_else(|| {
                let slot = self.slots.get(self.home(number)).unwrap_or(&EMPTY);
                std::hint::select_unpredictable(slot.number == number, slot.touch, Touch::UNKNOWN)
            });
            touch.and(access)
        }));
    }

    #[inline]
    pub fn get(&self, number: u64) -> Option<Page> {
        let touch = match self.direct.get(number as usize) {
            Some(&touch) => touch,
            None if self.slots.is_empty() => Touch::UNKNOWN,
            None => self.slots[self.find(number)].touch,
        };
        (touch != Touch::UNKNOWN).then(|| touch.page())
    }

    /// `number` is not in the table.
    #[inline]
    pub fn insert(&mut self, number: u64, page: Page) {
        self.len += 1;
        if number >= self.direct.len() as u64 {
            self.make_room(number);
        }
        self.put(Slot { number, touch: Touch::new(page, Access::Read) });
    }

    fn make_room(&mut self, number: u64) {
        let allowed = FREE_ENTRIES.max(self.len * ENTRIES_PER_PAGE) as u64;
        let entries = number.saturating_add(1).checked_next_power_of_two();
        let slots = match entries.filter(|&entries| entries <= allowed) {
            Some(entries) => {
                self.direct.resize(entries as usize, Touch::UNKNOWN);
                self.slots.len()
            }
            None if self.hashed * 2 >= self.slots.len() => (self.slots.len() * 2).max(64),
            None => return,
        };
        self.hashed = 0;
        let old = std::mem::replace(&mut self.slots, vec![EMPTY; slots]);
        old.into_iter().filter(|slot| slot.touch != Touch::UNKNOWN).for_each(|slot| self.put(slot));
    }

    #[inline]
    fn put(&mut self, slot: Slot) {
        if let Some(entry) = self.direct.get_mut(slot.number as usize) {
            *entry = slot.touch;
        } else {
            let at = self.find(slot.number);
            self.slots[at] = slot;
            self.hashed += 1;
        }
    }

    /// The slot of `number`, or the empty one where it belongs.
    #[inline]
    fn find(&self, number: u64) -> usize {
        let mut at = self.home(number);
        while self.slots[at].touch != Touch::UNKNOWN && self.slots[at].number != number {
            at = (at + 1) & (self.slots.len() - 1);
        }
        at
    }

    /// Two rounds, so that no stride of addresses falls into a few slots. The top bits choose,
    /// so that growing the table moves through it in order.
    #[inline]
    fn home(&self, number: u64) -> usize {
        let mixed = number.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mixed = (mixed ^ mixed >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93);
        ((u128::from(mixed) * self.slots.len() as u128) >> 64) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_their_pages_as_the_array_overtakes_the_hash() {
        let numbers =
            [u64::MAX, 3 << 20, 1 << 40].into_iter().chain((0..600_000).map(|n| n * 7 + 1));
        let numbers = numbers.zip((0..).map(Page::new));
        let mut table = NumberTable::default();
        for (number, page) in numbers.clone() {
            assert_eq!(table.get(number), None);
            table.insert(number, page);
        }
        assert!(table.direct.len() > 3 << 20 && table.hashed < 10_000);
        assert!(numbers.into_iter().all(|(number, page)| table.get(number) == Some(page)));
    }
}
