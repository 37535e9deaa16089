//! Adds and removes jobs, changes the rules, and divides the frames anew. Any of this may produce
//! orders.

use super::ledger::JobEntry;
use super::{FrameTable, Limit, Partition, State};
use crate::model::allocation::{self, Budget, Claim, Standing, Use, Watches};
use crate::model::page::{Access, Job, Label, Page, Reference};

impl FrameTable {
    /// How many jobs there can be at once.
    pub const MAX_JOBS: usize = 4096;

    pub fn add_job(&mut self) -> Job {
        self.add_job_with(1)
    }

    /// The job waits if its minimum does not fit. Until one is removed, jobs are numbered 0, 1, …
    pub fn add_job_with(&mut self, priority: u32) -> Job {
        let job = self.ledger.unused_jobs.pop().unwrap_or_else(|| {
            self.ledger.jobs.push(JobEntry::default());
            Job::new(self.ledger.jobs.len() - 1)
        });
        if self.allocation.is_local() {
            self.ledger.jobs[job.index()].partition = job.index();
            self.partitions.resize_with(self.ledger.jobs.len(), || Partition::new(&self.config, 0));
        }
        self.run_queue.add(job, priority);
        self.pass_time(job, 0);
        self.divide();
        job
    }

    /// Ends the job, and frees its number.
    pub fn remove_job(&mut self, job: Job) {
        self.end_job(job);
        self.free_number(job);
    }

    /// The job has ended, and nothing refers to it any more. A new job may get its number.
    pub fn free_number(&mut self, job: Job) {
        self.ledger.unused_jobs.push(job);
    }

    /// Discards the pages that the job still has. Its counts stay in the totals.
    pub fn end_job(&mut self, job: Job) {
        if self.ledger.jobs[job.index()].pages > 0 {
            for page in self.ledger.find(|entry| entry.job == job) {
                self.discard(page);
            }
        }
        let entry = std::mem::take(&mut self.ledger.jobs[job.index()]);
        self.ledger.departed.add_events(&entry.counts);
        if self.allocation.is_local() {
            self.partitions[job.index()] = Partition::new(&self.config, 0);
        }
        self.limits.retain(|limit| limit.job != job);
        self.run_queue.remove(job);
        self.allocation.forget_job(job);
        self.divide();
    }

    /// Allocates by this size, and not by the pages touched so far.
    pub fn declare_size(&mut self, job: Job, pages: u64) {
        self.ledger.jobs[job.index()].declared_size = Some(pages);
        self.divide();
    }

    /// Whether the job would run if it could. One that would not displaces no other.
    pub fn set_eager(&mut self, job: Job, is_eager: bool) {
        let jobs = self.run_queue.jobs_mut().iter_mut();
        jobs.filter(|queued| queued.claim.job == job).for_each(|queued| queued.is_eager = is_eager);
    }

    /// The job has now run for `own_time` in all, in the unit of the allocation's clock.
    pub fn pass_time(&mut self, job: Job, own_time: u64) {
        let entry = &mut self.ledger.jobs[job.index()];
        entry.own_time = entry.own_time.max(own_time);
        self.shares_are_stale |=
            self.allocation.pass_time(job, entry.own_time, self.config.frames, &mut self.requests);
        let partition = &mut self.partitions[entry.partition];
        for page in self.requests.expel.drain(..) {
            partition.expel(&mut self.ledger, page);
        }
    }

    /// It is `now` for all jobs: brings the shares up to date, and gives suspended jobs their turn.
    pub fn review(&mut self, now: u64) {
        self.run_queue.set_time(now);
        if self.shares_are_stale || self.run_queue.jobs().iter().any(|queued| !queued.is_running())
        {
            self.divide();
        }
    }

    pub fn set_frames(&mut self, frames: usize) {
        if self.config.pool_refill.is_some() {
            self.config.free_pool = self.config.free_pool * frames / self.config.frames;
        }
        self.config.frames = frames;
        self.divide();
        self.ledger.note_overdraft(frames);
        self.ledger.jobs.iter_mut().for_each(|job| job.note_overdraft(frames));
    }

