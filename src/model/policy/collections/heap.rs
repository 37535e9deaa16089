//! Frames by key, lowest first, where any key can change.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use crate::model::page::{Frame, prefetch};

/// Compared by its first part, and then by its second. No two members have the same.
pub(crate) type Key = (u64, u64);

/// In place of a key: the frame is no member.
const ABSENT: u128 = u128::MAX;

/// One frame in so many is put in order at a time, or at least so many frames.
const FRAMES_PER_ENTRY: usize = 16;
const LEAST_ENTRIES: usize = 16;

/// Most keys change many times before they come near the top. So only the lowest are in order, and
/// an entry is never looked for, but checked when it comes up.
#[derive(Default)]
pub(crate) struct Heap {
    keys: Vec<u128>,
    /// Each member whose key is below `bound` has one, with a key that is at most its own.
    entries: BinaryHeap<Reverse<Entry>>,
    bound: u128,
}

#[derive(Clone, Copy, Eq)]
struct Entry {
    key: Key,
    frame: Frame,
}

/// One comparison, with no branch.
#[inline]
fn joined((high, low): Key) -> u128 {
    u128::from(high) << 64 | u128::from(low)
}

#[inline]
fn split(key: u128) -> Key {
    ((key >> 64) as u64, key as u64)
}

impl Heap {
    pub fn key(&self, member: Frame) -> Key {
        split(self.keys[member.index()])
    }

    #[inline]
    pub fn prefetch(&self, frame: Frame) {
        prefetch(&self.keys, frame.index());
    }

    #[inline]
    pub fn push(&mut self, frame: Frame, key: Key) {
        if frame.index() >= self.keys.len() {
            self.keys.resize(frame.index() + 1, ABSENT);
        }
        self.update(frame, key);
    }

    #[inline(always)]
    pub fn update(&mut self, member: Frame, key: Key) {
        let before = std::mem::replace(&mut self.keys[member.index()], joined(key));
        if joined(key) < before.min(self.bound) {
            self.enter(Entry { key, frame: member });
        }
    }

    fn enter(&mut self, entry: Entry) {
        self.entries.push(Reverse(entry));
        if self.entries.len() > 4 * self.fill() {
            self.refill();
        }
    }

    /// Whether the key of any member has this first part. It looks at them all.
    pub fn has_key_of(&self, first: u64) -> bool {
        self.keys.iter().any(|&key| key != ABSENT && split(key).0 == first)
    }

    /// Takes out the lowest member, and returns it with the first part of its key.
    pub fn pop(&mut self) -> Option<(Frame, u64)> {
        loop {
            if self.entries.is_empty() {
                self.refill();
            }
            let mut top = self.entries.peek_mut()?;
            let Entry { key, frame } = top.0;
            match self.keys[frame.index()] {
                current if current >= self.bound => _ = PeekMut::pop(top),
                current if current != joined(key) => top.0.key = split(current),
                _ => {
                    self.keys[frame.index()] = ABSENT;
                    return Some((PeekMut::pop(top).0.frame, key.0));
                }
            }
        }
    }

    pub fn remove(&mut self, member: Frame) {
        self.keys[member.index()] = ABSENT;
    }

    fn fill(&self) -> usize {
        LEAST_ENTRIES.max(self.keys.len() / FRAMES_PER_ENTRY)
    }

    #[cold]
    fn refill(&mut self) {
        let members = self.keys.iter().enumerate().filter(|&(_, &key)| key != ABSENT);
        let entry = |(at, &key)| Entry { key: split(key), frame: Frame::new(at) };
        let (mut all, fill) = (Vec::from_iter(members.map(entry)), self.fill());
        self.bound =
            if all.len() > fill { joined(all.select_nth_unstable(fill).1.key) } else { ABSENT };
        self.entries.clear();
        self.entries.extend(all.into_iter().take(fill).map(Reverse));
    }
}

impl Ord for Entry {
    #[inline]
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        joined(self.key).cmp(&joined(other.key))
    }
}

impl PartialOrd for Entry {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::Rng;

    use super::*;

    #[test]
    fn the_lowest_key_comes_first_however_keys_change() {
        for frames in [1, 10, 40, 600] {
            let mut dice = super::super::dice(frames as u64);
            let (mut heap, mut plain) = (Heap::default(), BTreeMap::new());
            for turn in 0..20_000 {
                let frame = Frame::new(dice.random_range(0..frames));
                let key = (dice.random_range(0..50) + turn % 4000 / 100, turn);
                match dice.random_range(0..8) {
                    0 | 1 => {
                        let lowest = plain.iter().min_by_key(|(_, key)| **key).map(|it| *it.0);
                        assert_eq!(heap.pop().map(|(frame, _)| frame), lowest);
                        plain.retain(|&frame, _| Some(frame) != lowest);
                    }
                    2 => plain.remove(&frame).into_iter().for_each(|_| heap.remove(frame)),
                    _ if plain.insert(frame, key).is_some() => heap.update(frame, key),
                    _ => heap.push(frame, key),
                }
                assert!(heap.entries.len() <= 4 * heap.fill());
            }
        }
    }
}
