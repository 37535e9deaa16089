//! Least frequently used.

use super::collections::Table;
use super::ranked::{Ranked, Ties};
use super::{Definition, Frames, Narrative, Needs, Policy, PolicyError, Rule, Setup};
use crate::model::page::{Page, Reference};

pub(super) const LFU: Definition =
    Definition::new("lfu", "the page with the fewest references", build::<Frequency>)
        .taking(PARAMETERS)
        .stacked_by(rule::<Frequency>);

pub(super) const PARAMETERS: &[(&str, &str)] = &[
    ("counts", "all|resident: count since the string began, or since the page was loaded"),
    Ties::PARAMETER,
];

pub(super) fn build<R>(setup: &Setup) -> Result<Box<dyn Policy>, PolicyError>
where
    R: Rule + Default + 'static,
{
    let policy = Ranked::new(R::default(), Ties::of(setup)?, Needs::EveryReference);
    Ok(Box::new(policy.forgetting_victims(counts_resident(setup)?)))
}

/// The time of a page's load depends on the size of memory, so no rule may depend on it.
pub(super) fn rule<R: Rule + Default + 'static>(setup: &Setup) -> Option<Box<dyn Rule>> {
    let ignores_loads =
        Ties::of(setup).ok()? == Ties::LeastRecentlyUsed && !counts_resident(setup).ok()?;
    ignores_loads.then(|| Box::<R>::default() as _)
}

fn counts_resident(setup: &Setup) -> Result<bool, PolicyError> {
    setup.parameters.is("counts", "resident", "all")
}

#[derive(Default)]
pub(super) struct Frequency {
    counts: Table<Page, u64>,
}

impl Rule for Frequency {
    fn priority(&mut self, reference: Reference) -> u64 {
        let count = self.counts.at(reference.page);
        *count += 1;
        *count
    }

    fn prefetch(&self, page: Page) {
        self.counts.prefetch(page);
    }

    fn forget(&mut self, page: Page) {
        *self.counts.at(page) = 0;
    }

    fn describe(&self, _: &Frames, count: u64) -> Option<String> {
        Some(count.to_string())
    }

    fn explain(&self, _: &Narrative, count: u64) -> String {
        format!("its count of references, {count}, is the lowest")
    }
}
