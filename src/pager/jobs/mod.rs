//! The pager's jobs: they come, warm up and end.

mod control;
mod pool;
mod report;

use std::sync::Arc;
use std::time::Instant;

pub(super) use pool::Pool;
pub(crate) use report::{JobReport, Report};

use super::Core;
use super::measurements::{Measured, Sample};
use crate::memory::{Counts, JobView, Memory};
use crate::page::Job;
use crate::process::link::{LinkError, Notice, SpaceId, ThreadId};

/// Passes a notice to a job's tracer, without waiting for it.
pub(crate) type Notifier = Arc<dyn Fn(Notice) + Send + Sync>;

pub(super) struct JobState {
    /// Jobs are numbered from 1 for users, and no number is used twice.
    id: u64,
    name: String,
    pub notifier: Notifier,
    pub measured: Measured,
    /// The thread that entered the window last, and whether two have ever had one at once.
    pub window_owner: Option<(SpaceId, ThreadId)>,
    pub has_shared_windows: bool,
    started: Instant,
    /// As it was when one of its address spaces last ended.
    last_view: JobView,
    /// Its frames at the last moment when no job had ended.
    frames_together: Option<u64>,
    /// Whether its last address space has ended, perhaps only for an exec.
    has_lost_spaces: bool,
    clock: pool::OwnClock,
    was_running: bool,
    ended: Option<Ended>,
}

/// What the frame table knew of a job that it has forgotten.
#[derive(Clone, Copy)]
struct Ended {
    at: Instant,
    counts: Counts,
    last_sample: Sample,
}

impl Core {
    pub(super) fn add_job(
        &mut self,
        name: String,
        priority: u32,
        notifier: Notifier,
    ) -> Result<Job, LinkError> {
        if self.jobs.len() == Memory::MAX_JOBS {
            return Err(LinkError::Failed(format!(
                "a pool has at most {} jobs at once",
                Memory::MAX_JOBS
            )));
        }
        let job = self.memory.add_job_with(priority);
        self.journal.note_job(&name);
        self.pool.admitted += 1;
        let state = JobState {
            id: self.pool.admitted,
            name,
            notifier,
            measured: Measured::default(),
            window_owner: None,
            has_shared_windows: false,
            started: Instant::now(),
            last_view: self.memory.view_of(job),
            frames_together: None,
            has_lost_spaces: false,
            clock: pool::OwnClock::default(),
            was_running: true,
            ended: None,
        };
        self.jobs.insert(job, state);
        self.start_timers();
        Ok(job)
    }

    /// Its frames go to the others, and its report stays.
    pub(super) fn end_job(&mut self, job: Job) {
        if self.jobs[&job].ended.is_some() {
            return;
        }
        for space in self.spaces.of_job(job) {
            self.remove_space(space);
        }
        self.job(job).last_view.suspensions = self.memory.view_of(job).suspensions;
        self.job(job).ended = Some(Ended {
            at: Instant::now(),
            counts: self.memory.counts_of(job),
            last_sample: self.sample(job),
        });
        self.memory.remove_job(job);
        self.carry_out(None);
        self.retry_waiting();
    }

    /// Call this while the space still has its pages.
    pub(super) fn before_space_ends(&mut self, space: SpaceId) {
        let job = self.spaces[space].job;
        self.measure_unpaged(&[space]);
        self.read_own_clock(job, &[self.spaces[space].process]);
        self.job(job).last_view = self.memory.view_of(job);
        if self.spaces.of_job(job).len() == 1 {
            self.note_frames_together();
            self.job(job).has_lost_spaces = true;
        }
    }

    fn note_frames_together(&mut self) {
        let is_gone = |(&job, state): (&Job, &JobState)| {
            state.ended.is_some() || state.has_lost_spaces && self.spaces.of_job(job).is_empty()
        };
        if !self.jobs.iter().any(is_gone) {
            for (&job, state) in &mut self.jobs {
                state.frames_together = Some(self.memory.view_of(job).frames);
            }
        }
    }

    pub(super) fn running_jobs(&self) -> Vec<Job> {
        self.jobs.iter().filter(|(_, state)| state.ended.is_none()).map(|(&job, _)| job).collect()
    }

    pub fn warm_up_for(&mut self, faults: u64) {
        self.warmup = Some(faults);
        self.end_warmup_if_due();
    }

    pub(super) fn end_warmup_if_due(&mut self) {
        if self.warmup.take_if(|left| *left == 0).is_some() {
            self.restart_counts();
        }
    }

    pub fn warm_since(&self) -> Option<Instant> {
        self.warm_since
    }

    /// Ends the warm-up.
    pub fn restart_counts(&mut self) {
        self.warm_since = Some(Instant::now());
        self.memory.restart_counts();
        self.journal.restart_counts();
        for job in self.running_jobs() {
            self.job(job).measured.restart();
            self.job(job).started = Instant::now();
            for space in self.spaces.of_job(job) {
                self.spaces[space]
                    .areas
                    .within(crate::address::Span::EVERYTHING)
                    .for_each(|area| area.faults = 0);
            }
        }
    }

    /// The faults so far and the frames held; cheap enough for a progress line.
    pub fn progress(&self) -> (u64, u64) {
        (self.memory.counts().faults(), self.memory.held())
    }
}
