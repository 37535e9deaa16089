//! A run that has ended, wherever its pager was.

use crate::experiment::{Outcome, Profile};
use crate::process::Ending;
use crate::report::result::Entry;

pub(super) struct Run {
    pub entry: Entry,
    pub ending: Ending,
    /// upager has ended the program, as planned.
    pub was_stopped: bool,
    pub profile: Profile,
}

impl Run {
    pub fn new<Reading>(entry: Entry, outcome: Outcome<Reading>) -> Self {
        let ending = outcome.finished[0].ending.clone();
        Self {
            entry,
            ending,
            was_stopped: outcome.was_stopped(),
            profile: outcome.observed.profile,
        }
    }
}
