//! What a driver may ask the frame table.

use super::{Counts, FrameTable, State};
use crate::model::PolicyFailure;
use crate::model::allocation::{Standing, Watches};
use crate::model::page::{Access, Frame, Job, Page, prefetch};
use crate::model::policy::{Frames, Policy};
use crate::model::prefetch::{Place, Room};

/// A job's place in the pool.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct JobView {
    pub standing: Standing,
    pub priority: u32,
    /// Its share or, under global replacement, what it holds.
    pub frames: u64,
    pub held: u64,
    /// Pages touched and still mapped.
    pub size: u64,
    pub peak_size: u64,
    /// What load control takes it to need.
    pub demand: Option<u64>,
    pub suspensions: u64,
    /// Its own limit, if it has one.
    pub max_frames: Option<u64>,
}

impl FrameTable {
    /// Whether [`pass_time`](Self::pass_time) and [`review`](Self::review) must be called.
    pub fn needs_time(&self) -> bool {
        self.watches >= Watches::Faults
    }

    /// If not, the job waits or is suspended, and its faults should be put off.
    #[inline]
    pub fn is_running(&self, job: Job) -> bool {
        self.ledger.jobs[job.index()].standing == Standing::Running
    }

    pub fn view_of(&self, job: Job) -> JobView {
        let entry = &self.ledger.jobs[job.index()];
        let queued = self.run_queue.jobs().iter().find(|queued| queued.claim.job == job);
        JobView {
            standing: entry.standing,
            priority: queued.map_or(0, |queued| queued.claim.priority),
            frames: match self.allocation.is_local() {
                true => self.partition_of(job).share as u64,
                false => entry.held,
            },
            held: entry.held,
            size: entry.size,
            peak_size: entry.peak_size,
            demand: self.allocation.demand(job, entry.wired).map(|demand| demand as u64),
            suspensions: entry.suspensions,
            max_frames: entry.max_frames.map(|most| most as u64),
        }
    }

    /// Brings what is known of these pages into the processor's cache, all at once. A driver that
    /// knows the coming references then waits for memory once, rather than at each.
    #[inline]
    pub fn look_ahead(&self, pages: impl Iterator<Item = Page>) {
        pages.for_each(|page| prefetch(&self.ledger.pages, page.index()));
    }

    pub fn job_of(&self, page: Page) -> Job {
        self.ledger.pages[page.index()].job
    }

    /// The frame of a page that its policy manages.
    pub fn frame_of(&self, page: Page) -> Option<Frame> {
        let entry = self.ledger.pages[page.index()];
        (entry.state == State::Resident).then_some(entry.frame)
    }

    /// `Write` for a dirty page, `Read` for a clean one, and `None` for one that holds no frame.
    pub fn held_as(&self, page: Page) -> Option<Access> {
        let entry = self.ledger.pages[page.index()];
        let dirty = match entry.state {
            State::Resident => self.partition_of(entry.job).frames.is_dirty(entry.frame),
            state => state == State::KeptDirty,
        };
        entry.state.holds_frame().then_some(if dirty { Access::Write } else { Access::Read })
    }

    pub fn is_untouched(&self, page: Page) -> bool {
        self.ledger.pages[page.index()].state == State::Untouched
    }

    /// Where the page is, as a prefetcher sees it.
    pub fn place_of(&self, page: Page) -> Place {
        match self.ledger.pages[page.index()].state {
            State::Unused => Place::Nowhere,
            State::Untouched => Place::Untouched,
            State::Evicted => Place::Evicted,
            _ => Place::Resident,
        }
    }

    pub fn room_of(&self, job: Job) -> Room {
        let frames = self.partition_of(job).frames.capacity();
        let is_plentiful =
            self.held_by(job) < frames as u64 / 2 && self.held() < self.config.frames as u64 / 2;
        Room { frames, is_plentiful }
    }

    /// Whether it was ordered out, and has not been used since.
    pub fn is_ordered_out(&self, page: Page) -> bool {
        matches!(self.ledger.pages[page.index()].state, State::Evicted | State::Pooled)
    }

    /// The policy that serves `job`, and its frames.
    pub fn policy_of(&self, job: Job) -> (&dyn Policy, &Frames) {
        let partition = self.partition_of(job);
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
        self.shares_are_stale
            || self.limits.iter().any(|limit| limit.job == job)
            || self.watches > Watches::Jobs
            || self.partition_of(job).is_tight()
    }

    pub fn counts_of(&self, job: Job) -> Counts {
        self.ledger.jobs[job.index()].counts
    }

    /// The counts of all jobs, with those that have left.
    pub fn counts(&self) -> Counts {
        let mut total = Counts { peak_resident: self.ledger.peak_held, ..self.ledger.departed };
        self.ledger.jobs.iter().for_each(|job| total.add_events(&job.counts));
        total
    }

    /// The most frames held above the cap.
    pub fn overdraft(&self) -> u64 {
        self.ledger.overdraft
    }

    /// The most frames that the job has held above its own cap, or above the pool's if that is less.
    pub fn overdraft_of(&self, job: Job) -> u64 {
        self.ledger.jobs[job.index()].overdraft
    }

    /// The most frames of the cap that the job's wired pages took from the policy, at any load.
    pub fn wired_frames(&self, job: Job) -> u64 {
        self.ledger.jobs[job.index()].peak_wired as u64
    }

    /// The frames that the job's policy lacks now, because victims could not go.
    pub fn frames_wired_now(&self, job: Job) -> u64 {
        self.partition_of(job).lost_frames() as u64
    }

    /// The frames that the job held, on average over its references, if its policy frees frames.
    pub fn mean_resident(&self, job: Job) -> Option<f64> {
        let job = &self.ledger.jobs[job.index()];
        (job.references > 0).then(|| job.space_time as f64 / job.references as f64)
    }

    /// Why the counts are no longer the policy's. The table itself stays consistent.
    pub fn take_policy_failure(&self) -> Option<PolicyFailure> {
        self.config.policy.take_failure().or_else(|| self.config.prefetch.take_failure())
    }

    /// Ends the warm-up: the counts of events start again, and the peaks of held frames stay.
    pub fn restart_counts(&mut self) {
        self.ledger.departed = Counts::default();
        self.ledger.fetched.restart_counts();
        for job in &mut self.ledger.jobs {
            job.counts = Counts { peak_resident: job.counts.peak_resident, ..Counts::default() };
            (job.peak_wired, job.references, job.space_time) = (0, 0, 0);
        }
    }
}
