//! What the pager does when time has passed. With no job there is no timer.

use std::time::{Duration, Instant};

use super::Core;
use crate::trace::Event;

/// Samples come this often at first, and more seldom as the run grows long.
const FIRST_SAMPLE_PERIOD: Duration = Duration::from_millis(5);
const LAST_SAMPLE_PERIOD: Duration = Duration::from_millis(250);
const LONGEST_SAMPLE_PAUSE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Timers {
    sample: Option<Instant>,
    tick: Option<Instant>,
    retry: Option<Instant>,
    review: Option<Instant>,
}

impl Timers {
    /// The faults that wait are looked at again by then.
    pub fn retry_by(&mut self, deadline: Instant) {
        self.retry = Some(self.retry.map_or(deadline, |sooner| sooner.min(deadline)));
    }

    pub fn next(&self) -> Option<Instant> {
        [self.sample, self.tick, self.retry, self.review].into_iter().flatten().min()
    }
}

fn is_due(timer: &mut Option<Instant>, now: Instant) -> bool {
    timer.take_if(|deadline| *deadline <= now).is_some()
}

impl Core {
    /// Call this when a job has come, or the policy has changed.
    pub(super) fn start_timers(&mut self) {
        let (now, config) = (Instant::now(), self.memory.config());
        self.timers.sample.get_or_insert(now);
        self.timers.review = Some(now);
        if config.policy.build(&config.setup).wants_ticks() || self.settings.sampling.is_timed() {
            self.timers.tick.get_or_insert(now + self.settings.interval);
        }
    }

    pub(super) fn run_timers(&mut self, now: Instant) {
        if is_due(&mut self.timers.retry, now) {
            self.give_up_locating(now);
            self.retry_waiting();
        }
        if is_due(&mut self.timers.tick, now) && !self.running_jobs().is_empty() {
            let rest = self.sample_references();
            self.memory.tick();
            self.journal.note(Event::Tick);
            self.carry_out(None);
            // Counted from the end, so that a slow tick leaves the program time to run.
            self.timers.tick = Some(Instant::now() + self.settings.interval.max(rest));
        }
        if is_due(&mut self.timers.review, now) && !self.running_jobs().is_empty() {
            let period = self.review_jobs(now);
            // However many jobs there are, most of the pager's time stays with their faults.
            self.timers.review = Some(Instant::now() + period.max(2 * now.elapsed()));
        }
        if is_due(&mut self.timers.sample, now) && !self.running_jobs().is_empty() {
            self.take_samples();
            self.journal.flush();
            let period = ((now - self.started) / 64).clamp(FIRST_SAMPLE_PERIOD, LAST_SAMPLE_PERIOD);
            // With many processes a sample is slow, and must not take over.
            let pause = LONGEST_SAMPLE_PAUSE.min(20 * now.elapsed());
            self.timers.sample = Some(Instant::now() + period.max(pause));
        }
    }
}
