//! The frame table: takes events, asks the policy, gives orders and counts.
//!
//! It makes no system call and reads no clock. The live pager and the simulator both drive it.

mod counts;
mod fetched;
mod jobs;
mod ledger;
mod limit;
mod orders;
mod partition;
mod queries;
mod solo;
#[cfg(test)]
mod tests;

pub use counts::Counts;
pub use fetched::Ticket;
use ledger::Ledger;
use limit::Limit;
pub use orders::{Admission, Order, Outcome};
use partition::Partition;
pub use queries::JobView;
use solo::Solo;

use super::Spec;
use super::allocation::{self, Allocation, Requests, RunQueue, Standing, Use, Watches};
use super::page::{Access, Frame, Job, Label, Page, PageEntry, Reference, State};
use super::policy::{Narrative, Needs, Setup};
use super::prefetch::{self, Prefetching};

#[derive(Clone, Debug)]
pub struct Config {
    /// The cap.
    pub frames: usize,
    pub policy: Spec,
    pub setup: Setup,
    /// How many frames of the cap serve as a pool of free ones; 0 for none.
    pub free_pool: usize,
    /// If set, the pool keeps its share of a cap that changes, and is refilled whenever it lacks
    /// this many pages. Otherwise that waits until it is half empty.
    pub pool_refill: Option<usize>,
    /// The driver runs it, since it has to know the pages' labels.
    pub prefetch: prefetch::Spec,
    /// Whether [`FrameTable::drain_cleared_bits`] will be called.
    pub log_cleared_bits: bool,
    pub allocation: allocation::Spec,
    /// A job runs with at least this many frames, or waits.
    pub min_frames: usize,
}

impl Config {
    pub fn new(frames: usize, policy: Spec, setup: Setup) -> Self {
        Self {
            frames,
            policy,
            setup,
            free_pool: 0,
            pool_refill: None,
            prefetch: prefetch::Spec::default(),
            log_cleared_bits: false,
            allocation: allocation::Spec::default(),
            min_frames: 1,
        }
    }

    /// What the policy and the allocation must see.
    pub fn needs(&self) -> Needs {
        let of_allocation = match self.allocation.watches() {
            Watches::References => Needs::ReferenceBits,
            _ => Needs::Faults,
        };
        self.policy.needs(&self.setup).max(of_allocation)
    }
}

pub struct FrameTable {
    config: Config,
    ledger: Ledger,
    /// One for all jobs or, under local allocation, one for each.
    partitions: Vec<Partition>,
    /// Under global allocation, one for each job that has a limit of its own.
    limits: Vec<Limit>,
    /// The head of the list of discarded pages. Each one's `frame` field names the one before, or
    /// itself.
    unused_page: Option<Page>,
    allocation: Box<dyn Allocation>,
    watches: Watches,
    run_queue: RunQueue,
    /// Whether the frames must be divided anew before the next one is filled.
    shares_are_stale: bool,
    requests: Requests,
}

impl FrameTable {
    pub fn new(config: Config) -> Self {
        let allocation = config.allocation.build();
        let mut memory = Self {
            config,
            ledger: Ledger::default(),
            partitions: Vec::new(),
            limits: Vec::new(),
            unused_page: None,
            watches: allocation.watches(),
            allocation,
            run_queue: RunQueue::default(),
            shares_are_stale: false,
            requests: Requests::default(),
        };
        memory.repartition();
        memory
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    /// A page that has not been touched. Until one is discarded, pages are numbered 0, 1, 2, …
    #[inline]
    pub fn add_page(&mut self, job: Job, label: Label) -> Page {
        let entry = PageEntry::untouched(job);
        let page = self.unused_page.unwrap_or_else(|| {
            self.ledger.pages.push(entry);
            Page::new(self.ledger.pages.len() - 1)
        });
        let before = |unused: Page| Page::new(self.ledger.pages[unused.index()].frame.index());
        self.unused_page = self.unused_page.map(before).filter(|&before| before != page);
        self.ledger.pages[page.index()] = entry;
        let owner = &mut self.ledger.jobs[job.index()];
        owner.pages += 1;
        self.partitions[owner.partition].policy.introduce(page, label);
        page
    }

    /// A page that was evicted before a child inherited it, so that its first fault is a refault.
    pub fn add_evicted_page(&mut self, job: Job, label: Label) -> Page {
        let page = self.add_page(job, label);
        self.ledger.pages[page.index()].state = State::Evicted;
        self.grow(job);
        page
    }

    /// `None` unless one job has all the frames, and nothing but its policy has a say.
    pub fn solo(&mut self) -> Option<Solo<'_>> {
        let ([partition], [job]) = (&mut self.partitions[..], &self.ledger.jobs[..]) else {
            return None;
        };
        let is_plain = self.config.free_pool == 0
            && self.config.prefetch.is_none()
            && !partition.frees_frames
            && partition.frames.capacity() == partition.share
            && self.limits.is_empty()
            && self.watches < Watches::Sizes
            && job.standing == Standing::Running
            && job.wired == 0
            && job.size == self.ledger.pages.len() as u64;
        is_plain.then_some(Solo { partition, ledger: &mut self.ledger })
    }

