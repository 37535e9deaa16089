//! Jobs come and go, and the frames are divided among them. Any of this may give orders.

use super::ledger::JobEntry;
use super::{Memory, Partition};
use crate::allocation::{Pool, Standing, Use, Watches};
use crate::page::{Job, Page};

impl Memory {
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
        self.roster.add(job, priority);
        self.pass_time(job, 0);
        self.divide();
        job
    }

    /// Discards the pages that the job still has. Its counts stay in the totals, and its number
    /// will be used again.
    pub fn remove_job(&mut self, job: Job) {
        if self.ledger.jobs[job.index()].pages > 0 {
            for page in self.ledger.find(|entry| entry.job == job) {
                self.discard(page);
            }
        }
        let entry = std::mem::take(&mut self.ledger.jobs[job.index()]);
        self.ledger.departed.add_events(&entry.counts);
        self.ledger.unused_jobs.push(job);
        if self.allocation.is_local() {
            self.partitions[job.index()] = Partition::new(&self.config, 0);
        }
        self.roster.remove(job);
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
        let seats = self.roster.seats_mut().iter_mut();
        seats.filter(|seat| seat.claim.job == job).for_each(|seat| seat.is_eager = is_eager);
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
        self.roster.set_time(now);
        if self.shares_are_stale || self.roster.seats().iter().any(|seat| !seat.is_running()) {
            self.divide();
        }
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
        let pool = loop {
            let pool = self.choose_running_jobs(frames);
            let left = self.swap_out_stopped_jobs();
            if left >= frames {
                break pool;
            }
            frames = left;
        };
        let running = self.roster.seats().iter().filter(|seat| seat.is_running());
        let claims: Vec<_> = running.map(|seat| seat.claim).collect();
        for (claim, share) in claims.iter().zip(self.allocation.divide(pool, &claims)) {
            let partition = &mut self.partitions[self.ledger.jobs[claim.job.index()].partition];
            if partition.share != share {
                partition.set_share(&self.config, share);
                partition.make_room(&mut self.ledger, 0);
            }
        }
        self.shares_are_stale = false;
    }

    fn choose_running_jobs(&mut self, frames: usize) -> Pool {
        let min_frames = self.config.min_frames.clamp(1, frames);
        for seat in self.roster.seats_mut() {
            let entry = &self.ledger.jobs[seat.claim.job.index()];
            let demand = self.allocation.demand(seat.claim.job, entry.wired);
            seat.claim.size = entry.declared_size.unwrap_or(entry.size);
            seat.claim.need = demand.unwrap_or(0).clamp(min_frames, frames);
        }
        self.roster.settle(frames, self.allocation.turn(self.config.frames));
        Pool { frames, min_frames }
    }

    /// Returns the frames that are left for the others.
    fn swap_out_stopped_jobs(&mut self) -> usize {
        let mut stuck = 0;
        for seat in self.roster.seats() {
            let job = seat.claim.job;
            let entry = &mut self.ledger.jobs[job.index()];
            let was_running = entry.standing == Standing::Running;
            entry.standing = seat.standing;
            if seat.is_running() {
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
        // Nobody loses a minimum to them: that much is overdraft.
        let (cap, least) =
            (self.config.frames, self.config.min_frames.clamp(1, self.config.frames));
        let minimums = least * self.roster.seats().len().clamp(1, cap / least);
        if self.allocation.is_local() { cap.saturating_sub(stuck).max(minimums) } else { cap }
    }
}
