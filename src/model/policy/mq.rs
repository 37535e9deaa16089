//! Zhou, Philbin and Li's multi-queue: LRU queues by frequency, down which unused pages sink.

use super::collections::{Ghosts, Levels, Table};
use super::{Definition, Frames, Needs, Policy, PolicyError, Setup};
use crate::model::page::{Frame, Page, Reference};

pub(super) const MQ: Definition =
    Definition::new("mq", "the least recent page of the lowest of several frequencies", build)
        .taking(&[
            ("queues", "N: how many; each takes twice the count of the one below (default 8)"),
            ("lifetime", "N: a page sinks one queue after N references unused (default 10000)"),
            ("ghosts", "X: keep the counts of X victims for each frame (default 4)"),
        ]);

fn build(setup: &Setup) -> Result<Box<dyn Policy>, PolicyError> {
    let queues = setup.parameters.number("queues", 1..=64)?.unwrap_or(8);
    Ok(Box::new(MultiQueue {
        queues: Levels::new(queues),
        quiet_until: vec![0; queues.into()],
        lifetime: setup.parameters.number("lifetime", 0..=1_000_000_000_000)?.unwrap_or(10_000),
        ghosts_per_frame: setup.parameters.number("ghosts", 0.0..=1000.0)?.unwrap_or(4.0),
        expiries: Table::default(),
        counts: Table::default(),
        ghosts: Ghosts::default(),
        now: 0,
    }))
}

struct MultiQueue {
    queues: Levels,
    /// For each queue, a time up to which none of its pages expires.
    quiet_until: Vec<u64>,
    lifetime: u64,
    ghosts_per_frame: f64,
    expiries: Table<Frame, u64>,
    /// Meaningful for resident pages and ghosts.
    counts: Table<Page, u64>,
    ghosts: Ghosts,
    now: u64,
}

impl MultiQueue {
    #[inline(always)]
    fn enqueue(&mut self, frame: Frame, queue: usize) {
        self.queues.put(frame, queue);
        *self.expiries.at(frame) = self.now + self.lifetime;
    }

    fn sink_if_expired(&mut self, queue: usize) {
        let oldest = self.queues.oldest(queue);
        let expiry = oldest.map_or(self.now + self.lifetime, |it| self.expiries.get(it));
        self.quiet_until[queue] = expiry;
        if let Some(oldest) = oldest.filter(|_| expiry < self.now) {
            self.enqueue(oldest, queue - 1);
        }
    }
}

impl Policy for MultiQueue {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    fn miss(&mut self, _: &mut Frames, reference: Reference) {
        if !self.ghosts.remove(reference.page) {
            *self.counts.at(reference.page) = 0;
        }
    }

    fn load(&mut self, frames: &mut Frames, frame: Frame, reference: Reference) {
        self.hit(frames, frame, reference);
    }

    fn hit(&mut self, _: &mut Frames, frame: Frame, reference: Reference) {
        let count = self.counts.at(reference.page);
        *count += 1;
        let queue = (count.ilog2() as usize).min(self.queues.count() - 1);
        self.enqueue(frame, queue);
        self.now += 1;
        for queue in 1..self.queues.count() {
            if self.quiet_until[queue] < self.now {
                self.sink_if_expired(queue);
            }
        }
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let victim = self.queues.pop_lowest().expect("a frame is in use");
        frames.expect(self.queues.oldest(0));
        self.ghosts.push_newest(frames.page(victim));
        self.ghosts.keep_newest((self.ghosts_per_frame * frames.capacity() as f64) as usize);
        frames.explained(
            victim,
            |_| "it has been longest in the lowest of the queues by frequency that has a page",
        )
    }

    fn prefetch(&self, page: Page, frame: Frame) {
        self.queues.prefetch(frame);
        self.expiries.prefetch(frame);
        self.counts.prefetch(page);
        self.ghosts.prefetch(page);
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.queues.remove(frame);
    }

    fn forget(&mut self, page: Page) {
        self.ghosts.remove(page);
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        Some(format!("Q{}.{}", self.queues.level_of(frame), self.counts.get(frames.page(frame))))
    }
}
