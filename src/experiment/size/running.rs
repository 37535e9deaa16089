//! Watches processes that are already running, and leaves them running.
//!
//! In each *round* their referenced bits are cleared, and read at growing times. That gives their
//! working-set function.

use std::io::ErrorKind;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use nix::unistd::Pid;
use procfs_core::process::StatFlags;

use super::monitor::{Members, Monitor, has_ended};
use crate::experiment::supervisor::{Prober, RunningLoad, Schedule, Warmup};
use crate::linux::sys::procfs;
use crate::linux::sys::signals::Signals;
use crate::machine::address::PAGE;
use crate::model::sample::{Reading, WorkingSets};
use crate::result::limit::Footprint;

const DEFAULT_DURATION: Duration = Duration::from_secs(10);
/// A load of unknown length gets a cycle of rounds this long, and then ever longer ones.
const FIRST_CYCLE: Duration = Duration::from_secs(2);
/// The length of each round, as a share of its cycle. Short ones are many, since they are noisy.
const ROUNDS: [f64; 10] = [0.025, 0.025, 0.025, LONG, 0.025, 0.025, LONG, 0.025, 0.025, 0.025];
const LONG: f64 = 0.4;
/// Each reading of a round comes this many times as late as the one before.
const SPACING: f64 = 1.4;
/// The first comes after this long, or after so many times as long as a reading takes.
const FIRST_READING: Duration = Duration::from_millis(4);
const READINGS_BEFORE_FIRST: u32 = 3;
const PROBE_PERIOD: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(super) struct Observed {
    pub name: String,
    pub sets: WorkingSets,
    pub footprint: Footprint,
    /// The least and the most that was resident, in bytes.
    pub resident: [u64; 2],
    /// The most that several of the processes had in common.
    pub overlap: u64,
    /// The most bytes that were in swap, and the faults that had to wait for a disk.
    pub swapped: u64,
    pub major_faults: u64,
    /// How long all the rounds took.
    pub seconds: f64,
    pub metric: Option<Result<f64, String>>,
    pub has_ended: bool,
    pub was_interrupted: bool,
}

struct Observer<'a> {
    root: Pid,
    /// When the root started, which tells it from a later process with its id.
    start_time: u64,
    monitor: Monitor,
    load: Option<RunningLoad>,
    signals: Signals,
    observed: Observed,
    on_waking: &'a mut dyn FnMut(),
}

/// Watches `root` and its descendants for the duration of `schedule`, or while its load runs.
pub(super) fn observe(
    root: Pid,
    schedule: &Schedule,
    on_waking: &mut dyn FnMut(),
) -> anyhow::Result<Observed> {
    let signals = Signals::hold()?;
    let stat = procfs::stat(root).ok().filter(|stat| !has_ended(stat));
    let stat =
        stat.with_context(|| format!("there is no running process {root}; `ps -e` lists them"))?;
    ensure!(
        stat.flags & StatFlags::PF_KTHREAD.bits() == 0,
        "process {root} has no memory of its own, as a kernel thread has none"
    );
    // The id of a thread stands for its process.
    let root = procfs::status(root).map_or(root, |status| Pid::from_raw(status.tgid));
    let stat = procfs::stat(root).unwrap_or(stat);
    check_access(root)?;
    let name = format!("{} (pid {root})", stat.comm);
    let observed = Observed { name, resident: [u64::MAX, 0], ..Observed::default() };
    let (monitor, start_time) = (Monitor::new(Members::Below(root)), stat.starttime);
    Observer { root, start_time, monitor, load: None, signals, observed, on_waking }
        .follow(schedule)
}

/// The files of a thread that has exited tell nothing, so one thread that can be read is enough.
fn check_access(process: Pid) -> anyhow::Result<()> {
    let open = |thread| {
        std::fs::File::open(format!("/proc/{thread}/smaps"))?;
        std::fs::File::options().write(true).open(format!("/proc/{thread}/clear_refs")).map(drop)
    };
    let outcome = procfs::numbers_in(process, "task").map(open).reduce(|a, b| a.or(b));
    match outcome {
        Some(Err(error)) if error.kind() == ErrorKind::PermissionDenied => {
            bail!("process {process} is not yours to read; run upager as its user, or with sudo")
        }
        Some(Err(error)) => bail!("cannot read the memory of process {process}: {error}"),
        _ => Ok(()),
    }
}

