//! What a daemon does to its pager: changes the rules, and forgets jobs that have ended.

use super::Report;
use super::pool::is_thrashing;
use crate::address::Span;
use crate::allocation;
use crate::page::Job;
use crate::pager::measurements::Measured;
use crate::pager::{Core, Figures, Settings};
use crate::policy::{self, Needs};
use crate::sampler::Sampling;

impl Core {
    /// As they are now.
    pub fn settings(&self) -> Settings {
        Settings { memory: self.memory.config().clone(), ..self.settings.clone() }
    }

    pub fn set_frames(&mut self, frames: usize) {
        self.memory.set_frames(frames);
        self.after_change();
    }

    pub fn set_policy(&mut self, policy: policy::Spec) {
        self.memory.set_policy(policy);
        self.after_change();
    }

    pub fn set_allocation(&mut self, allocation: allocation::Spec) {
        self.memory.set_allocation(allocation);
        self.after_change();
    }

    pub fn set_priority(&mut self, job: Job, priority: u32) {
        self.memory.set_priority(job, priority);
        self.after_change();
    }

    /// `choose` is told what the policy and the allocation now need.
    pub fn set_sampling(&mut self, choose: impl FnOnce(Needs) -> Sampling) {
        let sampling = choose(self.memory.needs());
        if std::mem::replace(&mut self.settings.sampling, sampling).window == sampling.window {
            return;
        }
        // The windows start empty, so every page lies outside them.
        for space in Vec::from_iter(self.spaces.iter().map(|(space, _)| space)) {
            let space = &mut self.spaces[space];
            space.threads.values_mut().for_each(|thread| thread.window.close().for_each(drop));
            if sampling.window.is_some() {
                self.to_hide.extend(space.pages_in(Span::EVERYTHING));
            }
        }
    }

    fn after_change(&mut self) {
        self.carry_out(None);
        self.retry_waiting();
        self.start_timers();
    }

    /// The job that users know by this number.
    pub fn find_job(&self, id: u64) -> Option<Job> {
        self.running_jobs().into_iter().find(|job| self.jobs[job].id == id)
    }

    pub fn id_of(&self, job: Job) -> u64 {
        self.jobs[&job].id
    }

    /// Ends the job and forgets it, but for its part in the totals. Returns a report of it alone.
    pub fn retire_job(&mut self, job: Job) -> Report {
        self.end_job(job);
        let own = self.report_job(job);
        let inexact_because = self.inexact_because(&own.counts, &own.figures);
        let state = self.jobs.remove(&job).expect("the job is known");
        let figures = Measured::total([&self.pool.departed, &state.measured].into_iter());
        self.pool.departed.figures = Figures { unpaged_bytes: 0, ..figures };
        self.pool.is_thrashing &= !self.jobs.is_empty();
        let cap = self.memory.config().frames as u64;
        Report {
            counts: own.counts,
            overdraft: self.memory.overdraft().min(own.counts.peak_resident.saturating_sub(cap)),
            held: 0,
            figures: own.figures,
            references_seen: own.counts.faults() + own.counts.soft_faults,
            optimal_faults: None,
            inexact_because,
            has_thrashed: is_thrashing(&own.counts, state.clock.total()),
            is_thrashing: false,
            jobs: vec![own],
        }
    }
}
