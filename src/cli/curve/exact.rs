//! The exact curves of traces, or of a command that is recorded first.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::time::Duration;

use super::attendant::Attendant;
use super::{Args, CUT_SHORT, DEFAULT_FAULT_COST};
use crate::analysis::curve::{MAX_STEPS, Request, Study, Target};
use crate::cli::Usage;
use crate::cli::common::input::tell_warnings;
use crate::cli::common::output::tell;
use crate::cli::common::recording::record_with;
use crate::cli::common::results::ResultFiles;
use crate::cli::common::sizes::Sizes;
use crate::cli::common::stdin::Input;
use crate::cli::common::values::{FaultCost, REFERENCE_TIME};
use crate::cli::common::{approx, tell_left_out};
use crate::experiment::{Schedule, alone};
use crate::policy::Spec;
use crate::report::curve::{Curve, Curves, render};
use crate::report::text::{count, duration, grouped, printable};
use crate::trace::{Options, Source, Trace};

const ADVICE: &str = "an exact curve of this takes a while; --approx estimates it from a sample, \
                      as `upager size` does for programs, and Ctrl-C gives the result so far";

pub(super) struct Exact<'a> {
    pub args: &'a Args,
    pub policies: &'a [Spec],
    pub sizes: Option<Sizes>,
}

/// What the times of a trace rest on.
#[derive(Clone, Copy)]
struct Timing {
    fault_cost: FaultCost,
    run_time: Option<Duration>,
    /// Whether the user has said how to turn references into time, or they are no program's.
    is_known: bool,
}

