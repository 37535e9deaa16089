//! Priority rules, and the policy that evicts the page of the lowest priority.

use super::collections::Heap;
use super::{Frames, Narrative, Needs, Policy, PolicyError, Setup};
use crate::model::page::{Frame, Page, Reference};

/// An order of the pages that is the same at every size of memory, and in which a page moves only
/// when it is used. A policy that follows one is a stack policy.
pub trait Rule: Send {
    /// The page's priority from this reference on. The lowest goes first, and of equal ones the
    /// least recently used.
    fn priority(&mut self, reference: Reference) -> u64;

    /// As [`Policy::prefetch`].
    fn prefetch(&self, _page: Page) {}

    /// The page has ceased to exist.
    fn forget(&mut self, _page: Page) {}

    /// Whether the policy still follows the rule once a page has been unmapped.
    fn survives_unmapping(&self) -> bool {
        true
    }

    /// What a priority means, for `sim --steps`.
    fn describe(&self, _: &Frames, _priority: u64) -> Option<String> {
        None
    }

    /// Why a page of this priority goes, for `sim --explain`.
    fn explain(&self, _: &Narrative, _priority: u64) -> String {
        "its priority is the lowest".into()
    }
}

/// Which of several equally good victims goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ties {
    LeastRecentlyUsed,
    OldestLoad,
}

impl Ties {
    pub const PARAMETER: (&str, &str) =
        ("ties", "lru|fifo: a tie goes to the least recently used page, or to the oldest load");

    /// The end of a reason, if the victim `is_tied` with another page.
    pub fn remark(self, is_tied: bool) -> &'static str {
        match self {
            _ if !is_tied => "",
            Self::LeastRecentlyUsed => "; of the pages that tie, it was used longest ago",
            Self::OldestLoad => "; of the pages that tie, it was loaded first",
        }
    }

    pub fn of(setup: &Setup) -> Result<Self, PolicyError> {
        let is_fifo = setup.parameters.is("ties", "fifo", "lru")?;
        Ok(if is_fifo { Self::OldestLoad } else { Self::LeastRecentlyUsed })
    }
}

pub(super) struct Ranked<R> {
    rule: R,
    ties: Ties,
    needs: Needs,
    /// Whether the rule forgets a page when it is evicted.
    forgets_victims: bool,
    /// The frames, ordered by priority, then by the time that breaks ties.
    heap: Heap,
    now: u64,
}

impl<R: Rule> Ranked<R> {
    pub fn new(rule: R, ties: Ties, needs: Needs) -> Self {
        Self { rule, ties, needs, forgets_victims: false, heap: Heap::default(), now: 0 }
    }

    pub fn forgetting_victims(self, forgets_victims: bool) -> Self {
        Self { forgets_victims, ..self }
    }
}

impl<R: Rule> Policy for Ranked<R> {
    fn needs(&self) -> Needs {
        self.needs
    }

    #[inline]
    fn load(&mut self, _: &mut Frames, frame: Frame, reference: Reference) {
        self.now += 1;
        self.heap.push(frame, (self.rule.priority(reference), self.now));
    }

    #[inline]
    fn hit(&mut self, _: &mut Frames, frame: Frame, reference: Reference) {
        self.now += 1;
        let time = match self.ties {
            Ties::LeastRecentlyUsed => self.now,
            Ties::OldestLoad => self.heap.key(frame).1,
        };
        self.heap.update(frame, (self.rule.priority(reference), time));
    }

    #[inline]
    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let (victim, priority) = self.heap.pop().expect("a frame is in use");
        if self.forgets_victims {
            self.rule.forget(frames.page(victim));
        }
        frames.explained(victim, |past| {
            self.rule.explain(past, priority) + self.ties.remark(self.heap.has_key_of(priority))
        })
    }

    fn prefetch(&self, page: Page, frame: Frame) {
        self.rule.prefetch(page);
        self.heap.prefetch(frame);
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.heap.remove(frame);
    }

    fn forget(&mut self, page: Page) {
        self.rule.forget(page);
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        self.rule.describe(frames, self.heap.key(frame).0)
    }
}
