//! A model of Linux's multi-generational LRU for anonymous pages, after `mm/vmscan.c` and
//! `mm/workingset.c` of 6.12. docs/kernel-models.md says what it leaves out.

use super::collections::{Levels, Table};
use super::{Definition, Frames, Needs, Policy};
use crate::model::page::{Frame, Page, Reference};

pub(super) const MGLRU: Definition =
    Definition::new("mglru", "an unused page of the oldest of Linux's generations", |_| {
        Ok(Box::new(Generations {
            lists: Levels::new(GENERATIONS as u8),
            oldest: 0,
            has_refaulted: Table::default(),
            shadows: Table::default(),
        }))
    });

/// The kernel evicts from neither of the two youngest, and ages when only those are left.
const GENERATIONS: usize = 3;

struct Generations {
    /// Generation n is the list n modulo their number.
    lists: Levels,
    /// `min_seq`.
    oldest: usize,
    /// The page came back soon after its eviction, for which `lru_gen_refault` sets all its
    /// `LRU_REFS` bits.
    has_refaulted: Table<Frame, bool>,
    /// The generation from which a page was evicted.
    shadows: Table<Page, Option<u32>>,
}

impl Generations {
    fn list(&self, above_oldest: usize) -> usize {
        (self.oldest + above_oldest) % GENERATIONS
    }

    /// A page that changes its generation loses the mark of a refault.
    fn promote(&mut self, frame: Frame, above_oldest: usize) {
        *self.has_refaulted.at(frame) = false;
        self.lists.put(frame, self.list(above_oldest));
    }

    /// The oldest generation is empty. As by a walk of the page tables, every used page joins the
    /// youngest, and then a new one begins.
    fn age(&mut self, frames: &mut Frames) {
        for frame in self.lists.iter(self.list(2)) {
            frames.clear_referenced(frame);
        }
        for frame in Vec::from_iter(self.lists.iter(self.list(1))) {
            if frames.clear_referenced(frame) {
                self.promote(frame, 2);
            }
        }
        self.oldest += 1;
    }
}

impl Policy for Generations {
    fn needs(&self) -> Needs {
        Needs::ReferenceBits
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, reference: Reference) {
        self.promote(frame, 2);
        let evicted_from = self.shadows.at(reference.page).take();
        *self.has_refaulted.at(frame) = evicted_from == Some(self.oldest as u32);
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        loop {
            let Some(frame) = self.lists.oldest(self.list(0)) else {
                self.age(frames);
                continue;
            };
            // `sort_folio` protects such a page before anything looks at its bit.
            if self.has_refaulted.get(frame) {
                self.promote(frame, 1);
            } else if frames.clear_referenced(frame) {
                self.promote(frame, 2);
            } else {
                *self.shadows.at(frames.page(frame)) = Some(self.oldest as u32);
                self.lists.remove(frame);
                return frames.explained(frame, |_| format!("it is the first page of the oldest generation, G{}, whose reference bit was clear", self.oldest));
            }
        }
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.lists.remove(frame);
    }

    fn forget(&mut self, page: Page) {
        *self.shadows.at(page) = None;
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        let above =
            (0..GENERATIONS).find(|&above| self.list(above) == self.lists.level_of(frame))?;
        Some(format!("G{}.{}", self.oldest + above, u8::from(frames.is_referenced(frame))))
    }
}
