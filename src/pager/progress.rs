//! Every thread gets on, at any cap and under any policy.
//!
//! One instruction can need several pages at once, and a policy or a window may take out each to
//! bring in the other, for ever. When a thread keeps faulting on the same addresses, the tracer
//! says where it is. If it has not moved between two faults, its pages are wired until it has.

use std::time::{Duration, Instant};

use super::{Core, Fault};
use crate::address::Address;
use crate::page::Page;
use crate::process::link::{Notice, SpaceId, ThreadId, UNKNOWN_POSITION};
use crate::trace::Event;

/// An instruction needs at most six pages: two each for its code, its source and its destination.
const MOST_PAGES: usize = 8;
const LEAST_PATIENCE: u32 = 2;
const MOST_PATIENCE: u32 = 256;
/// A thread that the kernel keeps from stopping has no position to tell.
pub(super) const LOCATE_PATIENCE: Duration = Duration::from_secs(1);
/// A thread loses its grants and its window once others have made this many faults without it.
const STALE_AFTER: u64 = 256;

#[derive(Default)]
pub(super) struct Progress {
    /// The last addresses that it faulted on, as a ring.
    pub recent: [Address; MOST_PAGES],
    next: usize,
    /// Faults in a row on one of those.
    repeats: u32,
    /// The same, but not begun again when the thread has moved.
    pub streak: u32,
    /// How many repeats are let pass. It doubles while the thread turns out to be moving.
    patience: u32,
    position: Option<u64>,
    is_stuck: bool,
    pub last_page: Option<Address>,
}

impl Progress {
    /// Whether the thread must be located before this fault is served.
    fn suspects(&mut self, address: Address) -> bool {
        if self.recent.contains(&address) {
            self.repeats += 1;
            self.streak = self.streak.saturating_add(1);
        } else {
            self.streak = 0;
            self.recent[self.next] = address;
            (self.next, self.repeats, self.patience) =
                ((self.next + 1) % MOST_PAGES, 0, LEAST_PATIENCE);
        }
        self.position.is_some() || self.repeats >= self.patience
    }

    fn is_at(&mut self, position: u64) {
        match self.position.replace(position) {
            None => {}
            Some(before) if before == position => self.is_stuck = true,
            Some(_) => {
                let patience = if self.is_stuck {
                    LEAST_PATIENCE
                } else {
                    MOST_PATIENCE.min(2 * self.patience)
                };
                (self.position, self.is_stuck, self.repeats, self.patience) =
                    (None, false, 0, patience);
            }
        }
    }
}

impl Core {
    /// Returns false if the fault waits to hear where its thread is.
    pub(super) fn check_progress(&mut self, fault: &mut Fault) -> bool {
        if std::mem::replace(&mut fault.is_checked, true) {
            return true;
        }
        let thread = self.thread(fault.space, fault.thread);
        if thread.locating.take().is_some() {
            // It faults again instead of stopping, so this is the kernel's own fault.
            self.note_position(fault.space, fault.thread, UNKNOWN_POSITION);
            return true;
        }
        if !thread.progress.suspects(fault.address) {
            return true;
        }
        if self.backing.has_homes() {
            self.note_position(fault.space, fault.thread, self.own_position(fault));
            return true;
        }
        self.thread(fault.space, fault.thread).locating = Some(*fault);
        self.timers.retry_by(Instant::now() + LOCATE_PATIENCE);
        (self.jobs[&self.spaces[fault.space].job].notifier)(Notice::Locate {
            space: fault.space,
            thread: fault.thread,
        });
        false
    }

    pub(super) fn on_located(&mut self, space: SpaceId, thread: ThreadId, position: u64) {
        if let Some(fault) =
            self.spaces[space].threads.get_mut(&thread).and_then(|thread| thread.locating.take())
        {
            self.note_position(space, thread, position);
            self.serve(fault);
        }
    }

    fn note_position(&mut self, space: SpaceId, thread: ThreadId, position: u64) {
        let thread = self.thread(space, thread);
        thread.progress.is_at(position);
        if !thread.progress.is_stuck {
            let grants = std::mem::take(&mut thread.grants);
            self.unwire_all(grants);
        }
    }

