//! The runs of one command that `size` makes: one or more to measure it, and one to confirm.

use std::io::{self, IsTerminal};
use std::os::fd::{AsFd, OwnedFd};
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, ensure};

use super::command::{Sampler, Wishes, confirm_with_pager};
use super::limit::{self, Measured};
use crate::experiment::console::ProgressLine;
use crate::experiment::files::{Input, Streams, without_output};
use crate::experiment::options::Command;
use crate::experiment::supervisor::Schedule;
use crate::model::curve::Curve;
use crate::result::curves::{Check, Confirmed, Curves, Summary};
use crate::result::text::{duration, size};

/// A run did other work than the first if it took under half of the processor time or of the memory,
/// and the difference is more than this.
const TELLING_TIME: Duration = Duration::from_millis(100);
const TELLING_BYTES: u64 = 8 << 20;

pub(crate) struct Series<'a> {
    pub command: &'a Command,
    pub schedule: &'a Schedule,
    /// `None` asks only for the limit.
    pub swap: Option<Swap<'a>>,
    /// A shell command that runs before each run.
    pub prepare: Option<&'a str>,
    /// What each run reads, if there are several.
    pub input: Option<Input>,
}

pub(crate) struct Swap<'a> {
    pub sampler: Sampler<'a>,
    pub wishes: &'a Wishes,
}

/// What one run has found.
pub(crate) struct Sizing {
    pub summary: Summary,
    pub curves: Vec<Curve>,
    /// Whether the job was seen to its end, or to the end of its time.
    pub is_whole: bool,
    /// Unknown under a tracer.
    pub processor_time: Option<Duration>,
}

impl Sizing {
    pub fn result(&self) -> Curves {
        Curves::new(Some(self.summary.clone()), self.curves.clone())
    }

    fn of(Measured { summary, outcome, processor_time, .. }: Measured) -> Self {
        let (is_whole, processor_time) =
            (limit::shortfall(&outcome).is_none(), Some(processor_time));
        Self { summary, curves: Vec::new(), is_whole, processor_time }
    }

    fn peak(&self) -> u64 {
        self.summary.footprint.at_peak().kinds.total()
    }

    /// Says so if `later` did far less than this run, as a second `make` does.
    fn other_work(&self, later: &Self) -> Option<String> {
        let times = self.processor_time.zip(later.processor_time);
        let times = times.filter(|&(first, later)| first > (2 * later).max(later + TELLING_TIME));
        let (first, later) = (self.peak(), later.peak());
        let how = match times {
            Some((first, later)) => {
                let [first, later] = [first, later].map(|it| duration(it.as_secs_f64()));
                format!("it took {later} of processor time, against {first}")
            }
            None if first > (2 * later).max(later + TELLING_BYTES) => {
                format!("its peak was {}, against {}", size(later), size(first))
            }
            None => return None,
        };
        Some(format!(
            "did other work than the first: {how}; undo the first run's work with --prepare, as in --prepare 'make clean'"
        ))
    }
}

impl Series<'_> {
    /// The largest of so many runs. Only the first has its output shown, on standard error if
    /// `stdout_is_taken`. A run that fails ends the series.
    pub fn measure(&mut self, runs: usize, stdout_is_taken: bool) -> anyhow::Result<Sizing> {
        let stdout =
            stdout_is_taken.then(|| io::stderr().as_fd().try_clone_to_owned()).transpose()?;
        let line = ProgressLine::new("upager", stdout_is_taken || io::stdout().is_terminal());
        let mut all = vec![self.measure_once(|stdin| Ok([stdin, stdout, None]), line)?];
        while all.len() < runs && all[all.len() - 1].is_whole {
            let line = ProgressLine::new(&format!("run {} of {runs}", all.len() + 1), false);
            all.push(self.measure_once(without_output, line)?);
        }
        let answers = Vec::from_iter(all.iter().map(|run| run.summary.frames));
        let other_work =
            all[1..].iter().filter(|run| run.is_whole).find_map(|run| all[0].other_work(run));
        let failure = all.last().filter(|run| !run.is_whole && all.len() > 1);
        let failure = failure.map(|_| format!("Run {} failed, or was interrupted.", all.len()));
        let unseen = all.iter().flat_map(|run| run.summary.footprint.unseen.clone());
        let unseen = std::collections::BTreeSet::from_iter(unseen);
        let mut largest =
            all.into_iter().rev().max_by_key(|run| run.summary.frames).expect("one has run");
        largest.is_whole &= failure.is_none();
        let summary = &mut largest.summary;
        summary.runs = if runs > 1 { answers } else { Vec::new() };
        summary.footprint.unseen = unseen.into_iter().collect();
        summary.warnings.extend(other_work.map(|how| format!("A later run {how}.")));
        summary.warnings.extend(failure);
        Ok(largest)
    }

    fn measure_once(
        &mut self,
        streams: impl FnOnce(Option<OwnedFd>) -> io::Result<Streams>,
        mut line: ProgressLine,
    ) -> anyhow::Result<Sizing> {
        self.prepare()?;
        let Self { command, schedule, swap, input, .. } = self;
        Input::lend_if_any(input.as_mut(), |stdin| match swap {
            None => {
                limit::measure(command, streams(stdin)?, schedule, None, &mut line).map(Sizing::of)
            }
            Some(Swap { sampler, wishes }) => {
                let sampled = sampler.run(command, streams(stdin)?, schedule, &mut line)?;
                let (summary, curves) = sampled.curves(sampler.policies, wishes)?;
                Ok(Sizing {
                    summary,
                    curves,
                    is_whole: !sampled.has_failed(),
                    processor_time: None,
                })
            }
        })
    }

    /// Runs the command again, with no output, to test what was `found`. The error says why that
    /// has not confirmed it.
    pub fn confirm(&mut self, found: &Sizing) -> anyhow::Result<Confirmed> {
        self.prepare()?;
        let Self { command, schedule, swap, input, .. } = self;
        let mut line = ProgressLine::new("confirming", false);
        Input::lend_if_any(input.as_mut(), |stdin| {
            let streams = without_output(stdin)?;
            if let Some(Swap { sampler: Sampler { policies, pager, .. }, .. }) = swap {
                let settings = pager.settings(found.summary.frames as usize, &policies[0])?;
                return confirm_with_pager(command, settings, streams, schedule, &mut line);
            }
            let limit = found.summary.footprint.limit;
            let run = limit::measure(command, streams, schedule, Some(limit), &mut line)?;
            limit::check_second_run(&run.outcome)?;
            let (by, seconds) = (
                if run.was_in_cgroup { Check::Cgroup } else { Check::SecondRun },
                run.summary.footprint.seconds,
            );
            let run = Sizing::of(run);
            if let Some(how) = found.other_work(&run) {
                anyhow::bail!("the second run {how}");
            }
            ensure!(
                by == Check::Cgroup || run.peak() <= limit,
                "the second run had a peak of {}, which is above the limit; take the largest of several runs with --repeat",
                size(run.peak())
            );
            let (peak, metric) = (Some(run.peak()), run.summary.metric);
            Ok(Confirmed { by, peak, seconds, metric, ..Confirmed::default() })
        })
    }

    fn prepare(&self) -> anyhow::Result<()> {
        let Some(script) = self.prepare else { return Ok(()) };
        let mut shell = std::process::Command::new("/bin/sh");
        shell.args(["-c", script]).stdin(Stdio::null()).stdout(io::stderr());
        let status = shell.status().context("cannot run --prepare")?;
        ensure!(status.success(), "--prepare failed, with {status}");
        Ok(())
    }
}
