//! The stack, the working set and the phases after each reference of a short string.

use std::collections::BTreeSet;

use super::distances::Change;
use super::shape::{Size, Step};
use super::{Study, locality};
use crate::model::distance::PriorityStack;
use crate::model::page::Reference;
use crate::model::policy::Rule;

/// The longest string whose steps are shown.
pub const MAX_STEPS: u64 = 1000;

impl Study<'_> {
    /// With no `rule` there are no stacks.
    pub(super) fn steps(&self, rule: Option<Box<dyn Rule>>, sizes: &[Size]) -> Vec<Step> {
        let named = self.trace.labelled().map(|(_, _, label)| self.trace.name_of(label));
        let mut steps: Vec<_> = named.map(|page| Step { page, ..Step::default() }).collect();
        if let Some(rule) = rule {
            self.add_stacks(rule, &mut steps);
        }
        let mut names = vec![String::new(); self.pages];
        for (end, (page, step)) in (1usize..).zip(self.string.iter().zip(&mut steps)) {
            names[page.index()].clone_from(&step.page);
            let window = &self.string[end.saturating_sub(self.working_set.delta as usize)..end];
            let pages: BTreeSet<_> = window.iter().collect();
            step.working_set = pages.iter().map(|page| names[page.index()].clone()).collect();
            step.working_set.sort_by(|a, b| (a.len(), a).cmp(&(b.len(), b)));
        }
        for size in sizes {
            for start in locality::phase_starts(&self.string, self.pages, size.frames as usize) {
                steps[start].starts_phase_for.push(size.frames);
            }
        }
        steps
    }

    fn add_stacks(&self, mut rule: Box<dyn Rule>, steps: &mut [Step]) {
        let next_uses = self.trace.next_uses();
        let mut stack = PriorityStack::default();
        let mut names = vec![String::new(); self.pages];
        let mut position = 0;
        self.for_each_change(|change| match change {
            Change::Use(touch) => {
                let (page, step) = (touch.page(), &mut steps[position]);
                let next_use = next_uses.of_reference(position);
                let priority = rule.priority(Reference { page, access: touch.access(), next_use });
                names[page.index()].clone_from(&step.page);
                step.distance = stack.reference(page, priority).map(|distance| distance as u64);
                let named =
                    stack.pages().into_iter().map(|page| Some(names[page?.index()].clone()));
                step.stack = named.map(Option::unwrap_or_default).collect();
                position += 1;
            }
            Change::Discard(page) => {
                rule.forget(page);
                stack.discard(page);
            }
        });
    }
}
