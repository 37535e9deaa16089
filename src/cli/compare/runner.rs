//! Runs the command again and again, with the same input, and checks that it does the same.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek};
use std::os::fd::OwnedFd;

use anyhow::bail;
use tempfile::NamedTempFile;

use super::Args;
use crate::cli::common::output::{cannot_keep, check_room, end_of, tell};
use crate::cli::common::progress::ProgressLine;
use crate::cli::common::recording::record_with;
use crate::cli::common::stdin::Input;
use crate::experiment::{self, Outcome, Progress, kernel};
use crate::pager::{Journal, Settings};
use crate::process::{Ending, Launch, Permit};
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
}

struct Behaviour {
    label: String,
    exit_code: i32,
    output: File,
}

/// How a run ended, under a pager or under the kernel.
struct End {
    ending: Ending,
    was_interrupted: bool,
    ran_out_of_time: bool,
}

impl End {
    fn of(outcome: &Outcome) -> Self {
        let Outcome { was_interrupted, ran_out_of_time, .. } = *outcome;
        Self { ending: outcome.finished[0].ending.clone(), was_interrupted, ran_out_of_time }
    }
}

impl<'a> Runner<'a> {
    pub fn new(args: &'a Args) -> anyhow::Result<Self> {
        let (permit, input) = (args.program.permit()?, Input::capture(args.pager.directory())?);
        Ok(Self { args, permit, input, first: None, differences: Vec::new() })
    }

    /// Returns the trace, and how many pages the program touched.
    pub fn record(&mut self) -> anyhow::Result<(NamedTempFile, u64)> {
        let Args { command, pager, program, .. } = self.args;
        let ((trace, counts), _) = self.watch("the recording", |streams| {
            let (trace, outcome) = record_with(command, pager, program, streams)?;
            Ok(((trace, outcome.report.counts), End::of(&outcome)))
        })?;
        Ok((trace, counts.first_touches + counts.wired_loads))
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
        let (schedule, permit) = (self.args.schedule(), self.permit);
        self.measure(label, |launch, show| {
            let outcome =
                experiment::run(settings.clone(), journal, permit, vec![launch], schedule, show)?;
            Ok((live::entry(settings, permit.mode, &outcome), End::of(&outcome)))
        })
    }

    pub fn run_under_kernel(&mut self, label: &str, frames: usize) -> anyhow::Result<Entry> {
        let schedule = self.args.schedule();
        self.measure(label, |launch, show| {
            let outcome = kernel::run(frames, launch, schedule, show)?;
            let entry = result::kernel::entry(&outcome);
            let kernel::Outcome { ending, was_interrupted, ran_out_of_time, .. } = outcome;
            Ok((entry, End { ending, was_interrupted, ran_out_of_time }))
        })
    }

    fn measure(
        &mut self,
        label: &str,
        run: impl FnOnce(Launch, &mut dyn FnMut(Progress)) -> anyhow::Result<(Entry, End)>,
    ) -> anyhow::Result<Entry> {
        let (args, differences) = (self.args, self.differences.len());
        let (mut entry, end) = self.watch(label, |streams| {
            let mut launch = args.program.launch(&args.command)?;
            launch.program.streams = streams;
            let mut line = ProgressLine::new(label, false);
            run(launch, &mut |progress| line.show(progress))
        })?;
        if let Some(live) = entry.live.as_mut().filter(|_| self.checks(&end)) {
            live.same_output = Some(self.differences.len() == differences);
        }
        Ok(entry)
    }

    /// A program that is cut short has written whatever it had time for.
    fn checks(&self, outcome: &End) -> bool {
        !self.args.ignore_output && !outcome.ran_out_of_time
    }

    fn watch<T>(
        &mut self,
        label: &str,
        run: impl FnOnce([Option<OwnedFd>; 3]) -> anyhow::Result<(T, End)>,
    ) -> anyhow::Result<(T, End)> {
        let directory = self.args.pager.directory();
        let cannot_keep = |cause| cannot_keep("the program's output", directory, cause);
        let file = || tempfile::tempfile_in(directory).map_err(cannot_keep);
        let (output, errors) = (file()?, file()?);
        let (to_output, to_errors) = (output.try_clone()?.into(), errors.try_clone()?.into());
        let (extra, outcome) =
            self.input.lend(|input| run([input, to_output, to_errors].map(Some)))?;
        if outcome.was_interrupted {
            bail!("interrupted during {label}");
        }
        let ending = &outcome.ending;
        if let Some(cause) = summary::failure(ending, &self.args.command[0].to_string_lossy()) {
            bail!("{label}: {cause}");
        }
        check_room(&output).and_then(|()| check_room(&errors)).map_err(cannot_keep)?;
        let exit_code = ending.exit_code();
        let is_news = self.first.as_ref().is_none_or(|first| first.exit_code != exit_code);
        if exit_code != 0 && is_news && !outcome.ran_out_of_time {
            tell(&format!("upager: warning: the command exited with {exit_code} in {label}\n"));
            end_of(&errors, COMPLAINT_BYTES)
                .lines()
                .for_each(|line| tell(&format!("  {}\n", printable(line))));
        }
        let this = Behaviour { label: label.into(), exit_code, output };
        match &self.first {
            _ if outcome.ran_out_of_time => {}
            Some(first) if self.checks(&outcome) => {
                self.differences.extend(this.differs_from(first)?)
            }
            Some(_) => {}
            None => self.first = Some(this),
        }
        Ok((extra, outcome))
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
