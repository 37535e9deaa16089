//! Tells whether pages are coming back in the order in which they came before, as in a loop.

use std::collections::VecDeque;

/// A refault *follows* a recent one if its page was loaded just after that one's, last time.
pub(super) struct Replay {
    /// Of each recent refault, when its page was loaded before, and how many it followed in a row.
    recent: VecDeque<(u64, u32)>,
    /// How many refaults are recent. Several loops can take turns within that.
    window: usize,
    /// How many loads apart is "just after".
    gap: u64,
    shortest_run: u32,
}

impl Replay {
    pub fn of_all_pages() -> Self {
        Self { recent: VecDeque::new(), window: 64, gap: 8, shortest_run: 4 }
    }

    /// A sample has only a part of each run.
    pub fn of_a_sample() -> Self {
        Self { recent: VecDeque::new(), window: 8, gap: 2, shortest_run: 1 }
    }

    /// A page that was last loaded at the time `loaded` has faulted again.
    pub fn is_continued_by(&mut self, loaded: u64) -> bool {
        let is_followed = |earlier: u64| (1..=self.gap).contains(&loaded.wrapping_sub(earlier));
        let followed = self.recent.iter().filter(|&&(earlier, _)| is_followed(earlier));
        let run = followed.map(|&(_, run)| run.saturating_add(1)).max().unwrap_or(0);
        if self.recent.len() == self.window {
            self.recent.pop_front();
        }
        self.recent.push_back((loaded, run));
        run >= self.shortest_run
    }
}
