//! When the referenced bits are cleared. A census some time later shows which pages were used since.
//!
//! An *epoch* lasts as long as the run before it. So the bits are cleared only a few times, and
//! whenever the run ends, one of its last two epochs has covered a quarter of it. The bits of files
//! are also cleared when many of their pages have come in, to see whether those are used again.

use std::io;
use std::time::{Duration, Instant};

use super::budget::{Budget, own_time};
use super::family::Family;

const FIRST_EPOCH: Duration = Duration::from_millis(25);
/// Files have stopped coming in if none of their pages has for this long.
const PAUSE: Duration = Duration::from_millis(10);
const NOTABLE: u64 = 1 << 20;
/// Setting the bits again takes the program up to this many times as long as clearing them took.
const COST_TO_PROGRAM: u32 = 5;

/// The values are those that `clear_refs` takes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Bits {
    All = 1,
    /// Shared memory is among them.
    OfFiles = 3,
}

pub(super) struct Clearings {
    started: Instant,
    /// When all bits were last cleared, and when those of files were.
    pub of_all: Option<Instant>,
    pub of_files: Instant,
    /// The bytes of files that were resident then, and that have come in since.
    files_then: u64,
    files_added: u64,
    last_added: Instant,
    budget: Budget,
}

impl Clearings {
    pub fn new() -> Self {
        let now = Instant::now();
        let budget = Budget::new(0.015, Duration::from_millis(10));
        Self {
            started: now,
            of_all: None,
            of_files: now,
            files_then: 0,
            files_added: 0,
            last_added: now,
            budget,
        }
    }

    /// Call this after each refresh of `family`.
    pub fn update(&mut self, family: &Family) {
        let added = family.living().map(|it| it.now.files.saturating_sub(it.before[0].files)).sum();
        if let added @ 1.. = added {
            (self.files_added, self.last_added) = (self.files_added + added, Instant::now());
        }
    }

    pub fn due(&self) -> Option<Bits> {
        let epoch = self.of_all.map_or(FIRST_EPOCH, |at| 2 * (at - self.started));
        let part = if self.last_added.elapsed() >= PAUSE { 32 } else { 2 };
        let have_files_grown = self.files_added >= NOTABLE.max(self.files_then / part);
        match self.budget.has_any() {
            true if self.started.elapsed() >= epoch => Some(Bits::All),
            true if have_files_grown && self.of_files.elapsed() >= PAUSE => Some(Bits::OfFiles),
            _ => None,
        }
    }

    /// Returns the first error, but goes on to the other processes.
    pub fn clear(&mut self, bits: Bits, family: &Family) -> io::Result<()> {
        let (began, cost) = (Instant::now(), own_time());
        let clear = |task| std::fs::write(format!("/proc/{task}/clear_refs"), [b'0' + bits as u8]);
        let outcomes = Vec::from_iter(family.living().map(|process| clear(process.task)));
        self.budget.spend(COST_TO_PROGRAM * (own_time() - cost));
        self.of_files = began + began.elapsed() / 2;
        self.of_all = if bits == Bits::All { Some(self.of_files) } else { self.of_all };
        (self.files_then, self.files_added) = (family.living().map(|it| it.now.files).sum(), 0);
        outcomes.into_iter().collect()
    }
}
