//! Sampling a command's pages, for `size` and `--approx`.

use std::time::Duration;

use super::live::PagerFlags;
use super::progress::ProgressLine;
use crate::address::PAGE;
use crate::analysis::curve::estimated::shape::{Costs, Estimate, EstimatedCurve, Times};
use crate::analysis::curve::{Target, estimated::Question};
use crate::analysis::sample::{Purpose, Watch};
use crate::experiment::size::probe::{self, FaultTimes};
use crate::experiment::size::{self, Plan, Watched};
use crate::experiment::{Outcome, Progress, Schedule};
use crate::pager::{Journal, Settings};
use crate::policy::{Catalog, Setup, Spec};
use crate::process::{Launch, Permit};
use crate::report::curve::estimates::Summary;
use crate::report::summary;

pub(crate) const DEFAULT_OVERHEAD: f64 = 0.4;
/// A sample of fewer pages tells nothing.
const LEAST_PAGES: usize = 64;
/// If a run is this many times as long as what is left after the watching, that is mostly error.
const MOSTLY_WATCHING: f64 = 2.0;

#[derive(clap::Args, Clone, Debug, Default)]
pub(crate) struct ApproxFlags {
    /// Estimate from a sample of the pages, as `size` does; far faster, and with intervals
    #[arg(long)]
    pub approx: bool,
    /// With --approx: the time that watching a program may add [default: 40%]
    #[arg(long, value_name = "SHARE", value_parser = overhead, requires = "approx")]
    pub overhead: Option<f64>,
}

/// `30%` or `0.3`.
pub(crate) fn overhead(text: &str) -> Result<f64, &'static str> {
    let share = match text.trim().strip_suffix('%') {
        Some(percent) => percent.trim().parse().ok().map(|percent: f64| percent / 100.0),
        // A bare 10 could mean either.
        None => text.trim().parse().ok().filter(|&share| share <= 1.0),
    };
    share
        .filter(|&share| share > 0.0 && share <= 1e4)
        .ok_or("give a share of the program's time, like 10% or 200%")
}

/// Without those that `all` leaves out.
pub(crate) fn affordable(policies: Vec<Spec>) -> Vec<Spec> {
    let (left_out, kept): (Vec<_>, _) = policies.into_iter().partition(Spec::may_be_left_out);
    super::tell_left_out(None, left_out.iter().map(Spec::text));
    kept
}

/// What a refault costs here, with the store of `pager`.
pub(crate) fn time_faults(pager: &PagerFlags, permit: Permit) -> anyhow::Result<FaultTimes> {
    let flags =
        PagerFlags { store: pager.store.clone(), direct: pager.direct, ..PagerFlags::default() };
    probe::measure(flags.settings(probe::FRAMES, &Catalog::with(&[]).parse("clock")?)?, permit)
}

pub(crate) fn costs(fault: FaultTimes) -> Costs {
    Costs { refault: fault.clean, writeback: fault.dirty - fault.clean, soft_fault: fault.clean }
}

/// How a command is sampled. Of `pager`, only the store, the seed and the interval count.
pub(crate) struct Sampler<'a> {
    pub policies: &'a [Spec],
    pub overhead: Option<f64>,
    pub pager: &'a PagerFlags,
    pub permit: Permit,
}

pub(crate) struct Sampled {
    pub watched: Watched,
    fault: FaultTimes,
    seed: u64,
}

impl Sampler<'_> {
    fn plan(&self, purpose: Purpose) -> anyhow::Result<Plan> {
        // A policy in another process that cannot start says so before the command has run.
        self.policies.iter().try_for_each(|policy| policy.start(probe::FRAMES))?;
        let setup = Setup { has_timer: true, ..Setup::default() };
        Ok(Plan {
            watch: Watch::new(purpose, self.pager.seed()),
            overhead: self.overhead.unwrap_or(DEFAULT_OVERHEAD),
            fault: time_faults(self.pager, self.permit)?,
            has_ticks: self
                .policies
                .iter()
                .any(|it| !it.is_external() && it.build(&setup).wants_ticks()),
        })
    }

    /// Runs the command with all the memory that it wants. It is an error if it cannot be run.
    pub fn run(
        &self,
        launch: Launch,
        schedule: Schedule,
        mut line: ProgressLine,
    ) -> anyhow::Result<Sampled> {
        self.policies.iter().try_for_each(crate::analysis::sample::check)?;
        let plan = self.plan(Purpose::Size)?;
        let (fault, name) = (plan.fault, launch.program.command[0].clone());
        let mut settings = self.pager.uncapped(None)?;
        settings.interval = self.pager.interval.unwrap_or(settings.interval);
        let show = &mut |progress| line.show(progress);
        let watched =
            size::run(settings, Journal::default(), self.permit, launch, schedule, plan, show)?;
        match summary::failure(&watched.outcome.finished[0].ending, &name.to_string_lossy()) {
            Some(cause) => anyhow::bail!(cause),
            None => Ok(Sampled { watched, fault, seed: self.pager.seed() }),
        }
    }
}

