//! Guarantees that every thread makes progress, at any cap and under any policy.
//!
//! One instruction can need several pages at once, and a policy or a window may take out each to
//! bring in the other, for ever. When a thread keeps faulting on the same addresses, the tracer
//! says where it is. If it has not moved between two faults, its pages are pinned until it has.

use crate::machine::address::Address;

/// An instruction needs at most six pages: two each for its code, its source and its destination.
pub(crate) const MOST_PAGES: usize = 8;
const LEAST_PATIENCE: u32 = 2;
const MOST_PATIENCE: u32 = 256;

#[derive(Default)]
pub(crate) struct Progress {
    /// The last addresses that it faulted on, as a ring.
    pub recent: [Address; MOST_PAGES],
    next: usize,
    /// Faults in a row on one of those.
    repeats: u32,
    /// The same count, but not reset when the thread turns out to have moved.
    pub streak: u32,
    /// How many repeats are let pass. It doubles while the thread turns out to be moving.
    patience: u32,
    position: Option<u64>,
    pub is_stuck: bool,
    pub last_page: Option<Address>,
}

impl Progress {
    /// Whether the thread must be located before this fault is served.
    pub fn suspects(&mut self, address: Address) -> bool {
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

    pub fn is_at(&mut self, position: u64) {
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