    /// The page is used. There may be orders, also for other jobs' pages.
    #[inline]
    pub fn reference(&mut self, reference: Reference) -> Outcome {
        self.ledger.note_use(reference.page);
        let (entry, partition, _) = self.locate(reference.page);
        if entry.state != State::Resident {
            return self.reference_outside_policy(reference);
        }
        partition.frames.touch(entry.frame, reference.access);
        partition.policy.hit(&mut partition.frames, entry.frame, reference);
        if partition.frees_frames {
            self.trim(entry.job);
        }
        if !self.limits.is_empty() {
            self.enforce_limit(reference);
        }
        if self.watches == Watches::References {
            self.observe(reference.page, Use::Hit);
        }
        Outcome::Hit
    }

    #[inline]
    fn reference_outside_policy(&mut self, reference: Reference) -> Outcome {
        let entry = self.ledger.pages[reference.page.index()];
        let counts = &mut self.ledger.jobs[entry.job.index()].counts;
        let outcome = match entry.state {
            State::Untouched => {
                counts.first_touches += 1;
                self.grow(entry.job);
                Outcome::FirstTouch
            }
            State::Evicted => {
                counts.refaults += 1;
                Outcome::Refault
            }
            State::Pooled => {
                counts.soft_faults += 1;
                Outcome::Reclaimed
            }
            State::KeptClean | State::KeptDirty => {
                if reference.access == Access::Write {
                    self.set_dirty(reference.page, true);
                }
                return Outcome::Hit;
            }
            State::Resident | State::Unused => unreachable!("{entry:?} cannot fault"),
        };
        if self.watches >= Watches::Faults {
            let is_full = self.partition_of(entry.job).is_full();
            let fault = Use::Fault { is_full };
            self.observe(reference.page, if outcome.is_fault() { fault } else { Use::Hit });
        }
        self.load(reference);
        if self.partition_of(entry.job).frees_frames {
            self.trim(entry.job);
        }
        outcome
    }

    /// After a reference of `job`, its policy lets go of the pages that it no longer wants.
    #[inline(never)]
    fn trim(&mut self, job: Job) {
        self.partitions[self.ledger.jobs[job.index()].partition].trim(&mut self.ledger);
        let job = &mut self.ledger.jobs[job.index()];
        job.references += 1;
        job.space_time += u128::from(job.held);
    }

    /// The page holds a frame, or is about to.
    #[inline(never)]
    fn enforce_limit(&mut self, reference: Reference) {
        let job = self.job_of(reference.page);
        if let Some(limit) = self.limits.iter_mut().find(|limit| limit.job == job) {
            limit.reference(reference, &mut self.partitions[0], &mut self.ledger);
        }
    }

    /// The page takes a frame without a fault, unless it is resident already.
    pub fn admit(&mut self, reference: Reference, why: Admission) {
        let (entry, _, ledger) = self.locate(reference.page);
        let counts = &mut ledger.jobs[entry.job.index()].counts;
        match (entry.state, why) {
            (State::Resident | State::KeptClean | State::KeptDirty, _) => return,
            (State::Pooled, _) | (_, Admission::Inherited) => {}
            (_, Admission::Wiring) => counts.wired_loads += 1,
            (_, Admission::ReadAhead) => counts.pages_fetched += 1,
        }
        if entry.state == State::Untouched {
            self.grow(entry.job);
        }
        self.observe(reference.page, Use::Present);
        self.load(reference);
    }

    /// A prefetcher brings the page in, unless it has a frame. With a `ticket`, its first use will be
    /// seen. Returns whether it has taken a frame.
    pub fn fetch(&mut self, reference: Reference, ticket: Option<Ticket>) -> bool {
        let is_absent = self.held_as(reference.page).is_none();
        if is_absent {
            self.admit(reference, Admission::ReadAhead);
            ticket.into_iter().for_each(|ticket| self.ledger.fetched.add(reference.page, ticket));
        }
        is_absent
    }

