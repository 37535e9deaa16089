//! The baseline: runs a program under Linux's own reclaim, with no pager and no tracer.

mod cgroup;

use std::time::{Duration, Instant};

use anyhow::Context;
use cgroup::Cgroup;
pub(crate) use cgroup::{Tally, find_parent};
use nix::sys::signal::{Signal, kill};

use super::{GRACE, PROGRESS_PERIOD, Progress, Schedule, Warmup};
use crate::process::{Ending, Launch};
use crate::sys::ptrace;
use crate::sys::signals::{Meaning, Signals};
use crate::sys::spawn::{self, Child};

/// What `--policy` calls it.
pub(crate) const NAME: &str = "kernel";
/// The kernel tells of no single fault, so a warm-up of so many faults is looked at this often.
const WARMUP_POLL: Duration = Duration::from_millis(2);

pub(crate) fn is_named(policy: &str) -> bool {
    policy.trim().eq_ignore_ascii_case(NAME)
}

pub(crate) struct Outcome {
    pub name: String,
    pub frames: usize,
    pub tally: Tally,
    /// `None` before Linux 5.19.
    pub peak_frames: Option<u64>,
    pub ending: Ending,
    pub seconds: f64,
    /// The user has asked upager to end.
    pub was_interrupted: bool,
    pub ran_out_of_time: bool,
    pub is_warm: bool,
}

/// Returns when all of the program's processes have ended.
pub(crate) fn run(
    frames: usize,
    launch: Launch,
    schedule: Schedule,
    tell: &mut dyn FnMut(Progress),
) -> anyhow::Result<Outcome> {
    let signals = Signals::hold()?;
    let cgroup = Cgroup::create(frames)?;
    // So that the end of an orphan wakes us too.
    nix::sys::prctl::set_child_subreaper(true)?;
    let child = spawn::spawn(&launch.program, None).context("cannot start a process")?;
    let name = launch.name();
    drop(launch);
    cgroup.admit(child.pid)?;
    let mut job = Job { child, cgroup, signals, ending: None, was_interrupted: false };
    let start = job.reading()?;
    job.child.release();

    let mut warm = schedule.warmup.is_none().then_some(start);
    let (mut last, mut has_told_of_lingering) = (None::<Reading>, false);
    while job.reap() {
        let now = job.reading()?;
        let faults = now.tally.since(start.tally).faults;
        let next_look = match (schedule.warmup, warm, last) {
            (Some(Warmup::Faults(least)), None, _) if faults < least => Some(now.at + WARMUP_POLL),
            (Some(Warmup::Time(time)), None, _) if now.at < start.at + time => {
                Some(start.at + time)
            }
            (_, _, None) => {
                let warm = *warm.get_or_insert(now);
                let time_up = schedule.duration.map(|duration| warm.at + duration);
                if time_up.is_some_and(|time_up| time_up <= now.at) {
                    // What the program does on its way out is not part of the measurement.
                    last = Some(now);
                    job.terminate();
                }
                time_up
            }
            (_, _, Some(last)) if now.at < last.at + GRACE => Some(last.at + GRACE),
            _ => job.cgroup.kill().map(|()| None)?,
        };
        if job.ending.is_some() && !std::mem::replace(&mut has_told_of_lingering, true) {
            tell(Progress::Lingering(job.cgroup.processes().len()));
        }
        tell(Progress::Running { faults, held: job.cgroup.frames("memory.current").unwrap_or(0) });
        job.sleep(next_look.map_or(PROGRESS_PERIOD, |at| (at - now.at).min(PROGRESS_PERIOD)))?;
    }

    let (from, to) = (warm.unwrap_or(start), last.map_or_else(|| job.reading(), Ok)?);
    let ending = match job.cgroup.ran_out_of_memory() {
        true => Ending::Failed(
            "the kernel ran out of memory; its cap also covers page tables and what cannot be \
             swapped, so give it more, and see that swap has room"
                .into(),
        ),
        false => job.ending.take().expect("the first process has ended"),
    };
    Ok(Outcome {
        name,
        frames,
        tally: to.tally.since(from.tally),
        peak_frames: job.cgroup.frames("memory.peak"),
        ending,
        seconds: (to.at - from.at).as_secs_f64(),
        was_interrupted: job.was_interrupted,
        ran_out_of_time: last.is_some(),
        is_warm: warm.is_some(),
    })
}

#[derive(Clone, Copy)]
struct Reading {
    at: Instant,
    tally: Tally,
}

struct Job {
    child: Child,
    /// Dropped before the signals are let go, which could end upager with the cgroup still there.
    cgroup: Cgroup,
    signals: Signals,
    /// How the first process ended.
    ending: Option<Ending>,
    was_interrupted: bool,
}

impl Job {
    fn reading(&self) -> anyhow::Result<Reading> {
        Ok(Reading { at: Instant::now(), tally: self.cgroup.tally()? })
    }

    /// Returns whether a process is left.
    fn reap(&mut self) -> bool {
        while let Some((process, status)) = ptrace::poll() {
            if process.0 == self.child.pid {
                self.ending = Ending::of(&mut self.child, status);
            }
        }
        self.ending.is_none() || self.cgroup.is_populated()
    }

    fn terminate(&self) {
        self.cgroup.processes().into_iter().for_each(|process| _ = kill(process, Signal::SIGTERM));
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
            |sender| sender == self.child.pid || self.cgroup.processes().contains(&sender);
        let (signal, Meaning { program_has_it, is_end }) =
            (received.signal, received.meaning(is_programs));
        self.was_interrupted |= is_end;
        match self.ending {
            None if !program_has_it => _ = kill(self.child.pid, signal),
            Some(_) if is_end => self.cgroup.kill()?,
            _ => {}
        }
        if matches!(signal, SIGTSTP | SIGTTIN | SIGTTOU) {
            self.signals.suspend_self(signal)?;
        }
        Ok(())
    }
}