impl Observer<'_> {
    fn follow(mut self, schedule: &Schedule) -> anyhow::Result<Observed> {
        let is_open_ended = schedule.load.is_some() && schedule.duration.is_none();
        let usual = if is_open_ended { FIRST_CYCLE } else { DEFAULT_DURATION };
        let (mut cycle, first) = (schedule.duration.unwrap_or(usual), self.first_reading());
        let least = first.mul_f64(SPACING.powi(4) / LONG);
        ensure!(
            cycle >= least || schedule.duration.is_none(),
            "that is too short to read a process of this size; give --duration {}s or more",
            least.as_secs_f64().ceil()
        );
        cycle = cycle.max(least);
        // The times are counted back from the end of a long round, so that none of that is wasted.
        let times = std::iter::successors(Some(cycle.mul_f64(LONG * 0.999)), |it| {
            Some(it.div_f64(SPACING))
        });
        let first = times.take_while(|&time| time >= first).last().unwrap_or(first);

        if let Some(mut prober) = schedule.ready.as_ref().map(Prober::new) {
            while !prober.is_ready()? && self.wait_until(Instant::now() + PROBE_PERIOD) {}
        }
        self.load = schedule.load.as_ref().map(RunningLoad::start).transpose()?;
        if let Some(Warmup::Time(time)) = schedule.warmup {
            self.wait_until(Instant::now() + time);
        }
        let (started, (_, major_faults)) = (Instant::now(), self.monitor.swapping());
        while ROUNDS.iter().all(|&share| self.round(first, cycle.mul_f64(share))) && is_open_ended {
            cycle = cycle.mul_f64(SPACING * SPACING);
        }
        self.observed.seconds = started.elapsed().as_secs_f64();
        self.observed.major_faults = self.monitor.swapping().1.saturating_sub(major_faults);
        self.observed.footprint = self.monitor.finish();
        self.observed.metric =
            self.load.map(RunningLoad::finish).transpose()?.and_then(|it| it.metric);
        Ok(self.observed)
    }

    /// How soon after a clearing the bits can be read.
    fn first_reading(&mut self) -> Duration {
        self.monitor.census();
        let started = Instant::now();
        self.monitor.census();
        FIRST_READING.max(READINGS_BEFORE_FIRST * started.elapsed())
    }

    /// Returns whether to go on.
    fn round(&mut self, first: Duration, length: Duration) -> bool {
        let cleared = self.monitor.begin_epoch();
        self.observed.sets.rounds.push(Vec::new());
        let times = std::iter::successors(Some(first), |time| Some(time.mul_f64(SPACING)));
        for time in times.take_while(|&time| time <= length) {
            let census = self.wait_until(cleared + time).then(|| self.monitor.census());
            // What a process had at its exit is no reading.
            let Some(census) = census.filter(|_| self.goes_on()) else { return false };
            let Observed { resident, overlap, swapped, sets, .. } = &mut self.observed;
            *resident = [resident[0].min(census.resident), resident[1].max(census.resident)];
            *overlap = census.overlap.max(*overlap);
            *swapped = self.monitor.swapping().0.max(*swapped);
            sets.rounds.last_mut().expect("a round has begun").push(Reading {
                seconds: (census.time - cleared).as_secs_f64(),
                pages: (census.referenced / *PAGE) as f64,
            });
        }
        self.goes_on()
    }

    fn goes_on(&mut self) -> bool {
        let is_same = |now| !has_ended(&now) && now.starttime == self.start_time;
        self.observed.has_ended = !procfs::stat(self.root).is_ok_and(is_same);
        let has_load_ended = self.load.as_ref().is_some_and(RunningLoad::has_ended);
        !(self.observed.has_ended || self.observed.was_interrupted || has_load_ended)
    }

    /// Keeps looking meanwhile, and returns whether to go on.
    fn wait_until(&mut self, deadline: Instant) -> bool {
        while self.goes_on() {
            if deadline <= Instant::now() {
                return true;
            }
            (self.on_waking)();
            let until = self.monitor.poll().min(deadline);
            match self.signals.wait(Some(until.saturating_duration_since(Instant::now()))) {
                Some(it) if it.meaning(|_| false).is_end => self.observed.was_interrupted = true,
                Some(it) if it.signal == nix::sys::signal::SIGTSTP => {
                    _ = self.signals.suspend_self(it.signal);
                }
                _ => {}
            }
        }
        false
    }
}
