//! When the referenced bits are cleared. A census some time later shows which pages were used since.
//!
//! An *epoch* lasts as long as the run before it. So the bits are cleared only a few times, and
//! whenever the run ends, one of its last two epochs has covered a quarter of it. The bits of files
//! are also cleared when many of their pages have come in, to see whether those are used again.

use std::time::{Duration, Instant};

use super::budget::{Budget, own_time};
use super::family::Family;

const FIRST_EPOCH: Duration = Duration::from_millis(25);
/// Files have stopped coming in if none of their pages has for this long.
const PAUSE: Duration = Duration::from_millis(10);
const NOTABLE: u64 = 1 << 20;
/// Setting the bits again takes the program up to this many times as long as clearing them took.
const COST_TO_PROGRAM: u32 = 5;
/// What `clear_refs` takes. Shared memory counts among the files.
const ALL_PAGES: &str = "1";
const PAGES_OF_FILES: &str = "3";

/// Why the bits are cleared.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reason {
    /// This alone clears the bits of private memory too.
    NewEpoch,
    FilesGrow,
    /// The limit would be too low if a loop over those files were missed. So this has a budget of
    /// its own, which pays for the censuses before and after it too.
    FilesHaveGrown,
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
    /// The most bytes of files that were resident at a clearing after growth, and whether there are
    /// now so many more that another is due whatever it costs. That happens only a few times in a run.
    most_tested: u64,
    has_outgrown: bool,
    budget: Budget,
    after_growth: Budget,
    /// When a census must see how much of the files has been used again, and how much was so far.
    follow_up: Option<(Instant, u64)>,
}

impl Clearings {
    pub fn new() -> Self {
        let now = Instant::now();
        Self {
            started: now,
            of_all: None,
            of_files: now,
            files_then: 0,
            files_added: 0,
            last_added: now,
            most_tested: 0,
            has_outgrown: false,
            budget: Budget::new(0.012, Duration::from_millis(10)),
            after_growth: Budget::new(0.008, Duration::from_millis(20)),
            follow_up: None,
        }
    }

    /// Notes the file pages that have come in. Call it after each refresh of `family`.
    pub fn update(&mut self, family: &Family) {
        let added = family.living().map(|it| it.now.files.saturating_sub(it.before[0].files)).sum();
        if let added @ 1.. = added {
            (self.files_added, self.last_added) = (self.files_added + added, Instant::now());
        }
        let (files, private) =
            (resident_files(family), family.living().map(|it| it.now.private()).sum::<u64>());
        self.has_outgrown = files >= self.most_tested * 5 / 4 + (8 * NOTABLE).max(private / 4);
    }

    pub fn due(&self) -> Option<Reason> {
        let epoch = self.of_all.map_or(FIRST_EPOCH, |at| 2 * (at - self.started));
        let have_grown_by = |part| {
            self.files_added >= NOTABLE.max(self.files_then / part)
                && self.of_files.elapsed() >= PAUSE
        };
        let is_affordable = self.has_outgrown || self.after_growth.has_any();
        if self.last_added.elapsed() >= PAUSE && have_grown_by(32) && is_affordable {
            Some(Reason::FilesHaveGrown)
        } else if self.follow_up.is_some() {
            None
        } else if self.started.elapsed() >= epoch && self.budget.has_any() {
            Some(Reason::NewEpoch)
        } else {
            (have_grown_by(2) && self.budget.has_plenty()).then_some(Reason::FilesGrow)
        }
    }

    /// `census` is the time that one takes. A process that cannot be cleared has ended, or is named
    /// as unseen.
    pub fn clear(&mut self, reason: Reason, family: &Family, census: Duration) {
        let (began, cost) = (Instant::now(), own_time());
        let bits = if reason == Reason::NewEpoch { ALL_PAGES } else { PAGES_OF_FILES };
        for process in family.living() {
            _ = std::fs::write(format!("/proc/{}/clear_refs", process.task), bits);
        }
        let cost = COST_TO_PROGRAM * (own_time() - cost);
        self.of_files = began + began.elapsed() / 2;
        (self.files_then, self.files_added) = (resident_files(family), 0);
        self.follow_up = None;
        match reason {
            Reason::NewEpoch => self.of_all = Some(self.of_files),
            Reason::FilesGrow => {}
            Reason::FilesHaveGrown => {
                self.most_tested = self.most_tested.max(self.files_then);
                self.follow_up = Some((Instant::now() + (2 * PAUSE).max(4 * census), 0));
                return self.after_growth.spend(cost + census);
            }
        }
        self.budget.spend(cost);
    }

    pub fn is_follow_up_due(&self) -> bool {
        self.follow_up.is_some_and(|(due, _)| due <= Instant::now())
    }

    /// A census has found so many bytes of files `referenced`. While that grows, another follows
    /// after twice the time.
    pub fn on_census(&mut self, referenced: u64, cost: Duration) {
        let Some((_, before)) = self.follow_up.filter(|_| self.is_follow_up_due()) else { return };
        let is_growing = referenced >= before + NOTABLE.max(before / 32);
        self.after_growth.spend(cost);
        self.follow_up = is_growing.then(|| (Instant::now() + self.of_files.elapsed(), referenced));
    }
}

fn resident_files(family: &Family) -> u64 {
    family.living().map(|process| process.now.files).sum()
}
