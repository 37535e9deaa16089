//! One job with no tracer and no pager.

use std::time::{Duration, Instant};

use anyhow::Context;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::subject::{Meter, Subject};
use crate::linux::sys::ptrace;
use crate::linux::sys::signals::{Meaning, Signals};
use crate::linux::sys::spawn::{self, Child};
use crate::linux::tracer::{Ending, Event, Finished, Launch};
use crate::model::page::Job;

/// What keeps track of a job's processes, as no tracer does.
pub(crate) trait Group: Meter {
    fn admit(&mut self, process: Pid) -> anyhow::Result<()>;

    fn processes(&self) -> Vec<Pid>;

    fn is_populated(&self) -> bool;

    fn kill(&self) -> anyhow::Result<()>;

    /// A group that watches its processes does so here, and says when it wants to next.
    fn watch(&mut self) -> Option<Instant> {
        None
    }

    fn reaped(&mut self, _process: Pid, _usage: &ptrace::Usage) {}
}

pub(crate) struct Untraced<G> {
    child: Child,
    /// This is dropped before the signals are unblocked, since one of them could end upager and
    /// leave a cgroup behind.
    group: G,
    signals: Signals,
    /// How the first process ended.
    ending: Option<Ending>,
    has_told_of_lingering: bool,
    was_interrupted: bool,
}

impl<G: Group> Untraced<G> {
    pub fn launch(
        group: impl FnOnce() -> anyhow::Result<G>,
        launch: Launch,
    ) -> anyhow::Result<Self> {
        let signals = Signals::hold()?;
        let mut group = group()?;
        // So that the end of an orphan wakes us too.
        nix::sys::prctl::set_child_subreaper(true)?;
        let child = spawn::spawn(&launch.program, None).context("cannot start a process")?;
        group.admit(child.pid)?;
        let (has_told_of_lingering, was_interrupted) = (false, false);
        Ok(Self { child, group, signals, ending: None, has_told_of_lingering, was_interrupted })
    }

    /// Reaps what has ended.
    fn next_event(&mut self) -> Option<Event> {
        while let Some((process, status, usage)) = ptrace::reap() {
            self.group.reaped(process, &usage);
            if process == self.child.pid {
                self.ending = Ending::of(&mut self.child, status);
            }
        }
        let ending = self.ending.clone()?;
        if !self.group.is_populated() {
            return Some(Event::Finished(Finished { job: Job::new(0), ending, notes: Vec::new() }));
        }
        let is_news = !std::mem::replace(&mut self.has_told_of_lingering, true);
        is_news.then(|| Event::Lingering(self.group.processes().len()))
    }

    /// Passes on the signal that wakes it, unless the program has had that too.
    fn sleep(&mut self, most: Duration) -> anyhow::Result<()> {
        use Signal::*;
        let Some(received) =
            self.signals.wait(Some(most)).filter(|received| received.signal != SIGCHLD)
        else {
            return Ok(());
        };
        let is_programs =
            |sender| sender == self.child.pid || self.group.processes().contains(&sender);
        let (signal, Meaning { program_has_it, is_end }) =
            (received.signal, received.meaning(is_programs));
        self.was_interrupted |= is_end;
        match self.ending {
            None if !program_has_it => _ = kill(self.child.pid, signal),
            Some(_) if is_end => self.group.kill()?,
            _ => {}
        }
        if matches!(signal, SIGTSTP | SIGTTIN | SIGTTOU) {
            self.signals.suspend_self(signal)?;
        }
        Ok(())
    }
}

impl<G: Group> Subject for Untraced<G> {
    type Meter = G;

    fn meter(&mut self) -> &mut G {
        &mut self.group
    }

    fn job_count(&self) -> usize {
        1
    }

    fn wait(&mut self, deadline: Instant) -> anyhow::Result<Event> {
        self.child.release();
        loop {
            match (self.next_event(), deadline <= Instant::now()) {
                (Some(event), _) => return Ok(event),
                (None, true) => return Ok(Event::Timeout),
                (None, false) => {
                    let until = self.group.watch().map_or(deadline, |at| at.min(deadline));
                    self.sleep(until.saturating_duration_since(Instant::now()))?;
                }
            }
        }
    }

    fn processes(&self) -> Vec<Pid> {
        self.group.processes()
    }

    fn kill(&mut self) -> anyhow::Result<()> {
        self.group.kill()
    }

    fn was_interrupted(&self) -> bool {
        self.was_interrupted
    }
}
