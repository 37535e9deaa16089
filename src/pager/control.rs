//! What a command or a daemon does to its pager: jobs come and go, rules change, counts are read.

use std::io;
use std::time::Instant;

use super::{Notifier, Programs, Report, Settings, report, unpaged};
use crate::memory::Memory;
use crate::page::Job;
use crate::policy::Needs;
use crate::process::link::{LinkError, SpaceId};
use crate::sampler::Sampling;

impl Programs {
    pub(super) fn add_job(
        &mut self,
        name: String,
        priority: u32,
        notifier: Notifier,
    ) -> Result<Job, LinkError> {
        if self.jobs.iter().len() == Memory::MAX_JOBS {
            let most = Memory::MAX_JOBS;
            return Err(LinkError::Failed(format!("a pool has at most {most} jobs at once")));
        }
        let job = self.change(|frames| frames.add_job_with(priority));
        self.journal.note_job(&name);
        self.jobs.add(job, name, notifier, self.vm.tables().frames());
        Ok(job)
    }

    /// Call this while the space still has its pages.
    pub(super) fn before_space_ends(&mut self, space: SpaceId) {
        unpaged::measure(self, self.processes[&space].job, &[space]);
        let (process, frames) = (&self.processes[&space], self.vm.tables().frames());
        let job = &mut self.jobs[process.job];
        self.load.own_time += job.clock.read(process.pid);
        job.last_view = frames.view_of(process.job);
        if job.spaces.len() == 1 {
            self.jobs.note_shares(frames);
        }
    }

    /// It has no space left. It keeps its number, by which its report is found, until it is forgotten.
    pub(super) fn end_job(&mut self, job: Job) {
        if self.jobs[job].is_running() {
            self.jobs.end(job, self.vm.tables().frames());
            self.vm.configure(|frames| frames.end_job(job));
        }
    }

    /// It has ended. Returns a report of it alone.
    pub(super) fn forget_job(&mut self, job: Job) -> Report {
        let report = report::of_one(self, job);
        self.jobs.forget(job);
        self.objects.forget_job(job);
        self.vm.configure(|frames| frames.free_number(job));
        self.load.is_thrashing &= self.jobs.iter().len() > 0;
        report
    }

    /// The job that users know by this number.
    pub fn find_job(&self, id: u64) -> Option<Job> {
        self.jobs.running().into_iter().find(|&job| self.jobs[job].id == id)
    }

    pub fn id_of(&self, job: Job) -> u64 {
        self.jobs[job].id
    }

    /// The job that a space belongs to.
    pub fn owner_of(&self, space: SpaceId) -> Option<Job> {
        self.processes.get(&space).map(|process| process.job)
    }

    /// As they are now.
    pub fn settings(&self) -> Settings {
        Settings { memory: self.vm.tables().frames().config().clone(), ..self.settings.clone() }
    }

    /// Changes the cap, the policy, the allocation, or a job's claim.
    pub fn change<T>(&mut self, change: impl FnOnce(&mut Memory) -> T) -> T {
        let result = self.vm.configure(change);
        self.start_timers();
        result
    }

    /// `choose` is told what the policy and the allocation now need.
    pub fn set_sampling(&mut self, choose: impl FnOnce(Needs) -> Sampling) {
        self.settings.sampling = choose(self.vm.tables().frames().needs());
        self.vm.set_sampling(self.settings.sampling);
    }

    pub fn warm_up_for(&mut self, faults: u64) {
        self.jobs.warm_up_for(faults);
    }

    pub fn warm_since(&self) -> Option<Instant> {
        self.jobs.warm_since.map(|(since, _)| since)
    }

    /// Ends the warm-up.
    pub fn restart_counts(&mut self) {
        self.vm.restart_counts();
        self.journal.restart();
        self.jobs.restart_counts(self.vm.oracle().references());
    }

    /// The faults so far and the frames held; cheap enough for a progress line.
    pub fn progress(&self) -> (u64, u64) {
        let frames = self.vm.tables().frames();
        (frames.counts().faults(), frames.held())
    }

    pub fn report(&self) -> Report {
        report::of_all(self)
    }

    /// Marks the trace as complete.
    pub fn finish_trace(&mut self) -> io::Result<()> {
        self.journal.finish()
    }
}
