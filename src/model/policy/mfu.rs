//! Most frequently used: `lfu` upside down.

use super::lfu::{Frequency, PARAMETERS, build, rule};
use super::{Definition, Frames, Narrative, Rule};
use crate::model::page::{Page, Reference};

pub(super) const MFU: Definition =
    Definition::new("mfu", "the page with the most references", build::<Rarity>)
        .taking(PARAMETERS)
        .stacked_by(rule::<Rarity>);

#[derive(Default)]
struct Rarity(Frequency);

impl Rule for Rarity {
    fn priority(&mut self, reference: Reference) -> u64 {
        !self.0.priority(reference)
    }

    fn forget(&mut self, page: Page) {
        self.0.forget(page);
    }

    fn describe(&self, frames: &Frames, priority: u64) -> Option<String> {
        self.0.describe(frames, !priority)
    }

    fn explain(&self, _: &Narrative, priority: u64) -> String {
        format!("its count of references, {}, is the highest", !priority)
    }
}
