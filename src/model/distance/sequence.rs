//! Sequences of keys that can be cut, joined and searched in logarithmic time: implicit treaps.

use rand::{RngCore, SeedableRng};
use rand_xoshiro::SplitMix64;

pub(super) type Key = u128;

/// An item, or the sequence whose root it is.
pub(super) type Node = u32;
pub(super) const EMPTY: Node = 0;

#[derive(Clone, Copy)]
struct Entry {
    key: Key,
    least: Key,
    most: Key,
    left: Node,
    right: Node,
    parent: Node,
    len: u32,
    /// Random, and highest at the root, which keeps the tree shallow.
    weight: u32,
    is_falling: bool,
}

const NOTHING: Entry = Entry {
    key: 0,
    least: Key::MAX,
    most: 0,
    left: EMPTY,
    right: EMPTY,
    parent: EMPTY,
    len: 0,
    weight: 0,
    is_falling: true,
};

pub(super) struct Sequences {
    entries: Vec<Entry>,
    dice: SplitMix64,
}

impl Default for Sequences {
    fn default() -> Self {
        Self { entries: vec![NOTHING], dice: SplitMix64::seed_from_u64(0) }
    }
}

impl Sequences {
    /// A sequence of one item, which has yet to be given a key.
    pub fn new_item(&mut self) -> Node {
        self.entries.push(Entry { weight: self.dice.next_u32(), ..NOTHING });
        (self.entries.len() - 1) as Node
    }

    pub fn key(&self, item: Node) -> Key {
        self.at(item).key
    }

    pub fn len(&self, sequence: Node) -> u32 {
        self.at(sequence).len
    }

    pub fn set_key(&mut self, mut item: Node, key: Key) {
        self.entries[item as usize].key = key;
        while item != EMPTY {
            let Entry { left, right, parent, .. } = *self.at(item);
            self.link(item, left, right);
            self.entries[item as usize].parent = parent;
            item = parent;
        }
    }

    /// How many items come before this one.
    pub fn position(&self, mut item: Node) -> u32 {
        let mut before = self.len(self.at(item).left);
        while self.at(item).parent != EMPTY {
            let parent = self.at(item).parent;
            if self.at(parent).right == item {
                before += self.len(parent) - self.len(item);
            }
            item = parent;
        }
        before
    }

    /// How many items at the start have `key` or a higher one.
    pub fn count_at_least(&self, sequence: Node, key: Key) -> u32 {
        let entry = self.at(sequence);
        if entry.least >= key {
            entry.len
        } else if self.at(entry.left).least < key || entry.key < key {
            self.count_at_least(entry.left, key)
        } else {
            self.len(entry.left) + 1 + self.count_at_least(entry.right, key)
        }
    }

    /// How many items at the start are at most `key`, each at most the one before it.
    pub fn count_falling(&self, sequence: Node, key: Key) -> u32 {
        let entry = self.at(sequence);
        let left = self.at(entry.left);
        if entry.is_falling {
            if entry.most <= key { entry.len } else { 0 }
        } else if !left.is_falling || left.most > key || entry.key > left.least.min(key) {
            self.count_falling(entry.left, key)
        } else {
            left.len + 1 + self.count_falling(entry.right, entry.key)
        }
    }

    /// The first `len` items, and the rest.
    pub fn cut(&mut self, sequence: Node, len: u32) -> (Node, Node) {
        let Entry { left, right, len: whole, .. } = *self.at(sequence);
        if len == 0 || len >= whole {
            self.entries[sequence as usize].parent = EMPTY;
            return if len == 0 { (EMPTY, sequence) } else { (sequence, EMPTY) };
        }
        if len <= self.len(left) {
            let (first, rest) = self.cut(left, len);
            (first, self.link(sequence, rest, right))
        } else {
            let (first, rest) = self.cut(right, len - self.len(left) - 1);
            (self.link(sequence, left, first), rest)
        }
    }

    pub fn join(&mut self, first: Node, second: Node) -> Node {
        if first == EMPTY || second == EMPTY {
            first.max(second)
        } else if self.at(first).weight > self.at(second).weight {
            let right = self.join(self.at(first).right, second);
            self.link(first, self.at(first).left, right)
        } else {
            let left = self.join(first, self.at(second).left);
            self.link(second, left, self.at(second).right)
        }
    }

    fn at(&self, node: Node) -> &Entry {
        &self.entries[node as usize]
    }

    /// Makes `node` the root over these two.
    fn link(&mut self, node: Node, left: Node, right: Node) -> Node {
        let (Entry { key, weight, .. }, before, after) =
            (*self.at(node), self.at(left), self.at(right));
        let falls_here = before.least >= key && key >= after.most;
        self.entries[node as usize] = Entry {
            key,
            least: key.min(before.least).min(after.least),
            most: key.max(before.most).max(after.most),
            left,
            right,
            parent: EMPTY,
            len: before.len + 1 + after.len,
            weight,
            is_falling: falls_here && before.is_falling && after.is_falling,
        };
        self.entries[left as usize].parent = node;
        self.entries[right as usize].parent = node;
        node
    }
}
