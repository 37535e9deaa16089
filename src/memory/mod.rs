//! The frame table: takes events, asks the policy, gives orders and counts.
//!
//! It makes no system call and reads no clock. The live pager and the simulator both drive it.

mod counts;
mod partition;

pub(crate) use counts::Counts;
use partition::Partition;

use crate::page::{Access, Frame, Job, Label, Page, Reference};
use crate::policy::{Frames, Policy, Setup, Spec};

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
}

impl Config {
    pub fn new(frames: usize, policy: Spec, setup: Setup) -> Self {
        Self { frames, policy, setup, free_pool: 0, log_cleared_bits: false }
    }
}

/// What the driver must do, in order, before the program goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    /// Take the page out, and save it if it is dirty.
    Evict { page: Page, dirty: bool },
    /// The same, but keep its bytes: it holds its frame until it is released.
    Pool { page: Page, dirty: bool },
    /// Let go of the bytes of a pooled page.
    Release(Page),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Hit,
    /// The page was taken back from the free pool, which counts as a soft fault.
    Reclaimed,
    FirstTouch,
    Refault,
}

impl Outcome {
    pub fn is_fault(self) -> bool {
        matches!(self, Self::FirstTouch | Self::Refault)
    }
}

/// Why a page takes a frame without a fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Admission {
    /// A child got it from its parent.
    Inherited,
    /// The kernel is about to use it where it cannot fault.
    Wiring,
    ReadAhead,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Untouched,
    Evicted,
    Resident,
    Pooled,
    KeptClean,
    KeptDirty,
}

impl State {
    fn kept(dirty: bool) -> Self {
        if dirty { Self::KeptDirty } else { Self::KeptClean }
    }

    fn holds_frame(self) -> bool {
        !matches!(self, Self::Untouched | Self::Evicted)
    }
}

#[derive(Clone, Copy, Debug)]
struct PageEntry {
    /// Meaningful while the page is resident.
    frame: Frame,
    job: Job,
    state: State,
    wired: bool,
}

#[derive(Debug, Default)]
struct JobEntry {
    partition: usize,
    held: u64,
    counts: Counts,
}

/// Where each page is, and who is charged for it.
#[derive(Default)]
struct Ledger {
    pages: Vec<PageEntry>,
    jobs: Vec<JobEntry>,
    orders: Vec<Order>,
    held: u64,
    peak_held: u64,
    overdraft: u64,
}

impl Ledger {
    #[inline]
    fn charge(&mut self, job: Job, cap: usize) {
        let job = &mut self.jobs[job.index()];
        job.held += 1;
        job.counts.peak_resident = job.counts.peak_resident.max(job.held);
        self.held += 1;
        self.peak_held = self.peak_held.max(self.held);
        self.overdraft = self.overdraft.max(self.held.saturating_sub(cap as u64));
    }

    #[inline]
    fn refund(&mut self, job: Job) {
        self.jobs[job.index()].held -= 1;
        self.held -= 1;
    }

    /// The page loses its frame, as an eviction.
    #[inline]
    fn vacate(&mut self, page: Page) {
        let entry = &mut self.pages[page.index()];
        entry.state = State::Evicted;
        let job = entry.job;
        self.jobs[job.index()].counts.evictions += 1;
        self.refund(job);
    }
}

pub(crate) struct Memory {
    config: Config,
    ledger: Ledger,
    partitions: Vec<Partition>,
    unused_pages: Vec<Page>,
}