    pub fn set_priority(&mut self, job: Job, priority: u32) {
        let jobs = self.run_queue.jobs_mut().iter_mut();
        jobs.filter(|queued| queued.claim.job == job)
            .for_each(|queued| queued.claim.priority = priority);
        self.divide();
    }

    /// The job never holds more than this, nor is it held below the minimum. At its limit it
    /// replaces its own pages, under any allocation.
    pub fn set_max_frames(&mut self, job: Job, most: Option<usize>) {
        self.ledger.jobs[job.index()].max_frames =
            most.map(|most| most.max(self.config.min_frames));
        self.renew_limit(job);
        self.divide();
        self.ledger.jobs[job.index()].note_overdraft(self.config.frames);
    }

    /// Under local allocation the job's share is limit enough.
    fn renew_limit(&mut self, job: Job) {
        self.limits.retain(|limit| limit.job != job);
        let most = self.ledger.jobs[job.index()].max_frames;
        if let Some(most) = most.filter(|_| !self.allocation.is_local()) {
            let mut limit = Limit::new(&self.config, job, most);
            for page in self.ledger.find(|entry| entry.job == job && entry.state.holds_frame()) {
                let reference = Reference::new(page, Access::Read);
                limit.reference(reference, &mut self.partitions[0], &mut self.ledger);
            }
            self.limits.push(limit);
        }
    }

    /// The new policy sees each resident page as just loaded. Labels are not kept, so it must
    /// not be one that reads an access graph.
    pub fn set_policy(&mut self, policy: crate::model::Spec) {
        self.config.policy = policy;
        self.repartition();
    }

    /// The policy starts afresh too, as after [`set_policy`](Self::set_policy).
    pub fn set_allocation(&mut self, allocation: allocation::Spec) {
        self.allocation = allocation.build();
        self.watches = self.allocation.watches();
        self.config.allocation = allocation;
        let jobs: Vec<Job> = self.run_queue.jobs().iter().map(|queued| queued.claim.job).collect();
        jobs.into_iter().for_each(|job| self.pass_time(job, 0));
        for page in self.ledger.find(|entry| entry.state.holds_frame()) {
            self.observe(page, Use::Present);
        }
        self.repartition();
    }

    /// Builds the partitions that the allocation wants, and moves every page into its new one.
    pub(super) fn repartition(&mut self) {
        let is_local = self.allocation.is_local();
        let count = if is_local { self.ledger.jobs.len() } else { 1 };
        let fresh = (0..count).map(|_| Partition::new(&self.config, self.config.frames)).collect();
        let old: Vec<Partition> = std::mem::replace(&mut self.partitions, fresh);
        let old_places: Vec<usize> = self.ledger.jobs.iter().map(|job| job.partition).collect();
        for (index, job) in self.ledger.jobs.iter_mut().enumerate() {
            job.partition = if is_local { index } else { 0 };
        }

        for page in self.ledger.find(|_| true) {
            let (entry, partition, ledger) = self.locate(page);
            partition.policy.introduce(page, page.index() as Label);
            match entry.state {
                State::Resident => {
                    let dirty = old[old_places[entry.job.index()]].frames.is_dirty(entry.frame);
                    partition.adopt(ledger, Reference::new(page, Access::Read), dirty);
                }
                State::Pooled => ledger.release(page),
                State::KeptClean | State::KeptDirty => partition.kept += 1,
                State::Unused | State::Untouched | State::Evicted => {}
            }
        }
        self.divide();
        for partition in &mut self.partitions {
            partition.make_room(&mut self.ledger, 0);
        }
        (0..self.ledger.jobs.len()).for_each(|job| self.renew_limit(Job::new(job)));
    }

    /// The job has touched one more page.
    #[inline]
    pub(super) fn grow(&mut self, job: Job) {
        let job = &mut self.ledger.jobs[job.index()];
        job.size += 1;
        job.peak_size = job.peak_size.max(job.size);
        self.shares_are_stale |= self.watches == Watches::Sizes && job.declared_size.is_none();
    }

    pub(super) fn observe(&mut self, page: Page, how: Use) {
        self.shares_are_stale |= self.allocation.observe(self.job_of(page), page, how);
    }

