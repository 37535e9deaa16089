//! Jiang and Zhang's LIRS: pages that come back soon (LIR) stay; the rest (HIR) share a few frames.

use super::collections::Table;
use super::{Definition, Frames, List, Needs, Policy};
use crate::model::page::{Frame, Page, Reference};

pub(super) const LIRS: Definition =
    Definition::new("lirs", "the oldest of the pages whose last two uses were far apart", |_| {
        Ok(Box::<Lirs>::default())
    });

#[derive(Default)]
struct Lirs {
    /// Pages in order of use, resident or not, back to the least recent LIR page.
    stack: List<Page>,
    /// The frame of each LIR page.
    lir: Table<Page, Option<Frame>>,
    lir_count: usize,
    /// The resident HIR pages.
    queue: List<Frame>,
    latest: Option<Page>,
}

fn lir_frames(frames: &Frames) -> usize {
    frames.capacity().saturating_sub((frames.capacity() / 100).max(2))
}

impl Lirs {
    fn use_page(&mut self, frames: &Frames, frame: Frame, page: Page) {
        self.latest = Some(page);
        let came_back_soon = self.stack.remove(page);
        self.stack.push_newest(page);
        if self.lir.get(page).is_none() {
            self.queue.remove(frame);
            if came_back_soon || self.lir_count < lir_frames(frames) {
                *self.lir.at(page) = Some(frame);
                self.lir_count += 1;
            } else {
                self.queue.push_newest(frame);
            }
        }
        self.prune();
        self.demote_down_to(lir_frames(frames));
    }

    fn demote_down_to(&mut self, lir_count: usize) {
        while self.lir_count > lir_count {
            let page = self.stack.pop_oldest().expect("LIR pages are on the stack");
            self.queue.push_newest(self.lir.at(page).take().expect("the stack is pruned"));
            self.lir_count -= 1;
            self.prune();
        }
    }

    fn prune(&mut self) {
        while self.stack.oldest().is_some_and(|page| self.lir.get(page).is_none()) {
            self.stack.pop_oldest();
        }
    }
}

impl Policy for Lirs {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    fn load(&mut self, frames: &mut Frames, frame: Frame, reference: Reference) {
        self.use_page(frames, frame, reference.page);
    }

    fn hit(&mut self, frames: &mut Frames, frame: Frame, reference: Reference) {
        if self.latest != Some(reference.page) {
            self.use_page(frames, frame, reference.page);
        }
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        self.demote_down_to(lir_frames(frames).min(frames.in_use() - 1));
        let victim = self.queue.pop_oldest().expect("a frame is in use");
        frames.explained(victim, |_| "it has waited longest among the HIR pages, which have not come back soon enough to be kept")
    }

    fn prefetch(&self, page: Page, _: Frame) {
        self.stack.prefetch(page);
        self.lir.prefetch(page);
    }

    fn remove(&mut self, frames: &mut Frames, frame: Frame) {
        self.queue.remove(frame);
        self.lir_count -= usize::from(self.lir.at(frames.page(frame)).take().is_some());
        self.prune();
    }

    fn forget(&mut self, page: Page) {
        self.stack.remove(page);
    }

    fn describe(&self, _: &Frames, frame: Frame) -> Option<String> {
        Some(if self.queue.contains(frame) { "HIR" } else { "LIR" }.into())
    }
}
