//! The frames that one policy manages: all of them, or one job's share.

use super::{Config, Ledger, Order, State};
use crate::page::{Frame, Page, Reference};
use crate::policy::{Frames, List, Policy};

/// However many pages are wired, the policy keeps this many frames (or its whole share, if that
/// is less), so that the program can still run. What does not fit then is overdraft.
const FRAMES_LEFT_TO_POLICY: usize = 8;

pub(super) struct Partition {
    pub policy: Box<dyn Policy>,
    pub frames: Frames,
    pub share: usize,
    /// Victims that could not go. They hold frames, but the policy has forgotten them.
    pub kept: usize,
    /// Victims that wait, clean, for their frame to be needed.
    pub pool: List<Page>,
    pool_size: usize,
}

impl Partition {
    pub fn new(config: &Config, share: usize) -> Self {
        Self {
            policy: config.policy.build(&config.setup),
            frames: Frames::new(share, config.log_cleared_bits),
            share,
            kept: 0,
            pool: List::default(),
            pool_size: config.free_pool,
        }
    }

    /// Gives a frame to the page of `reference`, evicting as the policy says.
    #[inline]
    pub fn load(&mut self, ledger: &mut Ledger, reference: Reference, dirty: bool) -> Frame {
        self.policy.miss(&mut self.frames, reference);
        self.make_room(ledger, 1);
        let frame = self.frames.fill(reference.page, dirty);
        let entry = &mut ledger.pages[reference.page.index()];
        (entry.state, entry.frame) = (State::Resident, frame);
        self.policy.load(&mut self.frames, frame, reference);
        frame
    }

    /// Evicts until `wanted` more pages fit into the share.
    #[inline]
    pub fn make_room(&mut self, ledger: &mut Ledger, wanted: usize) {
        // The pool is refilled to its size once half of it is used up.
        let pool_size = self.pool_size.min(self.usable() / 2);
        self.frames.set_capacity((self.usable() - pool_size / 2).max(1));
        if self.frames.in_use() + wanted > self.frames.capacity() {
            while self.frames.in_use() > 0
                && (self.frames.in_use() + wanted + pool_size > self.usable()
                    || self.policy.keeps_evicting())
            {
                self.evict(ledger, pool_size > 0);
            }
        }
        while self.pool.len() > 0 && self.frames.in_use() + wanted + self.pool.len() > self.usable()
        {
            let page = self.pool.pop_oldest().expect("the pool is not empty");
            ledger.vacate(page);
            ledger.orders.push(Order::Release(page));
        }
    }

    #[inline]
    fn usable(&self) -> usize {
        self.share.saturating_sub(self.kept).max(self.share.min(FRAMES_LEFT_TO_POLICY))
    }

    #[inline]
    fn evict(&mut self, ledger: &mut Ledger, into_pool: bool) {
        let frame = self.policy.evict(&mut self.frames);
        let (page, dirty) = (self.frames.page(frame), self.frames.is_dirty(frame));
        let entry = &mut ledger.pages[page.index()];
        assert!(
            entry.state == State::Resident && entry.frame == frame,
            "the policy chose a frame that holds no page"
        );
        self.frames.vacate(frame);
        if entry.wired {
            entry.state = State::kept(dirty);
            self.kept += 1;
            return;
        }
        ledger.jobs[entry.job.index()].counts.writebacks += u64::from(dirty);
        if into_pool {
            entry.state = State::Pooled;
            self.pool.push_newest(page);
            ledger.orders.push(Order::Pool { page, dirty });
        } else {
            ledger.vacate(page);
            ledger.orders.push(Order::Evict { page, dirty });
        }
    }
}
