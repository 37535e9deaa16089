//! Which part of a run is measured, and when the run ends.

use std::time::Duration;

use regex_lite::Regex;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Warmup {
    Faults(u64),
    Time(Duration),
}

/// In the order of a run: the server gets ready, the load starts, the warm-up passes, and the
/// counts cover the rest, until the load, the duration or the program ends.
#[derive(Clone, Debug, Default)]
pub(crate) struct Schedule {
    pub ready: Option<Probe>,
    pub load: Option<ServerLoad>,
    pub warmup: Option<Warmup>,
    pub duration: Option<Duration>,
}

/// A shell command that is repeated until it succeeds.
#[derive(Clone, Debug)]
pub(crate) struct Probe {
    pub command: String,
    pub timeout: Duration,
}

/// A shell command that gives a server its work.
#[derive(Clone, Debug)]
pub(crate) struct ServerLoad {
    pub command: String,
    /// Its first group is a number in the command's output.
    pub metric: Option<Regex>,
    /// Whether that output is passed on to standard error.
    pub is_shown: bool,
}

impl Schedule {
    pub fn is_for_a_server(&self) -> bool {
        self.ready.is_some() || self.load.is_some()
    }

    /// Whether the clock or another program decides how much of the run is counted. Such counts do
    /// not repeat, even at fixed addresses.
    pub fn is_partial(&self) -> bool {
        self.is_for_a_server() || self.duration.is_some()
    }
}
