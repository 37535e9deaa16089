//! Mattson's stack for any priority rule: its top m pages are what m frames hold.

use super::sequence::{EMPTY, Key, Node, Sequences};
use crate::model::page::Page;

/// What an unmapped page leaves: a free frame, which is taken before any page's.
const HOLE: Key = 0;

#[derive(Default)]
pub struct PriorityStack {
    sequences: Sequences,
    stack: Node,
    /// The item of each page, or `EMPTY`.
    items: Vec<Node>,
    /// Holes that have fallen off the bottom.
    spare_items: Vec<Node>,
    now: u64,
    runs_moved: u64,
}

impl PriorityStack {
    /// The page is used, and has this priority from now on. Of equals, the least recently used
    /// goes first. Returns its distance, from 1, or `None` for a first touch.
    pub fn reference(&mut self, page: Page, priority: u64) -> Option<usize> {
        if page.index() >= self.items.len() {
            self.items.resize(page.index() + 1, EMPTY);
        }
        let known = self.items[page.index()];
        let position = (known != EMPTY).then(|| self.sequences.position(known));
        let (above, item, below) = match position {
            Some(position) => {
                let (above, rest) = self.sequences.cut(self.stack, position);
                (above, known, self.sequences.cut(rest, 1).1)
            }
            None => {
                let item = self.spare_items.pop().unwrap_or_else(|| self.sequences.new_item());
                (self.stack, item, EMPTY)
            }
        };
        self.items[page.index()] = item;
        self.now += 1;
        self.sequences.set_key(item, Key::from(priority) << 64 | Key::from(self.now));
        let (top, victim) = self.push_down(item, above);
        self.stack = if below == EMPTY && victim != EMPTY && self.sequences.key(victim) == HOLE {
            self.spare_items.push(victim);
            top
        } else {
            let bottom = self.sequences.join(victim, below);
            self.sequences.join(top, bottom)
        };
        position.map(|position| position as usize + 1)
    }

    /// The page is unmapped, and its number will name another.
    pub fn discard(&mut self, page: Page) {
        if let Some(item) = self.items.get_mut(page.index()).filter(|item| **item != EMPTY) {
            self.sequences.set_key(std::mem::replace(item, EMPTY), HOLE);
        }
    }

    /// The work so far. It is one or two for each reference under most rules, but not under all.
    pub fn runs_moved(&self) -> u64 {
        self.runs_moved
    }

    /// The stack from the top down; `None` is a free frame.
    pub fn pages(&self) -> Vec<Option<Page>> {
        let mut pages = vec![None; self.sequences.len(self.stack) as usize];
        for (page, &item) in self.items.iter().enumerate().filter(|(_, item)| **item != EMPTY) {
            pages[self.sequences.position(item) as usize] = Some(Page::new(page));
        }
        pages
    }

    /// Puts `top` over `rest`, and returns the result and the item that is pushed out below it.
    ///
    /// At each depth the item on its way down meets the one that is there, and the lower goes on.
    /// A falling run thus moves down by one as a whole, which is what makes this fast.
    fn push_down(&mut self, mut top: Node, rest: Node) -> (Node, Node) {
        let sequences = &mut self.sequences;
        let (mut victim, mut rest) = sequences.cut(rest, 1);
        while rest != EMPTY {
            let key = sequences.key(victim);
            let (staying, lower) = sequences.cut(rest, sequences.count_at_least(rest, key));
            top = sequences.join(top, staying);
            if lower == EMPTY {
                break;
            }
            let (run, after) = sequences.cut(lower, sequences.count_falling(lower, key) - 1);
            self.runs_moved += 1;
            let moved = sequences.join(victim, run);
            top = sequences.join(top, moved);
            (victim, rest) = sequences.cut(after, 1);
        }
        (top, victim)
    }
}