    /// Tells the prefetchers what has become of their pages since the last call.
    #[inline]
    pub fn pass_verdicts(&mut self, prefetching: &mut Prefetching) {
        while let Some(verdict) = self.ledger.fetched.verdicts.pop_front() {
            prefetching.tell(verdict);
        }
    }

    /// Fetched pages that had no ticket are taken to have been used.
    pub fn count_used(&mut self, job: Job, pages: u64) {
        let counts = &mut self.ledger.jobs[job.index()].counts;
        counts.pages_used = counts.pages_fetched.min(counts.pages_used + pages);
    }

    /// The policy takes a page that has its frame as a new load.
    pub fn renew(&mut self, reference: Reference) {
        let (entry, partition, ledger) = self.locate(reference.page);
        if entry.state == State::Resident {
            let dirty = partition.frames.is_dirty(entry.frame);
            partition.policy.remove(&mut partition.frames, entry.frame);
            partition.frames.vacate(entry.frame);
            partition.adopt(ledger, reference, dirty);
        } else if entry.state == State::Pooled {
            self.load(reference);
        }
    }

    /// The page is only taken to be in use. Its policy hears of that, and no order follows.
    pub fn presume_use(&mut self, page: Page) {
        let (entry, partition, _) = self.locate(page);
        if entry.state == State::Resident {
            let reference = Reference::new(page, Access::Read);
            partition.frames.touch(entry.frame, reference.access);
            partition.policy.hit(&mut partition.frames, entry.frame, reference);
        }
    }

    /// A write that is no new reference, or (`false`) a page that was saved and stays.
    pub fn set_dirty(&mut self, page: Page, dirty: bool) {
        let (entry, partition, ledger) = self.locate(page);
        match entry.state {
            State::Resident if partition.frames.is_dirty(entry.frame) != dirty => {
                partition.frames.set_dirty(entry.frame, dirty);
                partition.policy.dirtied(&mut partition.frames, entry.frame);
            }
            State::KeptClean | State::KeptDirty => {
                ledger.pages[page.index()].state = State::kept(dirty)
            }
            _ => {}
        }
    }

    /// A hit stopped the program, because a sampler had hidden the page.
    pub fn count_soft_fault(&mut self, page: Page) {
        let job = self.job_of(page);
        self.ledger.jobs[job.index()].counts.soft_faults += 1;
    }

    /// The page is unmapped: it frees its frame, owes nothing, and its number will be used again.
    pub fn discard(&mut self, page: Page) {
        let (entry, partition, ledger) = self.locate(page);
        match entry.state {
            State::Resident => {
                partition.policy.remove(&mut partition.frames, entry.frame);
                partition.frames.vacate(entry.frame);
            }
            State::Pooled => drop(partition.pool.remove(page)),
            State::KeptClean | State::KeptDirty => partition.kept -= 1,
            State::Untouched | State::Evicted => {}
            State::Unused => panic!("{page:?} was discarded twice"),
        }
        partition.policy.forget(page);
        ledger.discard(page);
        self.limits.iter_mut().for_each(|limit| limit.discard(page));
        let before = self.unused_page.replace(page).unwrap_or(page);
        self.ledger.pages[page.index()].frame = Frame::new(before.index());
        self.allocation.forget_page(entry.job, page);
        self.shares_are_stale |= self.watches >= Watches::Sizes;
    }

    /// The page may not be evicted. If the policy chooses it, it stays and another goes.
    pub fn wire(&mut self, page: Page) {
        self.ledger.note_use(page);
        self.ledger.set_wired(page, true);
    }

    /// The page may be evicted again. If it was chosen meanwhile, the policy sees it as a new load.
    pub fn unwire(&mut self, page: Page) {
        let (entry, partition, ledger) = self.locate(page);
        ledger.set_wired(page, false);
        if matches!(entry.state, State::KeptClean | State::KeptDirty) {
            partition.kept -= 1;
            partition.load(
                ledger,
                Reference::new(page, Access::Read),
                entry.state == State::KeptDirty,
            );
        }
        if entry.wired && entry.state.holds_frame() {
            if let Some(limit) = self.limits.iter_mut().find(|limit| limit.job == entry.job) {
                limit.unwire(page, &mut self.partitions[0], &mut self.ledger);
            }
            self.note_stray_frame(entry.job);
            // The allocation could not watch the page while it was wired.
            if self.watches == Watches::References {
                self.observe(page, Use::Present);
            }
        }
    }

