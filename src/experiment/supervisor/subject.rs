//! What the run loop needs of the programs that it runs, and of what counts their faults.

use std::time::Instant;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::linux::tracer::Event;

/// Jobs that have been launched. They start at the first [`wait`](Self::wait).
pub(crate) trait Subject {
    type Meter: Meter;

    fn meter(&mut self) -> &mut Self::Meter;

    /// How many [`Event::Finished`] there will be.
    fn job_count(&self) -> usize;

    fn wait(&mut self, deadline: Instant) -> anyhow::Result<Event>;

    fn processes(&self) -> Vec<Pid>;

    /// Sends `SIGTERM` to each of them.
    fn terminate(&mut self) {
        self.processes().into_iter().for_each(|process| _ = kill(process, Signal::SIGTERM));
    }

    fn kill(&mut self) -> anyhow::Result<()>;

    /// Whether the user has asked upager to end.
    fn was_interrupted(&self) -> bool;
}

pub(crate) trait Meter {
    type Reading;

    /// The faults since the last restart and the frames held, if they are known. It is cheap.
    fn progress(&mut self) -> Option<(u64, u64)>;

    /// Counts from nothing again.
    fn restart(&mut self) -> anyhow::Result<()>;

    fn read(&mut self) -> anyhow::Result<Self::Reading>;

    /// A meter that hears of each fault can restart by itself after exactly so many, and says so.
    /// Any other is asked for its progress often.
    fn restart_after(&mut self, _faults: u64) -> bool {
        false
    }

    /// When such a meter last restarted.
    fn restarted_at(&mut self) -> Option<Instant> {
        None
    }
}
