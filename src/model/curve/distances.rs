//! The one pass of a stack policy over a trace.

use super::Study;
use crate::model::Spec;
use crate::model::distance::{LruStack, PriorityStack, min_distance_counts};
use crate::model::page::{Page, Reference};
use crate::model::policy::Rule;
use crate::model::trace::{Event, Touch};

/// The general stack is abandoned for a sweep once it has moved this many runs beyond a few for
/// each reference. That takes some seconds.
const SPARE_RUNS: u64 = 20_000_000;
const RUNS_PER_REFERENCE: u64 = 4;

/// All of a trace that a stack follows.
pub(super) enum Change {
    Use(Touch),
    Discard(Page),
}

impl Study<'_> {
    /// Whether the policy of `rule` is a stack policy on this trace.
    pub(super) fn follows(&self, rule: &dyn Rule) -> bool {
        rule.survives_unmapping() || !self.has_event(|event| matches!(event, Event::Discard(_)))
    }

    pub(super) fn has_event(&self, is_wanted: impl Fn(&Event) -> bool) -> bool {
        self.trace.content.events.iter().any(|(_, event)| is_wanted(event))
    }

    pub(super) fn for_each_change(&self, mut apply: impl FnMut(Change)) {
        for (run, event) in self.trace.content.runs() {
            run.iter().for_each(|&touch| apply(Change::Use(touch)));
            if let Some(Event::Discard(page)) = event {
                apply(Change::Discard(page));
            }
        }
    }

    /// How many references have the distance 1, 2, … up to the number of pages; `None` if that
    /// takes too long.
    pub(super) fn distance_counts(
        &self,
        policy: &Spec,
        mut rule: Box<dyn Rule>,
    ) -> Option<Vec<u64>> {
        let mut counts = vec![0; self.pages];
        let mut count = |distance: Option<usize>| {
            if let Some(distance) = distance {
                counts[distance - 1] += 1;
            }
        };
        // The general stack serves these two as well, but they have faster ways.
        match policy.name() {
            "min" => return Some(min_distance_counts(&self.string, self.pages)),
            "lru" => {
                let mut stack = LruStack::default();
                self.for_each_change(|change| match change {
                    Change::Use(touch) => count(stack.reference(touch.page())),
                    Change::Discard(page) => stack.discard(page),
                });
            }
            _ => {
                let mut stack = PriorityStack::default();
                let budget = SPARE_RUNS + RUNS_PER_REFERENCE * self.string.len() as u64;
                self.for_each_change(|change| match change {
                    _ if stack.runs_moved() > budget => {}
                    Change::Use(touch) => {
                        let priority = rule.priority(Reference::new(touch.page(), touch.access()));
                        count(stack.reference(touch.page(), priority));
                    }
                    Change::Discard(page) => {
                        rule.forget(page);
                        stack.discard(page);
                    }
                });
                if stack.runs_moved() > budget {
                    return None;
                }
            }
        }
        Some(counts)
    }
}
