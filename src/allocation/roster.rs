//! Load control: which jobs run, which wait, and whose turn it is.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::Claim;
use crate::page::Job;

/// The parameter of every allocation that suspends.
pub(super) const TURN: (&str, &str) =
    ("turn", "how long a job stays suspended before it displaces another");

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Standing {
    /// It has not run yet, since its minimum does not fit.
    #[default]
    Waiting,
    Running,
    /// It was stopped and swapped out.
    Suspended,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Seat {
    pub claim: Claim,
    pub standing: Standing,
    /// Whether it would run if it could. A job that sleeps displaces nobody.
    pub is_eager: bool,
    /// When it got its standing.
    since: u64,
    /// Whether it came in by displacing others, which keeps it from being displaced for a turn.
    has_turn: bool,
}

impl Seat {
    pub fn is_running(&self) -> bool {
        self.standing == Standing::Running
    }
}

/// The jobs, in the order in which they got their standing.
#[derive(Debug, Default)]
pub(crate) struct Roster {
    seats: Vec<Seat>,
    now: u64,
}

impl Roster {
    pub fn add(&mut self, job: Job, priority: u32) {
        self.seats.push(Seat {
            claim: Claim { job, priority, size: 0, need: 0 },
            standing: Standing::Waiting,
            is_eager: true,
            since: self.now,
            has_turn: false,
        });
    }

    pub fn remove(&mut self, job: Job) {
        self.seats.retain(|seat| seat.claim.job != job);
    }

    pub fn seats(&self) -> &[Seat] {
        &self.seats
    }

    pub fn seats_mut(&mut self) -> &mut [Seat] {
        &mut self.seats
    }

    pub fn set_time(&mut self, now: u64) {
        self.now = self.now.max(now);
    }

    /// Suspends and resumes until the needs of the running jobs fit into `frames`, and nobody
    /// else's would. No need exceeds `frames`, so some job runs.
    pub fn settle(&mut self, frames: usize, turn: Option<u64>) {
        let now = self.now;
        for seat in &mut self.seats {
            seat.has_turn &= turn.is_some_and(|turn| now - seat.since < turn);
        }
        // The job that came in last has lost least.
        self.suspend_until(frames, |at, seat| (seat.has_turn, seat.claim.priority, Reverse(at)));
        if let Some(turn) = turn {
            self.give_turn(frames, turn);
        }
        while let Some(at) = self.first_that_fits(frames - self.needed(|_| true)) {
            self.change(at, Standing::Running);
        }
    }

    /// The job that has waited longest, if for a whole turn, displaces those that have run longest.
    fn give_turn(&mut self, frames: usize, turn: u64) {
        let Some(&waiter) = self.seats.iter().find(|seat| !seat.is_running() && seat.is_eager)
        else {
            return;
        };
        let room = frames - waiter.claim.need;
        if self.now - waiter.since < turn || self.needed(|seat| seat.has_turn) > room {
            return;
        }
        self.suspend_until(room, |at, seat| (seat.has_turn, seat.claim.priority, at));
        let at = self.seats.iter().position(|seat| seat.claim.job == waiter.claim.job);
        self.change(at.expect("the waiter has a seat"), Standing::Running).has_turn = true;
    }

    /// Suspends the running jobs of the lowest `rank` until the rest need at most `frames`.
    fn suspend_until<R: Ord>(&mut self, frames: usize, rank: impl Fn(usize, &Seat) -> R) {
        while self.needed(|_| true) > frames {
            let running = self.seats.iter().enumerate().filter(|(_, seat)| seat.is_running());
            let (at, _) = running.min_by_key(|(at, seat)| rank(*at, seat)).expect("a job runs");
            self.change(at, Standing::Suspended);
        }
    }

    fn first_that_fits(&self, free: usize) -> Option<usize> {
        self.seats.iter().position(|seat| !seat.is_running() && seat.claim.need <= free)
    }

    fn needed(&self, counts: impl Fn(&Seat) -> bool) -> usize {
        let running = self.seats.iter().filter(|seat| seat.is_running() && counts(seat));
        running.map(|seat| seat.claim.need).sum()
    }

    fn change(&mut self, at: usize, standing: Standing) -> &mut Seat {
        let seat = self.seats.remove(at);
        self.seats.push(Seat { standing, since: self.now, has_turn: false, ..seat });
        self.seats.last_mut().expect("it was just pushed")
    }
}
