//! The pager's periodic work: ticks, reviews of the jobs, and samples for the timeline.

use std::time::{Duration, Instant};

use rustc_hash::FxHashSet;

use super::timers::is_due;
use super::{Programs, unpaged};
use crate::linux::workers;
use crate::model::page::Job;

/// Samples come this often at first, and more seldom as the run grows long.
const FIRST_SAMPLE_PERIOD: Duration = Duration::from_millis(5);
const LAST_SAMPLE_PERIOD: Duration = Duration::from_millis(250);
const LONGEST_SAMPLE_PAUSE: Duration = Duration::from_secs(2);
/// The shortest period of reviews, used while an allocation measures the jobs, and the longest.
const BUSY_PERIOD: Duration = Duration::from_millis(5);
const QUIET_PERIOD: Duration = Duration::from_millis(200);
/// With many processes a sample or a review is slow, so the pause after one is this many times its
/// duration.
const REST: u32 = 20;
const REST_WHILE_MEASURING: u32 = 2;
/// The pause after a pass of the sampler `written`, for each page that it has protected. It is
/// several times what the resulting fault takes, so the program makes progress between passes.
const REST_PER_PROTECTED: Duration = Duration::from_micros(50);

impl Programs {
    /// Starts the timers that are needed. Call it when a job has come, or the rules have changed.
    pub(super) fn start_timers(&mut self) {
        let (now, config) = (workers::now(), self.machine.tables().frames().config());
        self.timers.sample.get_or_insert(now);
        self.timers.review = Some(now);
        if config.policy.build(&config.setup).wants_ticks() || self.settings.sampling.is_timed() {
            self.timers.tick.get_or_insert(now + self.settings.interval);
        }
    }

    pub(super) fn run_due_timers(&mut self, now: Instant) {
        let jobs = self.jobs.running();
        if is_due(&mut self.timers.tick, now) && !jobs.is_empty() {
            let rest = match &mut self.sampler {
                Some(sampler) => sampler.pass(&mut self.machine, &self.processes, &mut self.jobs),
                None => REST_PER_PROTECTED * self.machine.protect_written() as u32,
            };
            for &job in jobs.iter().filter(|_| self.settings.sampling.is_timed()) {
                self.jobs[job].stats.figures.sampler_passes += 1;
            }
            self.machine.tick();
            // Counted from the end, so that a slow tick leaves the program time to run.
            self.timers.tick = Some(workers::now() + self.settings.interval.max(rest));
        }
        if is_due(&mut self.timers.review, now) && !jobs.is_empty() {
            let began = workers::now();
            self.review(&jobs, now);
            let rest = if self.machine.tables().frames().needs_time() {
                REST_WHILE_MEASURING
            } else {
                REST
            };
            self.timers.review =
                Some(workers::now() + self.timers.pause.max(rest * (workers::now() - began)));
        }
        if is_due(&mut self.timers.sample, now) && !jobs.is_empty() {
            let began = workers::now();
            self.take_samples(&jobs);
            let period =
                ((now - self.jobs.origin) / 64).clamp(FIRST_SAMPLE_PERIOD, LAST_SAMPLE_PERIOD);
            let pause = LONGEST_SAMPLE_PAUSE.min(REST * (workers::now() - began));
            self.timers.sample = Some(workers::now() + period.max(pause));
        }
    }

    /// Tells the frame table how long each job has run, and carries out the orders that follow.
    fn review(&mut self, jobs: &[Job], now: Instant) {
        let eager =
            FxHashSet::from_iter(self.machine.waiting().map(|it| self.processes[&it.space].job));
        let passed: Duration = jobs.iter().map(|&job| self.jobs[job].clock.read_all()).sum();
        self.pressure.own_time += passed;
        self.machine.configure(|frames| {
            for &job in jobs {
                frames.pass_time(job, self.jobs[job].clock.total.as_micros() as u64);
                frames.set_eager(job, eager.contains(&job));
            }
            frames.review((now - self.jobs.origin).as_micros() as u64);
        });
        let frames = self.machine.tables().frames();
        for &job in jobs {
            let (id, is_stopped) = (self.jobs[job].id, !frames.is_running(job));
            match (std::mem::replace(&mut self.jobs[job].was_stopped, is_stopped), is_stopped) {
                (true, false) => tracing::info!("job {id} runs"),
                (false, true) => tracing::info!("job {id} is stopped until its frames fit"),
                _ => {}
            }
        }
        self.pressure.judge(now, frames.counts());
        let is_busy = frames.needs_time() && !passed.is_zero();
        let pause = if is_busy { Duration::ZERO } else { 2 * self.timers.pause };
        self.timers.pause = pause.clamp(BUSY_PERIOD, QUIET_PERIOD);
    }

    fn take_samples(&mut self, jobs: &[Job]) {
        let frames = self.machine.tables().frames();
        let mut seconds = None;
        for &job in jobs {
            let mut sample = self.jobs.sample(job, frames);
            sample.seconds = *seconds.get_or_insert(sample.seconds);
            self.jobs[job].stats.add_sample(self.timers.rounds, sample);
        }
        self.timers.rounds += 1;
        self.jobs.note_shares(frames);
        for &job in jobs {
            let spaces = Vec::from_iter(self.jobs[job].spaces.iter().copied());
            unpaged::measure(self, job, &spaces);
        }
        self.own = self.own.measured(self.machine.tables());
        self.recorder.flush();
    }
}
