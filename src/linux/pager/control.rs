//! What a command or a daemon does to its pager: jobs come and go, rules change, counts are read.

use std::io;
use std::time::Instant;

use super::{Notifier, Programs, Report, Settings, report, unpaged};
use crate::machine::sampling::Sampling;
use crate::machine::space::{JobError, SpaceId};
use crate::model::frames::{Config, FrameTable};
use crate::model::page::Job;
use crate::model::sample::Watch;

impl Programs {
    pub(super) fn add_job(
        &mut self,
        name: String,
        priority: u32,
        notifier: Notifier,
    ) -> Result<Job, JobError> {
        if self.jobs.iter().len() == FrameTable::MAX_JOBS {
            let most = FrameTable::MAX_JOBS;
            return Err(JobError::Failed(format!("a pool has at most {most} jobs at once")));
        }
        let job = self.change(|frames| frames.add_job_with(priority));
        self.recorder.note_job(&name);
        self.jobs.add(job, name, notifier, self.machine.tables().frames());
        Ok(job)
    }

    /// Takes the last measurements of a space. Call it while the space still has its pages.
    pub(super) fn before_space_ends(&mut self, space: SpaceId) {
        unpaged::measure(self, self.processes[&space].job, &[space]);
        let (process, frames) = (&self.processes[&space], self.machine.tables().frames());
        let job = &mut self.jobs[process.job];
        self.pressure.own_time += job.clock.read(process.pid);
        job.last_view = frames.view_of(process.job);
        if job.spaces.len() == 1 {
            self.jobs.note_shares(frames);
        }
    }

    /// Ends a job that has no space left. Its number stays taken until [`Self::forget_job`].
    pub(super) fn end_job(&mut self, job: Job) {
        if self.jobs[job].is_running() {
            self.jobs.end(job, self.machine.tables().frames());
            self.machine.configure(|frames| frames.end_job(job));
        }
    }

    /// Forgets a job that has ended, and returns its own report.
    pub(super) fn forget_job(&mut self, job: Job) -> Report {
        let report = report::of_one(self, job);
        self.jobs.forget(job);
        self.objects.forget_job(job);
        self.machine.configure(|frames| frames.free_number(job));
        self.pressure.is_thrashing &= self.jobs.iter().len() > 0;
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

    /// The settings, with the changes made since the start.
    pub fn settings(&self) -> Settings {
        Settings {
            memory: self.machine.tables().frames().config().clone(),
            ..self.settings.clone()
        }
    }

    /// Changes the cap, the policy, the allocation, or a job's claim.
    pub fn change<T>(&mut self, change: impl FnOnce(&mut FrameTable) -> T) -> T {
        let result = self.machine.configure(change);
        self.start_timers();
        result
    }

    /// `choose` is told the policy and the allocation as they are now.
    pub fn set_sampling(&mut self, choose: impl FnOnce(&Config) -> Sampling) {
        self.settings.sampling = choose(self.machine.tables().frames().config());
        self.machine.set_sampling(self.settings.sampling, self.settings.shortcuts());
    }

    pub fn warm_up_for(&mut self, faults: u64) {
        self.jobs.warm_up_for(faults);
    }

    pub fn warm_since(&self) -> Option<Instant> {
        self.jobs.warm_since.map(|(since, _)| since)
    }

    /// Ends the warm-up.
    pub fn restart_counts(&mut self) {
        self.machine.restart_counts();
        self.recorder.restart();
        self.watch.iter_mut().for_each(Watch::restart_counts);
        self.jobs.restart_counts(self.machine.oracle().references());
    }

    /// The faults so far and the frames held; cheap enough for a progress line.
    pub fn progress(&self) -> (u64, u64) {
        let frames = self.machine.tables().frames();
        (frames.counts().faults(), frames.held())
    }

    pub fn report(&self) -> Report {
        report::of_all(self)
    }

    /// Marks the trace as complete.
    pub fn finish_trace(&mut self) -> io::Result<()> {
        self.recorder.finish()
    }
}