impl Memory {
    pub fn new(config: Config) -> Self {
        let partitions = vec![Partition::new(&config, config.frames)];
        Self { config, ledger: Ledger::default(), partitions, unused_pages: Vec::new() }
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn add_job(&mut self) -> Job {
        self.ledger.jobs.push(JobEntry::default());
        Job::new(self.ledger.jobs.len() - 1)
    }

    /// A page that has not been touched. Until one is discarded, pages are numbered 0, 1, 2, …
    #[inline]
    pub fn add_page(&mut self, job: Job, label: Label) -> Page {
        let entry = PageEntry { frame: Frame::new(0), job, state: State::Untouched, wired: false };
        let page = self.unused_pages.pop().unwrap_or_else(|| {
            self.ledger.pages.push(entry);
            Page::new(self.ledger.pages.len() - 1)
        });
        self.ledger.pages[page.index()] = entry;
        self.partitions[self.ledger.jobs[job.index()].partition].policy.introduce(page, label);
        page
    }

    /// A page that was evicted before a child inherited it, so that its first fault is a refault.
    pub fn add_evicted_page(&mut self, job: Job, label: Label) -> Page {
        let page = self.add_page(job, label);
        self.ledger.pages[page.index()].state = State::Evicted;
        page
    }

    /// The page is used. After anything but a hit there may be orders.
    #[inline]
    pub fn reference(&mut self, reference: Reference) -> Outcome {
        let (entry, partition, ledger) = self.locate(reference.page);
        let is_write = reference.access == Access::Write;
        let counts = &mut ledger.jobs[entry.job.index()].counts;
        let outcome = match entry.state {
            State::Resident => {
                partition.frames.touch(entry.frame, reference.access);
                partition.policy.hit(&mut partition.frames, entry.frame, reference);
                return Outcome::Hit;
            }
            State::KeptClean | State::KeptDirty => {
                if is_write {
                    ledger.pages[reference.page.index()].state = State::KeptDirty;
                }
                return Outcome::Hit;
            }
            State::Pooled => {
                counts.soft_faults += 1;
                Outcome::Reclaimed
            }
            State::Untouched => {
                counts.first_touches += 1;
                Outcome::FirstTouch
            }
            State::Evicted => {
                counts.refaults += 1;
                Outcome::Refault
            }
        };
        self.load(reference, is_write);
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
        self.load(reference, reference.access == Access::Write);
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

    /// The page may not be evicted. If the policy chooses it, it stays and another goes.
    pub fn wire(&mut self, page: Page) {
        self.ledger.pages[page.index()].wired = true;
    }

    /// The page may be evicted again. If it was chosen meanwhile, the policy sees it as a new load.
    pub fn unwire(&mut self, page: Page) {
        let (entry, partition, ledger) = self.locate(page);
        ledger.pages[page.index()].wired = false;
        if matches!(entry.state, State::KeptClean | State::KeptDirty) {
            partition.kept -= 1;
            partition.load(
                ledger,
                Reference::new(page, Access::Read),
                entry.state == State::KeptDirty,
            );
        }
    }

    /// The order to evict or pool this page could not be carried out. It is wired from now on.
    pub fn refuse(&mut self, page: Page, dirty: bool) {
        let cap = self.config.frames;
        let (entry, partition, ledger) = self.locate(page);
        let counts = &mut ledger.jobs[entry.job.index()].counts;
        counts.writebacks = counts.writebacks.saturating_sub(u64::from(dirty));
        let had_left = !partition.pool.remove(page);
        counts.evictions = counts.evictions.saturating_sub(u64::from(had_left));
        ledger.pages[page.index()] = PageEntry { state: State::kept(dirty), wired: true, ..entry };
        partition.kept += 1;
        partition.make_room(ledger, 0);
        if had_left {
            ledger.charge(entry.job, cap);
        }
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
        }
        if entry.state.holds_frame() {
            ledger.refund(entry.job);
        }
        partition.policy.forget(page);
        ledger.pages[page.index()].state = State::Untouched;
        self.unused_pages.push(page);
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
    pub fn drain_cleared_bits(&mut self) -> impl Iterator<Item = Page> {
        self.partitions.iter_mut().flat_map(|partition| partition.frames.drain_cleared())
    }

    pub fn job_of(&self, page: Page) -> Job {
        self.ledger.pages[page.index()].job
    }

    /// The frame of a page that its policy manages.
    pub fn frame_of(&self, page: Page) -> Option<Frame> {
        let entry = self.ledger.pages[page.index()];
        (entry.state == State::Resident).then_some(entry.frame)
    }

    /// The policy that serves `job`, and its frames.
    pub fn policy_of(&self, job: Job) -> (&dyn Policy, &Frames) {
        let partition = &self.partitions[self.ledger.jobs[job.index()].partition];
        (&*partition.policy, &partition.frames)
    }

    /// The frames that all jobs hold now.
    pub fn held(&self) -> u64 {
        self.ledger.held
    }

    pub fn held_by(&self, job: Job) -> u64 {
        self.ledger.jobs[job.index()].held
    }

    /// Whether a fault of `job` could take a page out.
    pub fn is_tight(&self, job: Job) -> bool {
        let partition = &self.partitions[self.ledger.jobs[job.index()].partition];
        partition.frames.in_use() + partition.kept + self.config.free_pool >= partition.share
    }

    pub fn counts_of(&self, job: Job) -> Counts {
        self.ledger.jobs[job.index()].counts
    }

    pub fn counts(&self) -> Counts {
        let mut total = Counts { peak_resident: self.ledger.peak_held, ..Counts::default() };
        self.ledger.jobs.iter().for_each(|job| total.add_events(&job.counts));
        total
    }

    /// The most frames held above the cap.
    pub fn overdraft(&self) -> u64 {
        self.ledger.overdraft
    }

    /// Ends the warm-up: the counts of events start again, and the peaks stay.
    pub fn restart_counts(&mut self) {
        for job in &mut self.ledger.jobs {
            job.counts = Counts { peak_resident: job.counts.peak_resident, ..Counts::default() };
        }
    }

    #[inline]
    fn locate(&mut self, page: Page) -> (PageEntry, &mut Partition, &mut Ledger) {
        let entry = self.ledger.pages[page.index()];
        let partition = &mut self.partitions[self.ledger.jobs[entry.job.index()].partition];
        (entry, partition, &mut self.ledger)
    }

    #[inline]
    fn load(&mut self, reference: Reference, dirty: bool) {
        let cap = self.config.frames;
        let (entry, partition, ledger) = self.locate(reference.page);
        let has_frame = entry.state == State::Pooled && partition.pool.remove(reference.page);
        partition.load(ledger, reference, dirty);
        if !has_frame {
            ledger.charge(entry.job, cap);
        }
    }
}
