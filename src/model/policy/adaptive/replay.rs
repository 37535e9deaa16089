//! Tells whether pages are coming back in the order in which they came before, as in a loop.

use std::cmp::Reverse;
use std::collections::VecDeque;

/// A run is a replay once it has covered one load for this many frames. Shorter runs are records of
/// several pages, or the small merges of a sort, and will not reach the pages that are resident.
const FRAMES_PER_LOAD: usize = 5;

/// A refault *follows* a recent one if its page was loaded just after that one's, last time.
pub(super) struct Replay {
    recent: VecDeque<Refault>,
    /// How many refaults are recent. Several loops can take turns within that.
    window: usize,
    /// How many loads apart is "just after".
    gap: u64,
    shortest_run: u32,
    /// For so many more refaults a short run counts too, as a piece of the long one that broke off.
    trust: usize,
}

#[derive(Clone, Copy)]
struct Refault {
    /// When its page was loaded before, and when the first page of its run was.
    loaded: u64,
    began: u64,
    /// How many it followed in a row.
    run: u32,
}

impl Replay {
    pub fn of_all_pages() -> Self {
        Self { recent: VecDeque::new(), window: 64, gap: 8, shortest_run: 4, trust: 0 }
    }

    /// A sample has only a part of each run.
    pub fn of_a_sample() -> Self {
        Self { recent: VecDeque::new(), window: 8, gap: 2, shortest_run: 1, trust: 0 }
    }

    /// A page that was last loaded at the time `loaded` has faulted again, in so many `frames`.
    pub fn is_continued_by(&mut self, loaded: u64, frames: usize) -> bool {
        let is_followed = |it: &&Refault| (1..=self.gap).contains(&loaded.wrapping_sub(it.loaded));
        let followed =
            self.recent.iter().filter(is_followed).max_by_key(|it| (it.run, Reverse(it.began)));
        let (run, began) = followed.map_or((0, loaded), |it| (it.run.saturating_add(1), it.began));
        if self.recent.len() == self.window {
            self.recent.pop_front();
        }
        self.recent.push_back(Refault { loaded, began, run });
        let is_run = run >= self.shortest_run;
        let is_long = is_run && (loaded - began) as usize >= frames / FRAMES_PER_LOAD;
        self.trust = if is_long { frames } else { self.trust.saturating_sub(1) };
        is_run && self.trust > 0
    }
}
