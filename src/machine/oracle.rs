//! Tells a policy that needs the future when each page is used next, from a recorded run.

use crate::model::Spec;
use crate::model::frames::FrameTable;
use crate::model::page::{Label, Reference};

/// For each reference of a recorded run, its page's label and next use.
pub(crate) type Future = Vec<(Label, u64)>;

#[derive(Default)]
pub(crate) struct Oracle {
    /// The run that this one repeats, until it departs from it.
    future: Option<Future>,
    departure: Option<String>,
    references: u64,
}

impl Oracle {
    pub(super) fn new(future: Option<Future>) -> Self {
        Self { future, ..Self::default() }
    }

    /// How many references have been seen.
    pub fn references(&self) -> u64 {
        self.references
    }

    /// Where the run has departed from the recorded one.
    pub fn departure(&self) -> Option<String> {
        let recorded = self.future.as_ref().map_or(0, |future| future.len() as u64);
        let ended_early = || {
            format!("the run ended after {} of the {recorded} recorded references", self.references)
        };
        self.departure.clone().or_else(|| (self.references < recorded).then(ended_early))
    }

    /// The page with this label is being used.
    pub(super) fn next_use(&mut self, label: Label, frames: &mut FrameTable) -> u64 {
        self.references += 1;
        let Some(future) = &self.future else { return Reference::NEVER };
        let recorded = match future.get(self.references as usize - 1) {
            Some(&(recorded, next_use)) if recorded == label => return next_use,
            Some((recorded, _)) => format!("page {recorded:#x}"),
            None => "ended".into(),
        };
        self.future = None;
        self.departure = Some(format!(
            "the run departed from the record at reference {}, where it used page {label:#x} and the record has {recorded}; lru took over there",
            self.references
        ));
        frames.set_policy(Spec::built_in("lru"));
        Reference::NEVER
    }
}
