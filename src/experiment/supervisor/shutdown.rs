//! Ends jobs, first with `SIGTERM` and later with `SIGKILL`.

use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rustc_hash::FxHashSet;

use super::ancestry::parent_of;
use super::subject::Subject;

/// How long it is until each step.
#[derive(Clone, Copy)]
pub(super) struct Grace {
    /// Until then only the oldest processes get `SIGTERM`, so that a server can end its own.
    pub terminate_all: Duration,
    pub kill: Duration,
}

impl Grace {
    pub const AFTER_DURATION: Self = Self::seconds(0, 2);
    /// A database may have much to write.
    pub const AFTER_LOAD: Self = Self::seconds(10, 60);
    pub const AFTER_FAILURE: Self = Self::seconds(2, 5);

    const fn seconds(terminate_all: u64, kill: u64) -> Self {
        Self { terminate_all: Duration::from_secs(terminate_all), kill: Duration::from_secs(kill) }
    }
}

pub(super) struct Shutdown {
    grace: Grace,
    began: Instant,
    terminated: FxHashSet<Pid>,
    has_terminated_all: bool,
    pub has_killed: bool,
}

impl Shutdown {
    pub fn new(grace: Grace) -> Self {
        let (began, terminated) = (Instant::now(), FxHashSet::default());
        Self { grace, began, terminated, has_terminated_all: false, has_killed: false }
    }

    /// Sends the signals that are due. Call it often, until the jobs have ended.
    pub fn step(&mut self, subject: &mut impl Subject) -> anyhow::Result<()> {
        let waited = self.began.elapsed();
        let patience = match subject.was_interrupted() {
            true => self.grace.kill.min(Grace::AFTER_FAILURE.kill),
            false => self.grace.kill,
        };
        if waited >= patience {
            self.has_killed = true;
            return subject.kill();
        }
        // Processes that a program starts while it shuts down are left alone.
        if self.has_terminated_all {
            return Ok(());
        }
        self.has_terminated_all = waited >= self.grace.terminate_all;
        if self.has_terminated_all {
            subject.terminate();
            return Ok(());
        }
        // An orphan becomes our child, and so one of the oldest.
        for process in subject.processes() {
            if parent_of(process) == Some(Pid::this()) && self.terminated.insert(process) {
                _ = kill(process, Signal::SIGTERM);
            }
        }
        Ok(())
    }
}
