//! The working-set model: a job holds the pages that it used in its last Δ, or does not run.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::load_control::TURN;
use super::{Allocation, Budget, Claim, Clock, Definition, PerJob, Requests, Use, Watches};
use crate::model::page::{Job, Page};

pub(super) const WORKING_SET: Definition = Definition {
    name: "working-set",
    gives: "its working set, and is suspended while that does not fit",
    parameters: &[("delta", "the window, in the job's own time"), TURN],
    build: |setup| {
        Ok(Box::new(WorkingSets {
            clock: setup.clock,
            delta: setup.span("delta")?,
            turn: setup.span("turn")?,
            sets: PerJob::default(),
        }))
    },
};

struct WorkingSets {
    clock: Clock,
    delta: Option<u64>,
    turn: Option<u64>,
    sets: PerJob<WorkingSet>,
}

/// A page, and when it was used. It is out of date once the page has been used again.
type Sighting = (Page, u64);

#[derive(Default)]
struct WorkingSet {
    now: u64,
    last_use: FxHashMap<Page, u64>,
    /// Oldest first.
    sightings: VecDeque<Sighting>,
    /// In a live run, the sightings whose page is being watched, and since when.
    watched: VecDeque<(Sighting, u64)>,
}

impl WorkingSet {
    /// Returns whether the page is new to the set.
    fn insert(&mut self, page: Page) -> bool {
        let before = self.last_use.insert(page, self.now);
        if before != Some(self.now) {
            self.sightings.push_back((page, self.now));
        }
        before.is_none()
    }

    fn is_latest(&self, (page, time): Sighting) -> bool {
        self.last_use.get(&page) == Some(&time)
    }

    fn expire(&mut self, sighting: Sighting, requests: &mut Requests) {
        if self.is_latest(sighting) {
            self.last_use.remove(&sighting.0);
            requests.expel.push(sighting.0);
        }
    }

    /// Every reference is seen, so a page leaves exactly Δ references after its last.
    fn slide(&mut self, delta: u64, requests: &mut Requests) {
        while let Some(&oldest) = self.sightings.front()
            && self.now - oldest.1 > delta
        {
            self.sightings.pop_front();
            self.expire(oldest, requests);
        }
    }

    /// Seeing a reference costs a soft fault. So a page is left alone for half the window, then
    /// has its bit cleared, and leaves if the other half passes without a reference.
    fn sample(&mut self, delta: u64, requests: &mut Requests) {
        while let Some(&(oldest, since)) = self.watched.front()
            && self.now - since > delta / 2
        {
            self.watched.pop_front();
            self.expire(oldest, requests);
        }
        while let Some(&oldest) = self.sightings.front()
            && self.now - oldest.1 > delta / 2
        {
            self.sightings.pop_front();
            if self.is_latest(oldest) {
                self.watched.push_back((oldest, self.now));
                requests.watch.push(oldest.0);
            }
        }
    }
}

impl Allocation for WorkingSets {
    fn watches(&self) -> Watches {
        Watches::References
    }

    fn divide(&mut self, _: Budget, claims: &[Claim]) -> Vec<usize> {
        claims.iter().map(|claim| claim.need).collect()
    }

    fn demand(&self, job: Job, wired: usize) -> Option<usize> {
        Some(self.sets.get(job).map_or(0, |set| set.last_use.len()) + wired)
    }

    fn turn(&self, frames: usize) -> Option<u64> {
        Some(self.turn.unwrap_or_else(|| self.clock.default_turn(frames)))
    }

    fn observe(&mut self, job: Job, page: Page, _: Use) -> bool {
        self.sets.entry(job).insert(page)
    }

    fn pass_time(&mut self, job: Job, now: u64, frames: usize, requests: &mut Requests) -> bool {
        let delta = self.delta.unwrap_or_else(|| self.clock.default_window(frames));
        let set = self.sets.entry(job);
        set.now = now;
        match self.clock {
            Clock::References { .. } => set.slide(delta, requests),
            Clock::Microseconds => set.sample(delta, requests),
        }
        !requests.expel.is_empty()
    }

    fn forget_page(&mut self, job: Job, page: Page) {
        self.sets.entry(job).last_use.remove(&page);
    }

    fn forget_job(&mut self, job: Job) {
        self.sets.forget(job);
    }
}
