//! Load control: which jobs run, which wait, and whose turn it is.

use std::cmp::Reverse;

use super::Claim;
use crate::model::page::Job;

/// The parameter of every allocation that suspends.
pub(super) const TURN: (&str, &str) =
    ("turn", "how long a job stays suspended before it displaces another");

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Standing {
    /// It has not run yet, since its minimum does not fit.
    #[default]
    Waiting,
    Running,
    /// It was stopped and swapped out.
    Suspended,
}

#[derive(Clone, Copy, Debug)]
pub struct QueuedJob {
    pub claim: Claim,
    pub standing: Standing,
    /// Whether it would run if it could. A job that sleeps displaces nobody.
    pub is_eager: bool,
    /// When it got its standing.
    since: u64,
    /// Whether it came in by displacing others, which keeps it from being displaced for a turn.
    has_turn: bool,
}

impl QueuedJob {
    pub fn is_running(&self) -> bool {
        self.standing == Standing::Running
    }
}

/// The jobs, in the order in which they got their standing.
#[derive(Debug, Default)]
pub struct RunQueue {
    jobs: Vec<QueuedJob>,
    now: u64,
}

impl RunQueue {
    pub fn add(&mut self, job: Job, priority: u32) {
        self.jobs.push(QueuedJob {
            claim: Claim { job, priority, size: 0, need: 0 },
            standing: Standing::Waiting,
            is_eager: true,
            since: self.now,
            has_turn: false,
        });
    }

    pub fn remove(&mut self, job: Job) {
        self.jobs.retain(|queued| queued.claim.job != job);
    }

    pub fn jobs(&self) -> &[QueuedJob] {
        &self.jobs
    }

    pub fn jobs_mut(&mut self) -> &mut [QueuedJob] {
        &mut self.jobs
    }

    pub fn set_time(&mut self, now: u64) {
        self.now = self.now.max(now);
    }

    /// Suspends and resumes until the needs of the running jobs fit into `frames`, and nobody
    /// else's would. No need exceeds `frames`, so some job runs.
    pub fn settle(&mut self, frames: usize, turn: Option<u64>) {
        let now = self.now;
        for queued in &mut self.jobs {
            queued.has_turn &= turn.is_some_and(|turn| now - queued.since < turn);
        }
        // The job that came in last is suspended first, since it loses the least.
        self.suspend_until(frames, |at, queued| {
            (queued.has_turn, queued.claim.priority, Reverse(at))
        });
        if let Some(turn) = turn {
            self.give_turn(frames, turn);
        }
        while let Some(at) = self.first_that_fits(frames - self.needed(|_| true)) {
            self.change(at, Standing::Running);
        }
    }

    /// The job that has waited longest, if for a whole turn, displaces those that have run longest.
    fn give_turn(&mut self, frames: usize, turn: u64) {
        let Some(&waiter) = self.jobs.iter().find(|queued| !queued.is_running() && queued.is_eager)
        else {
            return;
        };
        let room = frames - waiter.claim.need;
        if self.now - waiter.since < turn || self.needed(|queued| queued.has_turn) > room {
            return;
        }
        self.suspend_until(room, |at, queued| (queued.has_turn, queued.claim.priority, at));
        let at = self.jobs.iter().position(|queued| queued.claim.job == waiter.claim.job);
        self.change(at.expect("the waiter is queued"), Standing::Running).has_turn = true;
    }

    /// Suspends the running jobs of the lowest `rank` until the rest need at most `frames`.
    fn suspend_until<R: Ord>(&mut self, frames: usize, rank: impl Fn(usize, &QueuedJob) -> R) {
        while self.needed(|_| true) > frames {
            let running = self.jobs.iter().enumerate().filter(|(_, queued)| queued.is_running());
            let (at, _) = running.min_by_key(|(at, queued)| rank(*at, queued)).expect("a job runs");
            self.change(at, Standing::Suspended);
        }
    }

    fn first_that_fits(&self, free: usize) -> Option<usize> {
        self.jobs.iter().position(|queued| !queued.is_running() && queued.claim.need <= free)
    }

    fn needed(&self, counts: impl Fn(&QueuedJob) -> bool) -> usize {
        let running = self.jobs.iter().filter(|queued| queued.is_running() && counts(queued));
        running.map(|queued| queued.claim.need).sum()
    }

    fn change(&mut self, at: usize, standing: Standing) -> &mut QueuedJob {
        let queued = self.jobs.remove(at);
        self.jobs.push(QueuedJob { standing, since: self.now, has_turn: false, ..queued });
        self.jobs.last_mut().expect("it was just pushed")
    }
}
