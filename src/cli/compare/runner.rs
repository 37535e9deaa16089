//! Runs the command again and again, with the same input, and checks that it does the same.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek};
use std::os::fd::OwnedFd;

use anyhow::bail;
use tempfile::NamedTempFile;

use super::alone;
use super::args::Args;
use crate::cli::common::approx::{Sampled, Sampler};
use crate::cli::common::output::{cannot_keep, check_room, end_of, tell};
use crate::cli::common::progress::ProgressLine;
use crate::cli::common::recording::record_with;
use crate::cli::common::stdin::Input;
use crate::experiment::{self, Outcome, Progress, Schedule, ServerError, kernel};
use crate::pager::{Journal, Settings};
use crate::policy::Spec;
use crate::process::{Launch, Permit};
use crate::report::result::{self, Entry, live};
use crate::report::summary;
use crate::report::text::printable;

/// How much of the end of a failing program's standard error is passed on.
const COMPLAINT_BYTES: usize = 1000;

pub(super) struct Runner<'a> {
    args: &'a Args,
    permit: Permit,
    input: Input,
    first: Option<Behaviour>,
    /// How each run that differed from the first did so.
    pub differences: Vec<String>,
    pub alone: Vec<alone::Run>,
}

struct Behaviour {
    label: String,
    exit_code: i32,
    output: File,
}

/// Whether a run that differs from the first fails the comparison.
#[derive(Clone, Copy, PartialEq)]
enum Difference {
    Fails,
    Warns,
}

impl<'a> Runner<'a> {
    pub fn new(args: &'a Args) -> anyhow::Result<Self> {
        let (permit, input) = (args.program.permit()?, Input::capture(args.pager.directory())?);
        Ok(Self { args, permit, input, first: None, differences: Vec::new(), alone: Vec::new() })
    }

    /// Returns the trace, and how many pages the program touched.
    pub fn record(&mut self) -> anyhow::Result<(NamedTempFile, u64)> {
        let Args { command, pager, program, .. } = self.args;
        let run = |streams| record_with(command, pager, program, streams);
        let (trace, outcome) = self.watch("the recording", Difference::Fails, run, |ran| &ran.1)?;
        let counts = outcome.report.counts;
        Ok((trace, counts.first_touches + counts.wired_loads))
    }

    /// Runs the command with no cap, and watches a sample of its pages.
    pub fn sample(&mut self, policies: &[Spec]) -> anyhow::Result<Sampled> {
        let (args, permit, label) = (self.args, self.permit, "the sampled run");
        let sampler =
            Sampler { policies, overhead: args.approx.overhead, pager: &args.pager, permit };
        let run = |streams| {
            let mut launch = args.program.launch_under(&args.schedule, &args.command)?;
            launch.program.streams = streams;
            let line = ProgressLine::new(label, false).watching();
            sampler.run(launch, args.schedule.schedule(false), line)
        };
        self.watch(label, Difference::Fails, run, |sampled| &sampled.watched.outcome)
    }

    pub fn count_pages(&mut self) -> anyhow::Result<u64> {
        let settings = self.args.pager.uncapped(None)?;
        // A warm-up restarts the counts of faults, but not the peak.
        let counts =
            self.run("the run that counts the pages", &settings, Journal::default())?.counts;
        Ok(counts.peak_resident.max(counts.first_touches + counts.wired_loads))
    }

    pub fn run(
        &mut self,
        label: &str,
        settings: &Settings,
        journal: Journal,
    ) -> anyhow::Result<Entry> {
        let permit = self.permit;
        self.measure(
            label,
            settings.sampling.window == Some(1),
            |launch, schedule, show| {
                experiment::run(settings.clone(), journal, permit, vec![launch], schedule, show)
            },
            |outcome| live::entry(settings, permit, outcome),
        )
    }

    pub fn run_under_kernel(&mut self, label: &str, frames: usize) -> anyhow::Result<Entry> {
        let name = self.args.program.launch(&self.args.command)?.name();
        self.measure(
            label,
            false,
            |launch, schedule, show| kernel::run(frames, launch, &schedule, show),
            |outcome| result::kernel::entry(name, frames, outcome),
        )
    }

    pub fn run_alone(&mut self) -> anyhow::Result<()> {
        let outcome =
            self.launch("the run alone", Difference::Warns, false, experiment::alone::run)?;
        self.alone.push(alone::Run::of(&outcome));
        Ok(())
    }

    fn measure<R>(
        &mut self,
        label: &str,
        is_slow: bool,
        run: impl FnOnce(Launch, Schedule, &mut dyn FnMut(Progress)) -> anyhow::Result<Outcome<R>>,
        describe: impl FnOnce(&Outcome<R>) -> Entry,
    ) -> anyhow::Result<Entry> {
        let differences = self.differences.len();
        let outcome = self.launch(label, Difference::Fails, is_slow, run)?;
        let mut entry = describe(&outcome);
        if let Some(live) = entry.live.as_mut().filter(|_| self.checks(&outcome)) {
            live.same_output = Some(self.differences.len() == differences);
        }
        Ok(entry)
    }

