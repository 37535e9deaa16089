//! The frames that one policy manages: all of them, or one job's share.

use super::{Config, Ledger, Order, State};
use crate::model::page::{Frame, Job, Page, Reference};
use crate::model::policy::{Frames, List, Policy};

/// However many pages are wired, the policy keeps this many frames (or its whole share, if that
/// is less), so that the program can still run. What does not fit then is overdraft.
pub(super) const FRAMES_LEFT_TO_POLICY: usize = 8;

pub(super) struct Partition {
    pub policy: Box<dyn Policy>,
    pub frames: Frames,
    pub share: usize,
    /// What the policy answers to [`Policy::frees_frames`].
    pub frees_frames: bool,
    /// Victims that could not go. They hold frames, but the policy has forgotten them.
    pub kept: usize,
    /// Victims that wait, clean, for their frame to be needed.
    pub pool: List<Page>,
    pool_size: usize,
    pool_refill: usize,
}

impl Partition {
    pub fn new(config: &Config, share: usize) -> Self {
        let policy = config.policy.build(&config.setup);
        let mut partition = Self {
            frees_frames: policy.frees_frames(),
            policy,
            frames: Frames::new(share, config.log_cleared_bits),
            share,
            kept: 0,
            pool: List::default(),
            pool_size: 0,
            pool_refill: config.pool_refill.unwrap_or(usize::MAX),
        };
        partition.set_share(config, share);
        partition
    }

    /// A smaller share must be followed by [`make_room`](Self::make_room).
    pub fn set_share(&mut self, config: &Config, share: usize) {
        self.share = share;
        self.pool_size = config.free_pool.saturating_mul(share) / config.frames;
        self.frames.set_capacity(self.capacity().max(1));
    }

    /// Whether the next load takes a page from the policy.
    pub fn is_full(&self) -> bool {
        self.frames.in_use() >= self.capacity()
    }

    /// Whether the next load may take a page out, from the policy or from the pool.
    pub fn is_tight(&self) -> bool {
        self.frees_frames
            || self.frames.in_use() + self.kept + self.pool_size.max(self.pool.len()) >= self.share
    }

    /// The frames of the share that kept pages take from the policy. The others are overdraft.
    pub fn lost_frames(&self) -> usize {
        self.share - self.usable()
    }

    /// Takes the page out although the policy has not chosen it. A wired page stays.
    pub fn expel(&mut self, ledger: &mut Ledger, page: Page) {
        let entry = ledger.pages[page.index()];
        if entry.state == State::Resident && !entry.wired {
            self.policy.remove(&mut self.frames, entry.frame);
            self.take_out(ledger, entry.frame, false);
        } else if self.pool.remove(page) {
            ledger.release(page);
        }
    }

    /// Gives a frame to the page of `reference`, evicting as the policy says.
    #[inline]
    pub fn load(&mut self, ledger: &mut Ledger, reference: Reference, dirty: bool) -> Frame {
        self.policy.miss(&mut self.frames, reference);
        self.make_room(ledger, 1);
        self.fill(ledger, reference, dirty)
    }

    /// Takes over a page that has a frame already. [`make_room`](Self::make_room) must follow.
    pub fn adopt(&mut self, ledger: &mut Ledger, reference: Reference, dirty: bool) {
        self.frames.set_capacity(self.frames.capacity().max(self.frames.in_use() + 1));
        self.policy.miss(&mut self.frames, reference);
        self.fill(ledger, reference, dirty);
    }

    #[inline]
    fn fill(&mut self, ledger: &mut Ledger, reference: Reference, dirty: bool) -> Frame {
        let frame = self.frames.fill(reference.page, dirty);
        let entry = &mut ledger.pages[reference.page.index()];
        (entry.state, entry.frame) = (State::Resident, frame);
        self.policy.load(&mut self.frames, frame, reference);
        frame
    }

    /// Evicts until `wanted` more pages fit into the share.
    #[inline]
    pub fn make_room(&mut self, ledger: &mut Ledger, wanted: usize) {
        let pool_size = self.pool_size();
        self.frames.set_capacity(self.capacity().max(1));
        if self.frames.in_use() + wanted > self.capacity() {
            while self.frames.in_use() > 0
                && (self.frames.in_use() + wanted + pool_size > self.usable()
                    || self.policy.keeps_evicting())
            {
                self.evict(ledger, pool_size > 0);
            }
        }
        while self.pool.len() > 0 && self.frames.in_use() + wanted + self.pool.len() > self.usable()
        {
            ledger.release(self.pool.pop_oldest().expect("the pool is not empty"));
        }
    }

    /// Evicts for as long as the policy wishes, although there is room.
    pub fn trim(&mut self, ledger: &mut Ledger) {
        while self.frames.in_use() > 0 && self.policy.keeps_evicting() {
            self.evict(ledger, self.pool_size() > 0);
        }
    }

    #[inline]
    fn evict(&mut self, ledger: &mut Ledger, into_pool: bool) {
        let victim = self.policy.evict(&mut self.frames);
        while let Some(frame) = self.frames.next_cleaned() {
            let page = self.frames.page(frame);
            let entry = ledger.pages[page.index()];
            // The victim's eviction saves it anyway, and a wired page cannot be write-protected.
            if frame == victim || entry.wired {
                self.frames.set_dirty(frame, true);
            } else {
                ledger.jobs[entry.job.index()].counts.writebacks += 1;
                ledger.orders.push(Order::WriteBack(page));
            }
        }
        self.take_out(ledger, victim, into_pool);
    }

    #[inline]
    fn usable(&self) -> usize {
        self.share.saturating_sub(self.kept).max(self.share.min(FRAMES_LEFT_TO_POLICY))
    }

    #[inline]
    fn pool_size(&self) -> usize {
        self.pool_size.min(self.usable() / 2)
    }

    /// The pool is refilled to its size once half of it is used up, or a refill's worth.
    #[inline]
    fn capacity(&self) -> usize {
        let pool_size = self.pool_size();
        self.usable() - pool_size + pool_size.div_ceil(2).min(self.pool_refill)
    }

    #[inline]
    fn take_out(&mut self, ledger: &mut Ledger, frame: Frame, into_pool: bool) {
        let (page, dirty) = (self.frames.page(frame), self.frames.is_dirty(frame));
        self.frames.vacate(frame);
        // A victim's entry has long left the processor's cache, and here it need not be read.
        if let [job] = &mut ledger.jobs[..]
            && job.wired == 0
            && !into_pool
        {
            job.counts.writebacks += u64::from(dirty);
            ledger.vacate_of(Job::new(0), page);
            return ledger.orders.push(Order::Evict { page, dirty });
        }
        let entry = &mut ledger.pages[page.index()];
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
