//! The curves of a command, from a recording of its every reference.

use std::time::Duration;

use super::{DEFAULT_FAULT_COST, Question, Timing, cut_short};
use crate::experiment::console::{Interruptible, ProgressLine, tell, warn};
use crate::experiment::files::recording::record;
use crate::experiment::files::{Input, without_output};
use crate::experiment::limiter::{Limiter, Unlimited};
use crate::experiment::options::{Command, FaultCost, PagerOptions};
use crate::experiment::size::probe;
use crate::experiment::supervisor::Schedule;
use crate::model::curve::Target;
use crate::model::trace::{Options, Source};
use crate::result::curves::Curves;

impl Question {
    /// Also returns whether the curves are whole, which they are not after Ctrl-C.
    pub fn of_command(
        &self,
        command: &Command,
        pager: &PagerOptions,
    ) -> anyhow::Result<(Curves, bool)> {
        let mut input =
            self.must_be_timed().then(|| Input::capture(pager.directory())).transpose()?;
        let run_time = input.as_mut().map(|input| input.lend(|stdin| time_alone(command, stdin)));
        let timing = self.timing(run_time.transpose()?.or(self.run_time), command, pager)?;
        let (file, run) = Input::lend_if_any(input.as_mut(), |stdin| {
            record(command, pager, without_output(stdin)?)
        })?;
        let (exit_code, is_whole) =
            (run.outcome.ending().exit_code(), !run.outcome.was_interrupted);
        if exit_code != 0 && is_whole {
            warn(&format!("the command exited with {exit_code}"));
        }
        let (curves, was_interrupted) = Interruptible::run(None, |work| {
            let mut trace = Source::file(file.path(), Options::default()).load()?;
            trace.about.name = trace.about.jobs.join(" + ");
            self.count(&trace, timing, work)
        });
        let (mut curves, unpaged) =
            (curves?, run.entry.live.map(|live| live.figures.unpaged_bytes));
        curves.iter_mut().for_each(|curve| (curve.read_as, curve.unpaged_bytes) = (None, unpaged));
        curves.iter_mut().filter(|_| !is_whole).for_each(cut_short);
        Ok((Curves::new(None, curves), is_whole && !was_interrupted))
    }

    /// A recorded reference stands for any number of accesses, so a recording tells nothing about time.
    fn must_be_timed(&self) -> bool {
        self.run_time.is_none()
            && match self.fault_cost {
                Some(FaultCost::Time(_)) => true,
                Some(FaultCost::References(_)) => matches!(self.target, Target::Rate(_)),
                None => self.target.needs_time(),
            }
    }

    fn timing(
        &self,
        run_time: Option<Duration>,
        command: &Command,
        pager: &PagerOptions,
    ) -> anyhow::Result<Timing> {
        let fault_cost = match (self.fault_cost, run_time) {
            (Some(cost), _) => cost,
            // One pass over the stack does not know which victims are dirty, and most are.
            (None, Some(_)) => FaultCost::Time(Duration::from_secs_f64(
                probe::measure(pager, command.permit()?)?.dirty,
            )),
            (None, None) => DEFAULT_FAULT_COST,
        };
        let is_known =
            run_time.is_some() || matches!(self.fault_cost, Some(FaultCost::References(_)));
        Ok(Timing { fault_cost, run_time, is_known })
    }
}

fn time_alone(command: &Command, stdin: std::os::fd::OwnedFd) -> anyhow::Result<Duration> {
    tell("upager: running the command alone first, to time it; --run-time would save that run\n");
    let (launch, mut line) =
        (command.launch(without_output(Some(stdin))?), ProgressLine::new("", true));
    let outcome = Unlimited.run(launch, &Schedule::default(), &mut line)?.outcome;
    anyhow::ensure!(!outcome.was_interrupted, "interrupted");
    Ok(Duration::from_secs_f64(outcome.seconds))
}
