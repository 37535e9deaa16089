//! Belady's MIN, which knows the future and makes the fewest faults.

use super::ranked::{Ranked, Ties};
use super::{Definition, Frames, Narrative, Needs, Rule};
use crate::model::page::Reference;

pub(super) const MIN: Definition =
    Definition::new("min", "the page whose next use is farthest", |setup| {
        Ok(Box::new(Ranked::new(Urgency, Ties::of(setup)?, Needs::Future)))
    })
    .also_called(&["opt", "lfd", "belady"])
    .taking(&[Ties::PARAMETER])
    // Only pages that are never used again can tie, so ties change no count of faults.
    .stacked_by(|_| Some(Box::new(Urgency)));

struct Urgency;

impl Rule for Urgency {
    fn priority(&mut self, reference: Reference) -> u64 {
        Reference::NEVER - reference.next_use
    }

    /// The time of the next use.
    fn describe(&self, frames: &Frames, priority: u64) -> Option<String> {
        Some(match Reference::NEVER - priority {
            Reference::NEVER => "∞".into(),
            position => frames.time_of(position + 1).to_string(),
        })
    }

    fn explain(&self, past: &Narrative, priority: u64) -> String {
        match Reference::NEVER - priority {
            Reference::NEVER => "it is never used again".into(),
            position => format!("its next use, {}, is the farthest", past.time_of(position + 1)),
        }
    }
}
