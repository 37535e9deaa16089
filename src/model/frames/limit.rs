//! One job's own cap, under global replacement.

use rustc_hash::{FxHashMap, FxHashSet};

use super::partition::FRAMES_LEFT_TO_POLICY;
use super::{Config, Ledger, Partition};
use crate::model::page::{Access, Frame, Job, Label, Page, Reference};
use crate::model::policy::{Frames, Policy};

/// A second instance of the policy, over the job's pages alone and with the limit as its frames.
/// A page stays only while both instances keep it. This one is not told of the other's victims,
/// which it would mostly choose next itself.
pub(super) struct Limit {
    pub job: Job,
    most: usize,
    policy: Box<dyn Policy>,
    frames: Frames,
    frame_of: FxHashMap<Page, Frame>,
    introduced: FxHashSet<Page>,
    /// Victims that could not go.
    kept: FxHashSet<Page>,
}

impl Limit {
    pub fn new(config: &Config, job: Job, most: usize) -> Self {
        Self {
            job,
            most,
            policy: config.policy.build(&config.setup),
            frames: Frames::new(most, config.log_cleared_bits),
            frame_of: FxHashMap::default(),
            introduced: FxHashSet::default(),
            kept: FxHashSet::default(),
        }
    }

    /// The page holds a frame of `shared`, or is about to.
    pub fn reference(&mut self, reference: Reference, shared: &mut Partition, ledger: &mut Ledger) {
        let Reference { page, access, .. } = reference;
        if let Some(&frame) = self.frame_of.get(&page) {
            self.frames.touch(frame, access);
            self.policy.hit(&mut self.frames, frame, reference);
        } else if !self.kept.contains(&page) {
            if self.introduced.insert(page) {
                self.policy.introduce(page, page.index() as Label);
            }
            self.policy.miss(&mut self.frames, reference);
            self.make_room(shared, ledger, 1);
            let frame = self.frames.fill(page, access == Access::Write);
            self.frame_of.insert(page, frame);
            self.policy.load(&mut self.frames, frame, reference);
        }
    }

    pub fn unwire(&mut self, page: Page, shared: &mut Partition, ledger: &mut Ledger) {
        if self.kept.remove(&page) {
            self.reference(Reference::new(page, Access::Read), shared, ledger);
        }
    }

    /// The page was ordered out, and stays.
    pub fn refuse(&mut self, page: Page, shared: &mut Partition, ledger: &mut Ledger) {
        if !self.frame_of.contains_key(&page) {
            self.kept.insert(page);
            self.make_room(shared, ledger, 0);
        }
    }

    pub fn discard(&mut self, page: Page) {
        if let Some(frame) = self.frame_of.remove(&page) {
            self.policy.remove(&mut self.frames, frame);
            self.frames.vacate(frame);
        }
        if self.introduced.remove(&page) {
            self.policy.forget(page);
        }
        self.kept.remove(&page);
    }

    pub fn tick(&mut self) {
        self.policy.tick(&mut self.frames);
    }

    pub fn drain_cleared(&mut self) -> impl Iterator<Item = Page> {
        self.frames.drain_cleared()
    }

    fn make_room(&mut self, shared: &mut Partition, ledger: &mut Ledger, wanted: usize) {
        loop {
            let least = self.most.min(FRAMES_LEFT_TO_POLICY);
            self.frames.set_capacity(self.most.saturating_sub(self.kept.len()).max(least));
            if self.frames.in_use() + wanted <= self.frames.capacity() {
                return;
            }
            let victim = self.policy.evict(&mut self.frames);
            // The dirty bits that count are those of the shared frames.
            while self.frames.next_cleaned().is_some() {}
            let page = self.frames.page(victim);
            self.frames.vacate(victim);
            self.frame_of.remove(&page);
            shared.expel(ledger, page);
            if ledger.pages[page.index()].state.holds_frame() {
                self.kept.insert(page);
            }
        }
    }
}