    fn launch<R>(
        &mut self,
        label: &str,
        difference: Difference,
        is_slow: bool,
        run: impl FnOnce(Launch, Schedule, &mut dyn FnMut(Progress)) -> anyhow::Result<Outcome<R>>,
    ) -> anyhow::Result<Outcome<R>> {
        let args = self.args;
        self.watch(
            label,
            difference,
            |streams| {
                let mut launch = args.program.launch_under(&args.schedule, &args.command)?;
                launch.program.streams = streams;
                let line = ProgressLine::new(label, false);
                let mut line = if is_slow { line.slow_exact() } else { line };
                run(launch, args.schedule.schedule(false), &mut |progress| line.show(progress))
            },
            |outcome| outcome,
        )
    }

    /// A program that is cut short has written whatever it had time for.
    fn checks<R>(&self, outcome: &Outcome<R>) -> bool {
        !self.args.ignore_output && !outcome.was_stopped()
    }

    fn watch<T, R>(
        &mut self,
        label: &str,
        difference: Difference,
        run: impl FnOnce([Option<OwnedFd>; 3]) -> anyhow::Result<T>,
        outcome_of: impl FnOnce(&T) -> &Outcome<R>,
    ) -> anyhow::Result<T> {
        let directory = self.args.pager.directory();
        let cannot_keep = |cause| cannot_keep("the program's output", directory, cause);
        let file = || tempfile::tempfile_in(directory).map_err(cannot_keep);
        let (output, errors) = (file()?, file()?);
        let (to_output, to_errors) = (output.try_clone()?.into(), errors.try_clone()?.into());
        let ran = self.input.lend(|input| run([input, to_output, to_errors].map(Some)));
        let ran = ran.map_err(|error| {
            if !error.is::<ServerError>() {
                return error;
            }
            quote("the server's output ends with", &output);
            quote("the server's errors end with", &errors);
            error.context(label.to_owned())
        })?;
        let outcome = outcome_of(&ran);
        if outcome.was_interrupted {
            bail!("interrupted during {label}");
        }
        let ending = &outcome.finished[0].ending;
        if let Some(cause) = summary::failure(ending, &self.args.command[0].to_string_lossy()) {
            bail!("{label}: {cause}");
        }
        check_room(&output).and_then(|()| check_room(&errors)).map_err(cannot_keep)?;
        if let Some(Err(why)) = outcome.load.as_ref().and_then(|load| load.metric.as_ref()) {
            tell(&format!("upager: warning: {label}: {}\n", printable(why)));
        }
        if outcome.was_stopped() {
            return Ok(ran);
        }
        let exit_code = ending.exit_code();
        if exit_code != 0 && self.first.as_ref().is_none_or(|first| first.exit_code != exit_code) {
            tell(&format!("upager: warning: the command exited with {exit_code} in {label}\n"));
            tell(&last_lines(&errors));
        }
        let this = Behaviour { label: label.into(), exit_code, output };
        match &self.first {
            Some(first) if self.checks(outcome) => match (this.differs_from(first)?, difference) {
                (found, Difference::Fails) => self.differences.extend(found),
                (Some(how), Difference::Warns) => tell(&format!("upager: warning: {how}\n")),
                (None, Difference::Warns) => {}
            },
            Some(_) => {}
            None => self.first = Some(this),
        }
        Ok(ran)
    }
}

fn last_lines(file: &File) -> String {
    end_of(file, COMPLAINT_BYTES).lines().map(|line| format!("  {}\n", printable(line))).collect()
}

fn quote(heading: &str, file: &File) {
    let lines = last_lines(file);
    if !lines.is_empty() {
        tell(&format!("upager: {heading}:\n{lines}"));
    }
}

impl Behaviour {
    fn differs_from(&self, first: &Self) -> io::Result<Option<String>> {
        let Self { label, exit_code, .. } = self;
        if *exit_code != first.exit_code {
            let Self { label: other, exit_code: expected, .. } = first;
            return Ok(Some(format!(
                "{label} exited with {exit_code}, and {other} with {expected}"
            )));
        }
        Ok(first_difference(&self.output, &first.output)?.map(|offset| {
            format!(
                "the output of {label} differs from that of {} at byte {}",
                first.label,
                offset + 1
            )
        }))
    }
}

fn first_difference(mut one: &File, mut other: &File) -> io::Result<Option<u64>> {
    one.rewind().and(other.rewind())?;
    let (mut one, mut other, mut offset) = (BufReader::new(one), BufReader::new(other), 0);
    loop {
        let (left, right) = (one.fill_buf()?, other.fill_buf()?);
        if left.is_empty() && right.is_empty() {
            return Ok(None);
        }
        let same = left.iter().zip(right).take_while(|(left, right)| left == right).count();
        if same == 0 {
            return Ok(Some(offset));
        }
        one.consume(same);
        other.consume(same);
        offset += same as u64;
    }
}
