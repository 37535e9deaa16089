//! Runs the command again and again, with the same input, and checks that it does the same.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek};
use std::sync::Arc;

use anyhow::{Context, bail};
use tempfile::NamedTempFile;

use super::{Comparison, alone};
use crate::experiment::console::{ProgressLine, tell, warn};
use crate::experiment::files::recording::{record, record_under};
use crate::experiment::files::{Input, Streams, cannot_keep, check_room, end_of};
use crate::experiment::limiter::{Limiter, Paged, Run, Unlimited};
use crate::experiment::options::PagerOptions;
use crate::experiment::sim::load_tape;
use crate::experiment::size::{Sampled, Sampler};
use crate::experiment::supervisor::{Outcome, ServerError};
use crate::model::Spec;
use crate::model::prefetch::Tape;
use crate::result::Entry;
use crate::result::text::printable;

/// How much of the end of a failing program's standard error is passed on.
const COMPLAINT_BYTES: usize = 1000;

pub(super) struct Runner<'a> {
    asked: &'a Comparison,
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
    pub fn new(asked: &'a Comparison) -> anyhow::Result<Self> {
        asked.command.permit()?;
        let input = match asked.is_one_of_several {
            true => Input::Nothing,
            false => Input::capture(asked.pager().directory())?,
        };
        Ok(Self { asked, input, first: None, differences: Vec::new(), alone: Vec::new() })
    }

    /// Returns the trace, and how many pages the program touched.
    pub fn record(&mut self) -> anyhow::Result<(NamedTempFile, u64)> {
        let (command, pager) = (&self.asked.command, self.asked.pager());
        let run = |streams| record(command, pager, streams);
        let (trace, run) =
            self.watch("the recording", Difference::Fails, run, |ran| &ran.1.outcome)?;
        Ok((trace, run.entry.counts.first_touches + run.entry.counts.wired_loads))
    }

    /// The faults of a run under `fifo`, for the prefetcher `future`.
    pub fn record_tape(&mut self, frames: usize) -> anyhow::Result<Arc<Tape>> {
        let (command, pager) = (&self.asked.command, self.asked.pager());
        let plain = PagerOptions { zero_page: pager.zero_page, ..pager.plain() };
        let settings = plain.settings(frames, &Spec::built_in("fifo"))?;
        let run = |streams| record_under(settings, command, pager, streams);
        let label = format!("the recording with {frames} frames");
        let (trace, _) = self.watch(&label, Difference::Fails, run, |ran| &ran.1.outcome)?;
        load_tape(trace.path())
    }

    /// Runs the command with no cap, and watches a sample of its pages.
    pub fn sample(&mut self, policies: &[Spec]) -> anyhow::Result<Sampled> {
        let Comparison { command, schedule, overhead, .. } = self.asked;
        let (pager, label) = (self.asked.pager(), "the sampled run");
        let sampler = Sampler { policies, overhead: *overhead, pager, wants_profile: false };
        let run =
            |streams| sampler.run(command, streams, schedule, &mut ProgressLine::new(label, false));
        self.watch(label, Difference::Fails, run, |sampled| &sampled.watched.outcome)
    }

    pub fn count_pages(&mut self) -> anyhow::Result<u64> {
        let uncapped = Paged::new(self.asked.pager().uncapped(None)?, self.asked.command.permit()?);
        let counts = self.measure("the run that counts the pages", uncapped)?.counts;
        // A warm-up restarts the counts of faults, but not the peak.
        Ok(counts.peak_resident.max(counts.first_touches + counts.wired_loads))
    }

    pub fn measure(&mut self, label: &str, limiter: impl Limiter) -> anyhow::Result<Entry> {
        let differences = self.differences.len();
        let Run { mut entry, outcome, .. } = self.launch(label, Difference::Fails, limiter)?;
        if let Some(live) = entry.live.as_mut().filter(|_| self.checks(&outcome)) {
            live.same_output = Some(self.differences.len() == differences);
        }
        Ok(entry)
    }

    pub fn run_alone(&mut self) -> anyhow::Result<()> {
        let run = self.launch("the run alone", Difference::Warns, Unlimited)?;
        self.alone.push(alone::Run::of(&run.outcome));
        Ok(())
    }

    fn launch(
        &mut self,
        label: &str,
        difference: Difference,
        mut limiter: impl Limiter,
    ) -> anyhow::Result<Run> {
        let Comparison { command, schedule, .. } = self.asked;
        let named = self.named(label);
        let run = |streams| {
            limiter.run(command.launch(streams), schedule, &mut ProgressLine::new(&named, false))
        };
        self.watch(label, difference, run, |run| &run.outcome)
    }

    fn named(&self, label: &str) -> String {
        let program = self.asked.command.program.command[0].to_string_lossy();
        match self.asked.is_one_of_several {
            true => format!("{label} of {}", printable(&program)),
            false => label.into(),
        }
    }

    /// Whether the run's output is compared. That of a program which was cut short is arbitrary.
    fn checks<R>(&self, outcome: &Outcome<R>) -> bool {
        self.asked.checks_output && !outcome.was_stopped()
    }

    fn watch<T, R>(
        &mut self,
        label: &str,
        difference: Difference,
        run: impl FnOnce(Streams) -> anyhow::Result<T>,
        outcome_of: impl FnOnce(&T) -> &Outcome<R>,
    ) -> anyhow::Result<T> {
        let (directory, label) = (self.asked.pager().directory(), &*self.named(label));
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
        let ending = outcome.ending();
        self.asked.command.check(ending).with_context(|| label.to_owned())?;
        check_room(&output).and_then(|()| check_room(&errors)).map_err(cannot_keep)?;
        if let Some(Err(why)) = outcome.load.as_ref().and_then(|load| load.metric.as_ref()) {
            warn(&format!("{label}: {why}"));
        }
        if outcome.was_stopped() {
            return Ok(ran);
        }
        let exit_code = ending.exit_code();
        if exit_code != 0 && self.first.as_ref().is_none_or(|first| first.exit_code != exit_code) {
            warn(&format!("the command exited with {exit_code} in {label}"));
            tell(&last_lines(&errors));
        }
        let this = Behaviour { label: label.into(), exit_code, output };
        match &self.first {
            Some(first) if self.checks(outcome) => match (this.differs_from(first)?, difference) {
                (found, Difference::Fails) => self.differences.extend(found),
                (Some(how), Difference::Warns) => warn(&how),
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
