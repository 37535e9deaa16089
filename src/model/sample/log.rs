//! The short string of the sampled pages.

use rustc_hash::FxHashSet;

use super::choice::{Code, PARTS};
use super::window::Window;
use crate::model::page::Access;

/// A sampled page. No number is used twice.
pub(super) type Id = u32;

#[derive(Clone, Copy, Debug)]
pub(super) enum Step {
    Use(Id, Access),
    /// A write that is no new reference.
    Dirty(Id),
    /// The page is a copy of one that was shared since a fork; [`Origin::copy_of`] says from which.
    Copy(Id),
    Free(Id),
    /// The page cannot be evicted from here on, or can again.
    Lock(Id, bool),
    Tick,
    /// From here on, the window stands for so many pages of the whole program.
    Widen(u32),
    /// What came before is left out of the counts.
    Restart,
    /// What comes after is left out.
    End,
}

impl Step {
    fn page(self) -> Option<Id> {
        match self {
            Self::Use(id, _)
            | Self::Dirty(id)
            | Self::Copy(id)
            | Self::Free(id)
            | Self::Lock(id, _) => Some(id),
            Self::Tick | Self::Widen(_) | Self::Restart | Self::End => None,
        }
    }
}

/// The number that the watcher has given to the code which first touched a page.
pub type Owner = u32;

#[derive(Clone, Copy, Debug)]
pub(super) struct Origin {
    pub code: Code,
    pub copy_of: Option<Id>,
    pub owner: Option<Owner>,
    /// Whether the page has ever left the window. Until then, its further uses cannot be seen.
    pub was_hidden: bool,
}

/// All that a [`Watch`](super::Watch) has seen.
#[derive(Clone, Debug, Default)]
pub struct Sample {
    pub(super) steps: Vec<Step>,
    /// Where each page comes from, by its [`Id`].
    pub(super) origins: Vec<Origin>,
    /// One page in 2^shift is sampled.
    pub(super) shift: u32,
    /// The widest window, in pages of the whole program.
    pub(super) window: u64,
    /// Whether there is a tick for each period of the timer.
    pub(super) has_ticks: bool,
}

impl Sample {
    /// How many pages each sampled one stands for.
    pub fn scale(&self) -> u64 {
        1 << self.shift
    }

    /// How many pages could be touched without being seen; 0 if every reference was seen.
    pub fn window(&self) -> u64 {
        self.window
    }

    /// The most sampled pages that existed at once.
    pub fn peak(&self) -> usize {
        self.sizes(&mut vec![false; self.origins.len()]).max().unwrap_or(0)
    }

    /// The most sampled pages that were locked at once.
    pub(super) fn most_locked(&self) -> usize {
        let mut locked = FxHashSet::default();
        let counts = self.steps.iter().map(|&step| {
            match step {
                Step::Lock(id, true) => _ = locked.insert(id),
                Step::Lock(id, false) | Step::Free(id) => _ = locked.remove(&id),
                _ => {}
            }
            locked.len()
        });
        counts.max().unwrap_or(0)
    }

    /// Whether each page existed when the most did, for the last time.
    pub(super) fn at_peak(&self) -> Vec<bool> {
        let mut exists = vec![false; self.origins.len()];
        let peak = self.sizes(&mut exists.clone()).enumerate().max_by_key(|&(_, size)| size);
        self.sizes(&mut exists).take(peak.map_or(0, |(at, _)| at + 1)).for_each(drop);
        exists
    }

    /// How many pages exist after each step. `exists` tells which.
    fn sizes(&self, exists: &mut [bool]) -> impl Iterator<Item = usize> {
        self.steps.iter().scan(0, |count, &step| {
            if let Some(id) = step.page() {
                let is_there = !matches!(step, Step::Free(_));
                let was_there = std::mem::replace(&mut exists[id as usize], is_there);
                *count = *count + usize::from(is_there) - usize::from(was_there);
            }
            Some(*count)
        })
    }

    /// Keeps half of the pages.
    pub(super) fn halve(&mut self) {
        self.shift += 1;
        let is_kept = |id: Id| self.origins[id as usize].code.is_chosen(self.shift);
        self.steps.retain(|step| step.page().is_none_or(is_kept));
    }

    /// Samples that share no page, and together are this one.
    pub(super) fn parts(&self) -> Vec<Self> {
        let shift = self.shift + PARTS.ilog2();
        let part = |index| {
            let is_kept = |id: Id| self.origins[id as usize].code.part(self.shift) == index;
            let steps = self.steps.iter().filter(|step| step.page().is_none_or(is_kept));
            Self { shift, ..self.with_steps(steps.copied().collect()) }
        };
        (0..PARTS).map(part).collect()
    }

    /// What is left when it is seen through another window, `factor` times as wide.
    pub(super) fn blurred(&self, factor: f64) -> Self {
        let (mut window, mut size) = (Window::default(), 0);
        let steps = self.steps.iter().filter_map(|&step| {
            match step {
                Step::Use(id, access) if window.contains(id as usize) => {
                    return (access == Access::Write).then_some(Step::Dirty(id));
                }
                Step::Use(id, _) => window.enter(id as usize, size, drop),
                Step::Free(id) => window.remove(id as usize),
                Step::Widen(pages) => size = (f64::from(pages) * factor) as usize >> self.shift,
                _ => {}
            }
            Some(step)
        });
        self.with_steps(steps.collect())
    }

    fn with_steps(&self, steps: Vec<Step>) -> Self {
        Self { steps, origins: self.origins.clone(), ..*self }
    }
}
