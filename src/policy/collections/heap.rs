//! Frames by key, lowest first, where any key can change in logarithmic time.

use super::Table;
use crate::page::Frame;

/// Four children share a cache line or two, and halve the depth.
const CHILDREN: usize = 4;

#[derive(Default)]
pub(crate) struct Heap<K> {
    entries: Vec<(K, Frame)>,
    /// Where each member stands in `entries`.
    places: Table<Frame, u32>,
}

impl<K: Ord + Copy> Heap<K> {
    pub fn key(&self, member: Frame) -> K {
        self.entries[self.places.get(member) as usize].0
    }

    #[inline]
    pub fn push(&mut self, frame: Frame, key: K) {
        self.entries.push((key, frame));
        self.rise(self.entries.len() - 1, (key, frame));
    }

    #[inline]
    pub fn update(&mut self, member: Frame, key: K) {
        self.replace(self.places.get(member) as usize, (key, member));
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Frame> {
        let (_, lowest) = *self.entries.first()?;
        self.remove(lowest);
        Some(lowest)
    }

    #[inline]
    pub fn remove(&mut self, member: Frame) {
        let last = self.entries.pop().expect("the heap holds the member");
        if last.1 != member {
            self.replace(self.places.get(member) as usize, last);
        }
    }

    #[inline]
    fn replace(&mut self, at: usize, entry: (K, Frame)) {
        if entry.0 < self.entries[at].0 { self.rise(at, entry) } else { self.sink(at, entry) }
    }

    #[inline]
    fn rise(&mut self, mut at: usize, entry: (K, Frame)) {
        while at > 0 && entry.0 < self.entries[(at - 1) / CHILDREN].0 {
            let parent = (at - 1) / CHILDREN;
            self.put(at, self.entries[parent]);
            at = parent;
        }
        self.put(at, entry);
    }

    fn sink(&mut self, mut at: usize, entry: (K, Frame)) {
        loop {
            let first = at * CHILDREN + 1;
            let children = first..self.entries.len().min(first + CHILDREN);
            match children.min_by_key(|&child| self.entries[child].0) {
                Some(child) if self.entries[child].0 < entry.0 => {
                    self.put(at, self.entries[child]);
                    at = child;
                }
                _ => return self.put(at, entry),
            }
        }
    }

    #[inline]
    fn put(&mut self, at: usize, entry: (K, Frame)) {
        self.entries[at] = entry;
        *self.places.at(entry.1) = at as u32;
    }
}