/// Runs a command under its cap, and estimates what MIN would have done there. The estimate has no
/// counts if the cap is too small to sample.
pub(crate) fn run_beside_min(
    sampler: &Sampler,
    settings: Settings,
    journal: Journal,
    launch: Launch,
    schedule: Schedule,
    tell: &mut dyn FnMut(Progress),
) -> anyhow::Result<(Outcome, Estimate)> {
    let (frames, seed) = (settings.memory.frames, sampler.pager.seed());
    let plan = sampler.plan(Purpose::Cap(frames as u64))?;
    let fault = plan.fault;
    let watched = size::run(settings, journal, sampler.permit, launch, schedule, plan, tell)?;
    let sampled = Sampled { watched, fault, seed };
    let estimates = sampled.estimates(&Catalog::with(&[]).parse("min")?, vec![frames])?;
    Ok((sampled.watched.outcome, estimates[0]))
}

impl Sampled {
    pub fn curves(
        &self,
        question: &Question,
        policies: &[Spec],
    ) -> anyhow::Result<Vec<EstimatedCurve>> {
        Ok(question.of_sample(&self.watched.sample, policies, self.seed)?)
    }

    /// One for each size.
    pub fn estimates(&self, policy: &Spec, sizes: Vec<usize>) -> anyhow::Result<Vec<Estimate>> {
        let question = Question {
            name: self.name(),
            sizes: Some(sizes),
            target: Target::RefaultPercent(0.0),
            times: self.times(None, None),
            page_size: PAGE,
        };
        Ok(self.curves(&question, std::slice::from_ref(policy))?.remove(0).points)
    }

    pub fn name(&self) -> String {
        self.watched.outcome.report.jobs[0].name.clone()
    }

    /// The most that it had at once.
    pub fn pages(&self) -> u64 {
        self.watched.sample.peak() as u64 * self.watched.sample.scale()
    }

    /// Whether the command did not get to its end, or to the end of its time.
    pub fn has_failed(&self) -> bool {
        self.shortfall().is_some()
    }

    fn shortfall(&self) -> Option<String> {
        let outcome = &self.watched.outcome;
        match outcome.finished[0].ending.exit_code() {
            _ if outcome.was_interrupted => Some("The command was interrupted".into()),
            _ if outcome.was_stopped() => None,
            0 => None,
            code => Some(format!("The command failed with status {code}")),
        }
    }

    pub fn summary(&self, curve: &EstimatedCurve) -> Summary {
        let Watched { outcome, sample, peak, .. } = &self.watched;
        let (mut summary, finished) = (Summary::new(curve, peak), &outcome.finished[0]);
        summary.covers.extend(self.watched.include.shared.then(|| "shared".into()));
        summary.exit_code = Some(finished.ending.exit_code());
        let metric = outcome.load.as_ref().and_then(|load| load.metric.clone());
        summary.metric = metric.clone().and_then(Result::ok);
        summary
            .warnings
            .extend(metric.and_then(Result::err).map(|why| format!("No metric: {why}.")));
        summary.warnings.extend(
            self.shortfall().map(|why| why + ", so this covers only what it did until then."),
        );
        summary.warnings.extend(finished.notes.iter().map(|note| format!("Note: {note}.")));
        if sample.peak() >= LEAST_PAGES
            && outcome.seconds > MOSTLY_WATCHING * self.watched.own_seconds
            && curve.times.seconds == self.watched.own_seconds
        {
            let warning = "Watching took most of the run, so the command's own time and the slowdowns are rough; give its time alone as --run-time.";
            summary.warnings.push(warning.into());
        }
        if sample.peak() < LEAST_PAGES {
            let frames = self.pages().max(summary.covered_peak().div_ceil(PAGE)).max(1);
            summary = Summary {
                frames,
                low: 0,
                high: frames,
                seen_from: frames,
                is_too_small: true,
                ..summary
            };
        }
        summary
    }

    /// As measured, but for what the user knows better.
    pub fn times(&self, run_time: Option<Duration>, fault_cost: Option<Duration>) -> Times {
        Times {
            seconds: run_time.map_or(self.watched.own_seconds, |time| time.as_secs_f64()).max(1e-6),
            costs: Some(fault_cost.map_or(costs(self.fault), Costs::of_refault)),
            is_steady: false,
        }
    }
}
