//! The frame table: takes events, asks the policy, gives orders and counts.
//!
//! It makes no system call and reads no clock. The live pager and the simulator both drive it.

mod counts;
mod jobs;
mod ledger;
mod orders;
mod partition;
mod queries;
mod settings;
#[cfg(test)]
mod tests;
mod wiring;

pub(crate) use counts::Counts;
use ledger::{Ledger, PageEntry, State};
pub(crate) use orders::{Admission, Order, Outcome};
use partition::Partition;
pub(crate) use queries::JobView;

use crate::allocation::{self, Allocation, Requests, Roster, Use, Watches};
use crate::page::{Access, Frame, Job, Label, Page, Reference};
use crate::policy::{Setup, Spec};

#[derive(Clone, Debug)]
pub(crate) struct Config {
    /// The cap.
    pub frames: usize,
    pub policy: Spec,
    pub setup: Setup,
    /// How many frames of the cap serve as a pool of free ones; 0 for none.
    pub free_pool: usize,
    /// Whether [`Memory::drain_cleared_bits`] will be called.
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
            log_cleared_bits: false,
            allocation: allocation::Spec::default(),
            min_frames: 1,
        }
    }
}

pub(crate) struct Memory {
    config: Config,
    ledger: Ledger,
    /// One for all jobs or, under local allocation, one for each.
    partitions: Vec<Partition>,
    /// The page that was discarded last. Its entry's frame names the one before, or itself.
    unused_page: Option<Page>,
    allocation: Box<dyn Allocation>,
    watches: Watches,
    roster: Roster,
    /// Whether the frames must be divided anew before the next one is filled.
    shares_are_stale: bool,
    requests: Requests,
}

impl Memory {
    pub fn new(config: Config) -> Self {
        let allocation = config.allocation.build();
        let mut memory = Self {
            config,
            ledger: Ledger::default(),
            partitions: Vec::new(),
            unused_page: None,
            watches: allocation.watches(),
            allocation,
            roster: Roster::default(),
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
        let entry = PageEntry { frame: Frame::new(0), job, state: State::Untouched, wired: false };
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

    /// The page is used. After anything but a hit there may be orders, also for other jobs' pages.
    #[inline]
    pub fn reference(&mut self, reference: Reference) -> Outcome {
        let (entry, partition, _) = self.locate(reference.page);
        if entry.state != State::Resident {
            return self.reference_outside_policy(reference);
        }
        partition.frames.touch(entry.frame, reference.access);
        partition.policy.hit(&mut partition.frames, entry.frame, reference);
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
        outcome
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
        let before = self.unused_page.replace(page).unwrap_or(page);
        self.ledger.pages[page.index()].frame = Frame::new(before.index());
        self.allocation.forget_page(entry.job, page);
        self.shares_are_stale |= self.watches >= Watches::Sizes;
    }

    /// The timer's period has passed.
    pub fn tick(&mut self) {
        for partition in &mut self.partitions {
            partition.policy.tick(&mut partition.frames);
        }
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
        by_policies.chain(self.requests.watch.drain(..))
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
        let cap = self.config.frames;
        let (entry, partition, ledger) = self.locate(reference.page);
        if was_pooled {
            partition.pool.remove(reference.page);
        }
        partition.load(ledger, reference, reference.access == Access::Write);
        if !was_pooled {
            ledger.charge(entry.job, cap);
        }
        self.note_stray_frame(entry.job);
    }
}
