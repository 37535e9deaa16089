//! Runs a random test once for each seed, and names the seed that fails.

use std::ops::Range;
use std::panic::{catch_unwind, resume_unwind};

/// The variable by which a user chooses the seeds, as `FIRST..END`.
pub struct Seeds(pub &'static str);

impl Seeds {
    /// Returns the results, unless the user has chosen other seeds than the `usual` ones.
    pub fn play<T>(&self, usual: Range<u64>, play: fn(u64) -> T) -> Option<Vec<T>> {
        let play = |seed| {
            catch_unwind(|| play(seed)).unwrap_or_else(|panic| {
                eprintln!("to repeat it: {}={seed}..{}", self.0, seed + 1);
                resume_unwind(panic)
            })
        };
        let Ok(chosen) = std::env::var(self.0) else { return Some(usual.map(play).collect()) };
        let (first, end) = chosen.split_once("..").expect("the seeds are FIRST..END");
        (first.parse().unwrap()..end.parse().unwrap()).map(play).for_each(drop);
        None
    }
}