impl Exact<'_> {
    /// Returns whether the curves are of all that was asked about.
    pub fn of_command(&self, files: ResultFiles) -> anyhow::Result<bool> {
        let (args, pager) = (self.args, self.args.pager());
        let mut input =
            self.must_be_timed().then(|| Input::capture(pager.directory())).transpose()?;
        let run_time = input.as_mut().map(|input| input.lend(|stdin| self.time_alone(stdin)));
        let timing = self.timing_of_command(run_time.transpose()?.or(args.run_time))?;
        let record = |stdin| {
            let streams = [stdin, Some(File::create("/dev/null")?.into()), None];
            record_with(&args.command, &pager, &args.program, streams)
        };
        let (file, outcome) = match &mut input {
            Some(input) => input.lend(|stdin| record(Some(stdin)))?,
            None => record(None)?,
        };
        let exit_code = outcome.finished[0].ending.exit_code();
        if exit_code != 0 && !outcome.was_interrupted {
            tell(&format!("upager: warning: the command exited with {exit_code}\n"));
        }
        let (curves, was_interrupted) = Attendant::attend(None, |attendant| {
            let mut trace = Source::file(file.path(), Options::default()).load()?;
            trace.about.name = trace.about.jobs.join(" + ");
            self.study(&trace, timing, !outcome.was_interrupted, attendant)
        });
        let (mut curves, cost) = curves?;
        for curve in &mut curves {
            (curve.read_as, curve.unpaged_bytes) =
                (None, Some(outcome.report.figures.unpaged_bytes));
        }
        let all = Curves::new(curves);
        files.write_curves(&all, || render(&all.curves, &cost))?;
        Ok(!outcome.was_interrupted && !was_interrupted)
    }

    /// The same.
    pub fn of_traces(&self, sources: &[Source], files: ResultFiles) -> anyhow::Result<bool> {
        let Args { fault_cost, run_time, .. } = *self.args;
        let timing = Timing {
            fault_cost: fault_cost.unwrap_or(DEFAULT_FAULT_COST),
            run_time,
            is_known: true,
        };
        let (groups, was_interrupted) = Attendant::attend(Some(ADVICE), |attendant| {
            let of_source = |(_, source): (usize, &Source)| {
                let mut is_whole = true;
                let trace = source.load_while(|about| {
                    let read = || format!("{} read", count(about.references, "reference"));
                    is_whole = attendant.go_on(read);
                    is_whole
                })?;
                self.study(&trace, timing, is_whole, attendant)
            };
            let sources = sources
                .iter()
                .enumerate()
                .take_while(|&(at, _)| at == 0 || attendant.go_on(String::new));
            sources.map(of_source).collect::<anyhow::Result<Vec<_>>>()
        });
        let groups = groups?;
        let text =
            Vec::from_iter(groups.iter().map(|(curves, cost)| render(curves, cost))).join("\n");
        files.write_curves(
            &Curves::new(groups.into_iter().flat_map(|(curves, _)| curves).collect()),
            || text,
        )?;
        Ok(!was_interrupted)
    }

    /// A recorded reference stands for any number of accesses, so it tells nothing of the time.
    fn must_be_timed(&self) -> bool {
        let Args { fault_cost, target, run_time, .. } = *self.args;
        run_time.is_none()
            && match fault_cost {
                Some(FaultCost::Time(_)) => true,
                Some(FaultCost::References(_)) => matches!(target, Target::Rate(_)),
                None => target.needs_time(),
            }
    }

    fn time_alone(&self, stdin: OwnedFd) -> anyhow::Result<Duration> {
        tell("upager: running the command alone first, to time it; --run-time would spare that\n");
        let mut launch = self.args.program.launch(&self.args.command)?;
        launch.program.streams = [Some(stdin), Some(File::create("/dev/null")?.into()), None];
        let outcome = alone::run(launch, Schedule::default(), &mut drop)?;
        anyhow::ensure!(!outcome.was_interrupted, "interrupted");
        Ok(Duration::from_secs_f64(outcome.seconds))
    }

    fn timing_of_command(&self, run_time: Option<Duration>) -> anyhow::Result<Timing> {
        let Args { fault_cost, ref program, .. } = *self.args;
        if let Some(fault_cost @ FaultCost::References(_)) = fault_cost {
            return Ok(Timing { fault_cost, run_time, is_known: true });
        }
        let fault_cost = match (fault_cost, run_time) {
            (Some(cost), _) => cost,
            // One pass does not know which victims are dirty, and most are.
            (None, Some(_)) => {
                let fault = approx::time_faults(&self.args.pager(), program.permit()?)?;
                FaultCost::Time(Duration::from_secs_f64(fault.dirty))
            }
            (None, None) => DEFAULT_FAULT_COST,
        };
        Ok(Timing { fault_cost, run_time, is_known: run_time.is_some() })
    }

    /// Also returns what a fault is taken to cost, in words.
    fn study(
        &self,
        trace: &Trace,
        timing: Timing,
        is_whole: bool,
        attendant: &Attendant,
    ) -> anyhow::Result<(Vec<Curve>, String)> {
        let (args, about) = (self.args, &trace.about);
        tell_warnings(about);
        if args.steps && about.references > MAX_STEPS {
            let (most, name, references) =
                (grouped(MAX_STEPS), &about.name, grouped(about.references));
            return Err(Usage(format!(
                "--steps shows at most {most} references, and {name} has {references}"
            ))
            .into());
        }
        let (fault_cost, cost_in_words) = timing.fault_cost_in(about.references);
        let run_time = timing.run_time.unwrap_or(REFERENCE_TIME.mul_f64(about.references as f64));
        let request = Request {
            sizes: self.sizes.as_ref().map(|sizes| sizes.resolve(about.pages)),
            target: args.target,
            fault_cost,
            seconds: timing.is_known.then_some(run_time.as_secs_f64()),
            delta: args.delta,
            page_size: args.input.page_size(),
            seed: args.seed,
            wants_steps: args.steps,
            go_on: &|done, all| attendant.go_on(|| format!("size {} of {all}", done + 1)),
        };
        let study = Study::new(trace, &request);
        let (left_out, policies): (Vec<_>, Vec<_>) =
            self.policies.iter().partition(|policy| study.leaves_out(policy));
        tell_left_out(Some(&about.name), left_out.into_iter().map(Spec::text));
        let mut curves = Vec::new();
        for policy in policies {
            if !attendant.go_on(|| printable(policy.text())) && !curves.is_empty() {
                break;
            }
            let mut curve = study.curve(policy)?;
            curve.inexact_because.extend((!is_whole).then(|| CUT_SHORT.into()));
            curves.push(Curve { exact: curve.inexact_because.is_empty(), ..curve });
        }
        Ok((curves, cost_in_words))
    }
}

impl Timing {
    /// In references, and in words.
    fn fault_cost_in(self, references: u64) -> (f64, String) {
        let words = |time: Duration| duration(time.as_secs_f64());
        match (self.fault_cost, self.run_time) {
            (FaultCost::References(cost), _) => {
                (cost as f64, format!("as much as {}", count(cost, "reference")))
            }
            (FaultCost::Time(time), None) => (
                time.div_duration_f64(REFERENCE_TIME),
                format!(
                    "{}, and a reference {} ns (see --run-time)",
                    words(time),
                    REFERENCE_TIME.as_nanos()
                ),
            ),
            (FaultCost::Time(time), Some(run)) => (
                time.div_duration_f64(run) * references as f64,
                format!("{}, in a run of {}", words(time), words(run)),
            ),
        }
    }
}