    /// A job that does not run has no share, so a frame that it has got must come off the others'.
    #[inline]
    pub(super) fn note_stray_frame(&mut self, job: Job) {
        self.shares_are_stale |= !self.is_running(job);
    }

    /// Decides who runs and with how many frames, and takes out what no longer fits.
    #[cold]
    pub(super) fn divide(&mut self) {
        let mut frames = self.swap_out_stopped_jobs();
        // Suspending a job shows how many frames it cannot give up, which may suspend another.
        let budget = loop {
            let budget = self.choose_running_jobs(frames);
            let left = self.swap_out_stopped_jobs();
            if left >= frames {
                break budget;
            }
            frames = left;
        };
        let running = self.run_queue.jobs().iter().filter(|queued| queued.is_running());
        let claims: Vec<_> = running.map(|queued| queued.claim).collect();
        for (claim, share) in claims.iter().zip(self.shares(budget, &claims)) {
            let partition = &mut self.partitions[self.ledger.jobs[claim.job.index()].partition];
            if partition.share != share {
                partition.set_share(&self.config, share);
                partition.make_room(&mut self.ledger, 0);
            }
        }
        self.shares_are_stale = false;
    }

    /// A job that would get more than its limit gets that, and the others divide the rest.
    fn shares(&mut self, mut budget: Budget, claims: &[Claim]) -> Vec<usize> {
        let mut shares = self.allocation.divide(budget, claims);
        let mut open = Vec::from_iter(0..claims.len());
        while self.allocation.is_local() {
            let before = open.len();
            open.retain(|&at| match self.ledger.jobs[claims[at].job.index()].max_frames {
                Some(most) if shares[at] > most => {
                    shares[at] = most;
                    budget.frames -= most;
                    false
                }
                _ => true,
            });
            if open.len() == before {
                break;
            }
            let others = Vec::from_iter(open.iter().map(|&at| claims[at]));
            for (&at, share) in open.iter().zip(self.allocation.divide(budget, &others)) {
                shares[at] = share;
            }
        }
        shares
    }

    fn choose_running_jobs(&mut self, frames: usize) -> Budget {
        let min_frames = self.config.min_frames.clamp(1, frames);
        for queued in self.run_queue.jobs_mut() {
            let entry = &self.ledger.jobs[queued.claim.job.index()];
            let demand = self.allocation.demand(queued.claim.job, entry.wired);
            queued.claim.size = entry.declared_size.unwrap_or(entry.size);
            let most = entry.max_frames.unwrap_or(usize::MAX);
            queued.claim.need = demand.unwrap_or(0).min(most).clamp(min_frames, frames);
        }
        self.run_queue.settle(frames, self.allocation.turn(self.config.frames));
        Budget { frames, min_frames }
    }

    /// Returns the frames that are left for the others.
    fn swap_out_stopped_jobs(&mut self) -> usize {
        let mut stuck = 0;
        for queued in self.run_queue.jobs() {
            let job = queued.claim.job;
            let entry = &mut self.ledger.jobs[job.index()];
            let was_running = entry.standing == Standing::Running;
            entry.standing = queued.standing;
            if queued.is_running() {
                continue;
            }
            entry.suspensions += u64::from(was_running);
            let partition = &mut self.partitions[entry.partition];
            if self.allocation.is_local() {
                partition.set_share(&self.config, 0);
                partition.make_room(&mut self.ledger, 0);
            } else if entry.held > entry.wired as u64 {
                for page in self.ledger.find(|entry| entry.job == job) {
                    partition.expel(&mut self.ledger, page);
                }
            }
            stuck += self.ledger.jobs[job.index()].held as usize;
        }
        // The frames that stopped jobs cannot give up never cost a running job its minimum. The
        // excess is overdraft.
        let (cap, least) =
            (self.config.frames, self.config.min_frames.clamp(1, self.config.frames));
        let minimums = least * self.run_queue.jobs().len().clamp(1, cap / least);
        if self.allocation.is_local() { cap.saturating_sub(stuck).max(minimums) } else { cap }
    }
}