    /// Call this before the fault's orders are carried out.
    pub(super) fn grant_if_stuck(&mut self, fault: &Fault, page: Page) {
        let address = self.pages[page].address;
        let progress = &mut self.thread(fault.space, fault.thread).progress;
        let before = progress.last_page.replace(address);
        if !progress.is_stuck {
            return;
        }
        // The same instruction faulted on the page before this one. If that is still there, it stays.
        let before = before.and_then(|address| self.spaces[fault.space].pages.get(address));
        let before = before.filter(|&page| {
            self.pages[page].place.is_mapped() && self.memory.frame_of(page).is_some()
        });
        for page in before.into_iter().chain([page]) {
            let grants = &mut self.thread(fault.space, fault.thread).grants;
            if !grants.contains(&page) {
                grants.push(page);
                self.add_wire(page, Event::Grant(page));
            }
        }
        // One long system call looks stuck all the way through its buffer.
        let grants = &mut self.thread(fault.space, fault.thread).grants;
        for oldest in grants.drain(..grants.len().saturating_sub(MOST_PAGES)).collect::<Vec<_>>() {
            self.remove_wire(oldest);
        }
        self.job(self.spaces[fault.space].job).measured.figures.forced_grants += 1;
    }

    /// Takes back what sleeping threads hold, and tries the pages again that could not go.
    pub(super) fn sweep_now_and_then(&mut self) {
        let period = STALE_AFTER.max(self.thread_count.next_power_of_two() as u64);
        if self.thread_count > 1 && self.served.is_multiple_of(period) {
            let threads = self.spaces.iter().flat_map(|(space, state)| {
                state.threads.iter().map(move |(&id, thread)| (space, id, thread))
            });
            let job_served = |space: SpaceId| self.jobs[&self.spaces[space].job].window_owner;
            // The thread of a job that faulted last keeps its window, whatever other jobs do.
            let stale =
                threads.filter(|(.., thread)| self.served - thread.last_served >= STALE_AFTER);
            let stale: Vec<_> = stale
                .map(|(space, id, _)| (space, id, job_served(space) != Some((space, id))))
                .collect();
            for (space, id, loses_window) in stale {
                let thread = self.spaces[space].threads.get_mut(&id).expect("the thread is known");
                if loses_window {
                    self.to_hide.extend(thread.window.close());
                }
                let grants = std::mem::take(&mut thread.grants);
                grants.into_iter().for_each(|page| self.remove_wire(page));
            }
        }
    }

    /// Goes on with the faults whose thread has not been located in time.
    pub(super) fn give_up_locating(&mut self, now: Instant) {
        let threads = self.spaces.iter().flat_map(|(_, space)| space.threads.values());
        for fault in threads.filter_map(|thread| thread.locating).collect::<Vec<_>>() {
            match fault.received + LOCATE_PATIENCE {
                deadline if deadline <= now => {
                    self.on_located(fault.space, fault.thread, UNKNOWN_POSITION)
                }
                deadline => self.timers.retry_by(deadline),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Alternates between two addresses, and returns how often the thread was located.
    fn alternate(progress: &mut Progress, faults: u64, position: impl Fn(u64) -> u64) -> usize {
        (0..faults)
            .filter(|&turn| {
                progress.suspects(Address(0x1000 << (turn % 2)))
                    && (progress.is_at(position(turn)), true).1
            })
            .count()
    }

    #[test]
    fn an_instruction_that_needs_two_pages_is_stuck_at_its_fifth_fault() {
        for (faults, is_stuck) in [(4, false), (5, true)] {
            let mut progress = Progress::default();
            alternate(&mut progress, faults, |_| 7);
            assert_eq!(progress.is_stuck, is_stuck);
        }
    }

    #[test]
    fn a_loop_over_two_pages_is_never_stuck_and_seldom_located() {
        let mut progress = Progress::default();
        assert!(alternate(&mut progress, 10_000, |turn| turn) < 100);
        assert!(!progress.is_stuck);
    }
}
