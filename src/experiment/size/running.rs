//! Reads the working-set function of processes that are already running, and leaves them running.

use std::fs;
use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use nix::unistd::Pid;
use procfs_core::process::Stat;

use super::census::{Census, Peak, Total};
use crate::experiment::supervisor::ancestry::descendants;
use crate::linux::sys::procfs;
use crate::linux::sys::signals::Signals;
use crate::machine::address::{PAGE, Span};
use crate::model::sample::{Reading, WorkingSets};

/// The length of each round, as a share of the whole. Short ones are many, since they are noisy.
const ROUNDS: [f64; 10] = [0.025, 0.025, 0.025, 0.4, 0.025, 0.025, 0.4, 0.025, 0.025, 0.025];
/// Each reading of a round comes this many times as late as the one before.
const SPACING: f64 = 1.4;
/// The first comes after this long, or after so many times as long as a reading takes.
const FIRST_READING: Duration = Duration::from_millis(4);
const READINGS_BEFORE_FIRST: u32 = 3;

pub(crate) struct Observed {
    pub name: String,
    pub sets: WorkingSets,
    pub peak: Peak,
    /// The least and the most that was resident, in bytes.
    pub resident: [u64; 2],
    /// The most that several of the processes had in common.
    pub overlap: u64,
    pub processes: usize,
    /// Descendants that could not be read.
    pub refused: usize,
    pub seconds: f64,
    pub has_ended: bool,
    pub was_interrupted: bool,
}

/// Watches `root` and its descendants for about `duration`. `tell` hears how far it has got.
pub(crate) fn observe(
    root: Pid,
    duration: Duration,
    mut tell: impl FnMut(Duration),
) -> anyhow::Result<Observed> {
    let (signals, started) = (Signals::hold()?, Instant::now());
    let stat = procfs::stat(root).ok().filter(|stat| !has_ended(stat));
    let stat =
        stat.with_context(|| format!("there is no running process {root}; `ps -e` lists them"))?;
    let census =
        Census::take(root, Span::default()).and_then(|census| clear(root).map(|()| census));
    let census = census.map_err(|error| refusal(root, &error))?;
    ensure!(
        census.resident() > 0,
        "process {root} has no memory of its own, as a kernel thread has none"
    );
    let mut observed = Observed {
        name: format!("{} (pid {root})", stat.comm),
        sets: WorkingSets::default(),
        peak: Peak::default(),
        resident: [u64::MAX, 0],
        overlap: 0,
        processes: 0,
        refused: 0,
        seconds: 0.0,
        has_ended: false,
        was_interrupted: false,
    };
    let (family_now, cost) = (family(root), Instant::now());
    observed.read(&family_now);
    let first = FIRST_READING.max(READINGS_BEFORE_FIRST * cost.elapsed());
    let longest_share = ROUNDS.into_iter().fold(0.0, f64::max);
    let longest = duration.mul_f64(longest_share);
    // The times are counted back from the end of a long round, so that none of that is wasted.
    let times = std::iter::successors(Some(longest), |time| Some(time.div_f64(SPACING)));
    let mut times = Vec::from_iter(times.take_while(|&time| time >= first));
    times.reverse();
    if times.len() < 4 {
        let needed = first.as_secs_f64() * SPACING.powi(4) / longest_share;
        bail!(
            "that is too short to read a process of this size; give --duration {}s or more",
            needed.ceil()
        );
    }
    'rounds: for share in ROUNDS {
        let mut processes = family(root);
        let all = processes.len();
        let clearing = Instant::now();
        processes.retain(|&process| {
            !clear(process).is_err_and(|error| error.kind() == ErrorKind::PermissionDenied)
        });
        let cleared = clearing + clearing.elapsed() / 2;
        observed.refused = observed.refused.max(all - processes.len());
        observed.sets.rounds.push(Vec::new());
        for &time in times.iter().take_while(|&&time| time <= duration.mul_f64(share)) {
            observed.was_interrupted =
                !sleep_until(&signals, cleared + time, || tell(started.elapsed()));
            let reading = observed.read(&processes);
            // What a process had at its exit is no reading.
            observed.has_ended = !procfs::stat(root)
                .is_ok_and(|now| now.starttime == stat.starttime && !has_ended(&now));
            if observed.was_interrupted || observed.has_ended {
                break 'rounds;
            }
            let (time, total) = reading;
            let bytes = total.resident.total();
            observed.resident = [observed.resident[0].min(bytes), observed.resident[1].max(bytes)];
            let reading = Reading {
                seconds: (time - cleared).as_secs_f64(),
                pages: (total.referenced / PAGE) as f64,
            };
            observed.sets.rounds.last_mut().expect("a round has begun").push(reading);
        }
    }
    observed.seconds = started.elapsed().as_secs_f64();
    Ok(observed)
}

impl Observed {
    /// Returns the middle of the reading, by weight.
    fn read(&mut self, processes: &[Pid]) -> (Instant, Total) {
        let started = Instant::now();
        let all =
            Vec::from_iter(processes.iter().flat_map(|&it| Census::take(it, Span::default())));
        let total = Total::of(all.iter());
        all.iter().for_each(|census| self.peak.note_objects(census));
        self.peak.kinds = self.peak.kinds.max(total.resident);
        self.overlap = self.overlap.max(total.overlap);
        self.processes = self.processes.max(all.len());
        let weights = all.iter().map(Census::resident).sum::<u64>().max(1) as f64;
        let weighted =
            |census: &Census| (census.time - started).mul_f64(census.resident() as f64 / weights);
        (started + all.iter().map(weighted).sum::<Duration>(), total)
    }
}

/// Returns false if the user has asked upager to end.
fn sleep_until(signals: &Signals, deadline: Instant, mut on_waking: impl FnMut()) -> bool {
    const NAP: Duration = Duration::from_millis(500);
    while let Some(left) = deadline.checked_duration_since(Instant::now()) {
        if left > NAP {
            on_waking();
        }
        match signals.wait(Some(left.min(NAP))) {
            Some(received) if received.meaning(|_| false).is_end => return false,
            Some(received) if received.signal == nix::sys::signal::SIGTSTP => {
                _ = signals.suspend_self(received.signal);
            }
            _ => {}
        }
    }
    true
}

fn clear(process: Pid) -> io::Result<()> {
    fs::write(format!("/proc/{process}/clear_refs"), "1")
}

fn has_ended(stat: &Stat) -> bool {
    matches!(stat.state, 'Z' | 'X')
}

fn refusal(process: Pid, error: &io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::PermissionDenied => anyhow::anyhow!(
            "process {process} is not yours to read; run upager as its user, or with sudo"
        ),
        _ => anyhow::anyhow!("cannot read the memory of process {process}: {error}"),
    }
}

/// `root` and its descendants, but not upager itself.
fn family(root: Pid) -> Vec<Pid> {
    let others = descendants(root, |_| true).into_iter().filter(|&process| process != Pid::this());
    [root].into_iter().chain(others).collect()
}
