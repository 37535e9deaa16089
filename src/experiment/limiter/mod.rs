//! One run of a program, and what holds its cap: upager's own pager, a daemon's pool, a cgroup, or
//! nothing.

mod bounds;
mod daemon;
pub(crate) mod kernel;
mod nothing;
mod observers;
mod pager;

pub(crate) use daemon::{InDaemon, ignored_priority};
pub(crate) use kernel::InCgroup;
pub(crate) use nothing::Unlimited;
pub(crate) use pager::{LocalLink, Paged};

use super::console::ProgressLine;
use super::profile::Profile;
use super::supervisor::{Outcome, Schedule};
use crate::linux::tracer::Launch;
use crate::result::Entry;

pub(crate) trait Limiter {
    /// Runs the program through its schedule, and returns when its last process has ended. That
    /// the program failed or could not be started is no error, but part of the outcome.
    fn run(
        &mut self,
        launch: Launch,
        schedule: &Schedule,
        line: &mut ProgressLine,
    ) -> anyhow::Result<Run>;
}

pub(crate) struct Run {
    pub entry: Entry,
    pub outcome: Outcome<()>,
    /// Empty unless it was asked for.
    pub profile: Profile,
}

impl Run {
    pub fn new<Reading>(entry: Entry, outcome: Outcome<Reading>) -> Self {
        Self { entry, outcome: outcome.without_report(), profile: Profile::new() }
    }
}
