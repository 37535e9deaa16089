//! Follows a command's resident memory, to learn its peak.
//!
//! Memory shrinks only when it is unmapped, and the tracer reports that before it happens. So
//! measuring at those moments finds the peak, however short it is.

use std::time::{Duration, Instant};

use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use super::census::{Census, Peak, Total};
use crate::linux::sys::procfs;
use crate::machine::address::Span;
use crate::machine::space::SpaceId;
use crate::result::curves::Kinds;

/// Unmapping less than this is not worth a look.
const SMALL: u64 = 256 << 10;
/// A mapping or a process of this size is looked at even if little has changed.
const LARGE: u64 = 16 << 20;
/// By this share a kind of memory must have changed since the last census to get another.
const GROWTH: f64 = 0.04;
/// Looks that are not needed for the peak may take this long, and this share of the run.
const SPARE_TIME: Duration = Duration::from_millis(10);
const SPARE_SHARE: f64 = 0.01;
/// So few processes are always added up.
const FEW_SPACES: usize = 8;

struct Space {
    /// The agent outlives the process's own threads.
    agent: Pid,
    annex: Span,
    census: Option<Census>,
    /// As its `status` had it at that census.
    resident: Kinds,
}

pub(super) struct Footprint {
    spaces: FxHashMap<SpaceId, Space>,
    peak: Peak,
    /// Of what `status` had for the spaces, kind by kind.
    largest_sums: Kinds,
    started: Instant,
    spent: Duration,
}

impl Footprint {
    pub fn new() -> Self {
        Self {
            spaces: FxHashMap::default(),
            peak: Peak::default(),
            largest_sums: Kinds::default(),
            started: Instant::now(),
            spent: Duration::ZERO,
        }
    }

    pub fn peak(&self) -> &Peak {
        &self.peak
    }

    pub fn add(&mut self, id: SpaceId, agent: Pid, annex: Span) {
        self.spaces.insert(id, Space { agent, annex, census: None, resident: Kinds::default() });
    }

    /// `hidden` tells how many bytes of the program the pager holds.
    pub fn before_change(&mut self, id: SpaceId, span: Span, hidden: impl FnOnce() -> u64) {
        // A fork freezes everything, and unmaps nothing.
        if span.len() < SMALL || span == Span::EVERYTHING {
            return;
        }
        let is_large = span.len() >= LARGE && self.has_spare_time();
        let are_few = self.spaces.len() <= FEW_SPACES;
        let is_due = is_large || are_few && self.may_be_at_peak();
        if is_due || !are_few {
            self.look(id, is_due, hidden);
        }
    }

    /// A program that frees its memory in many steps needs a census only before the first.
    fn may_be_at_peak(&mut self) -> bool {
        let all = self.spaces.values().map(Space::resident_now);
        let sums = all.fold(Kinds::default(), |sums, it| sums.zip(it, u64::saturating_add));
        let largest = sums.max(self.largest_sums);
        let has_grown = differs(self.largest_sums, largest);
        if has_grown {
            self.largest_sums = largest;
        }
        has_grown
    }

    pub fn before_end(&mut self, id: SpaceId, hidden: impl FnOnce() -> u64) {
        self.look(id, true, hidden);
        self.spaces.remove(&id);
    }

    fn has_spare_time(&self) -> bool {
        self.spent < SPARE_TIME + self.started.elapsed().mul_f64(SPARE_SHARE)
    }

    fn look(&mut self, id: SpaceId, even_if_unchanged: bool, hidden: impl FnOnce() -> u64) {
        let (started, has_spare_time) = (Instant::now(), self.has_spare_time());
        let Some(space) = self.spaces.get_mut(&id) else { return };
        if !space.count(even_if_unchanged, &mut self.peak) {
            return;
        }
        if space.resident.total() >= LARGE || has_spare_time || self.spaces.len() <= FEW_SPACES {
            for (_, other) in self.spaces.iter_mut().filter(|(other, _)| **other != id) {
                other.count(false, &mut self.peak);
            }
            let mut kinds =
                Total::of(self.spaces.values().flat_map(|space| &space.census)).resident;
            kinds.private += hidden();
            self.peak.kinds = self.peak.kinds.max(kinds);
        }
        self.spent += started.elapsed();
    }
}

/// Each kind has its own peak, so one that shrinks does not make up for one that grows.
fn differs(before: Kinds, now: Kinds) -> bool {
    let change = |before: u64, now: u64| {
        u64::from(now.abs_diff(before) >= SMALL.max((GROWTH * before as f64) as u64))
    };
    before.zip(now, change).total() > 0
}

impl Space {
    fn resident_now(&self) -> Kinds {
        let (resident, _) = procfs::resident(self.agent).unwrap_or_default();
        Kinds { private: resident.anonymous, shared: resident.shared, files: resident.files }
    }

    /// Returns whether it took a census.
    fn count(&mut self, even_if_unchanged: bool, peak: &mut Peak) -> bool {
        let resident = self.resident_now();
        let is_due = even_if_unchanged || differs(self.resident, resident);
        let Some(Ok(census)) = is_due.then(|| Census::take(self.agent, self.annex)) else {
            return false;
        };
        peak.note_objects(&census);
        (self.census, self.resident) = (Some(census), resident);
        true
    }
}