    /// Its user is done with the page, so it is ordered out unless it is wired.
    pub fn expel(&mut self, page: Page) {
        let (_, partition, ledger) = self.locate(page);
        partition.expel(ledger, page);
    }

    /// The order to evict or pool this page could not be carried out. It is wired from now on.
    pub fn refuse(&mut self, page: Page, dirty: bool) {
        let cap = self.config.frames;
        let (entry, partition, ledger) = self.locate(page);
        assert!(
            matches!(entry.state, State::Evicted | State::Pooled),
            "{page:?} was not ordered out: {entry:?}"
        );
        let counts = &mut ledger.jobs[entry.job.index()].counts;
        counts.writebacks = counts.writebacks.saturating_sub(u64::from(dirty));
        // Refusing an earlier page of the same batch may have pushed this one out of the pool.
        ledger.orders.retain(|&order| order != Order::Release(page));
        let had_left = !partition.pool.remove(page);
        counts.evictions = counts.evictions.saturating_sub(u64::from(had_left));
        ledger.pages[page.index()].state = State::kept(dirty);
        ledger.set_wired(page, true);
        partition.kept += 1;
        partition.make_room(ledger, 0);
        if let Some(limit) = self.limits.iter_mut().find(|limit| limit.job == entry.job) {
            limit.refuse(page, &mut self.partitions[0], &mut self.ledger);
        }
        if had_left {
            self.ledger.charge(entry.job, cap);
        }
        self.ledger.jobs[entry.job.index()].note_overdraft(cap);
        self.note_stray_frame(entry.job);
    }

    /// A page is in memory without a frame, until it can go. That counts as overdraft.
    pub fn note_extra_page(&mut self) {
        self.ledger.note_overdraft(self.config.frames - 1);
    }

    /// The timer's period has passed.
    pub fn tick(&mut self) {
        for partition in &mut self.partitions {
            partition.policy.tick(&mut partition.frames);
        }
        self.limits.iter_mut().for_each(Limit::tick);
    }

    /// For the steps of a simulation whose jobs share one policy. It begins at the first call.
    pub(crate) fn narrative(&mut self, preloaded: u64) -> &mut Narrative {
        self.partitions[0].frames.narrative(preloaded)
    }

    /// The orders given since the last call.
    #[inline]
    pub fn drain_orders(&mut self) -> std::vec::Drain<'_, Order> {
        self.ledger.orders.drain(..)
    }

    /// The pages whose reference bit was cleared since the last call. Some may have left since.
    /// The allocation has bits of its own, so the policy's bit of such a page may still be set.
    pub fn drain_cleared_bits(&mut self) -> impl Iterator<Item = Page> {
        let by_policies = self.partitions.iter_mut().flat_map(|part| part.frames.drain_cleared());
        let by_limits = self.limits.iter_mut().flat_map(Limit::drain_cleared);
        by_policies.chain(by_limits).chain(self.requests.watch.drain(..))
    }

    #[inline]
    fn locate(&mut self, page: Page) -> (PageEntry, &mut Partition, &mut Ledger) {
        let entry = self.ledger.pages[page.index()];
        let partition = match &mut self.partitions[..] {
            [only] => only,
            all => &mut all[self.ledger.jobs[entry.job.index()].partition],
        };
        (entry, partition, &mut self.ledger)
    }

    #[inline]
    fn partition_of(&self, job: Job) -> &Partition {
        &self.partitions[self.ledger.jobs[job.index()].partition]
    }

    #[inline]
    fn load(&mut self, reference: Reference) {
        let was_pooled = self.ledger.pages[reference.page.index()].state == State::Pooled;
        // A page that still has its frame takes none, and a new division might release it.
        if self.shares_are_stale && !was_pooled {
            self.divide();
        }
        if !self.limits.is_empty() {
            self.enforce_limit(reference);
        }
        let cap = self.config.frames;
        let (entry, partition, ledger) = self.locate(reference.page);
        if was_pooled {
            partition.pool.remove(reference.page);
        }
        partition.load(ledger, reference, reference.access == Access::Write);
        if !was_pooled {
            ledger.charge(entry.job, cap);
        }
        let job = &mut ledger.jobs[entry.job.index()];
        if job.wired > 0 {
            let overdraft = partition.kept - partition.lost_frames();
            job.peak_wired = job.peak_wired.max(job.wired.saturating_sub(overdraft));
            job.note_overdraft(cap);
        }
        self.note_stray_frame(entry.job);
    }
}
