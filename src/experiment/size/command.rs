//! Runs a command while a sample of its pages is watched, and estimates its curves from that.

use std::time::Duration;

use super::limit;
use super::probe::{self, FaultTimes};
use super::sampled::{self, Plan, Watched};
use crate::experiment::console::ProgressLine;
use crate::experiment::entries::{estimated, live};
use crate::experiment::files::Streams;
use crate::experiment::limiter::{Limiter, Paged, Run};
use crate::experiment::options::{Command, PagerOptions, Sizes};
use crate::experiment::supervisor::Schedule;
use crate::linux::pager::Settings;
use crate::linux::tracer::{Launch, Permit};
use crate::machine::address::PAGE;
use crate::model::Spec;
use crate::model::curve::estimated::Question;
use crate::model::curve::{Costs, Curve, Size, Target, Times};
use crate::model::policy::Setup;
use crate::model::sample::{self, Purpose, Watch};
use crate::result::curves::{Confirmed, Summary};
use crate::result::text::size;

/// A sample of fewer pages tells nothing.
const LEAST_PAGES: usize = 64;
/// The program's own time is the run's less the watching's. If the run is this many times as long
/// as that, the difference is mostly error.
const MOSTLY_WATCHING: f64 = 2.0;

/// How a command is sampled. Of `pager`, only the store, the seed and the interval are used.
pub(crate) struct Sampler<'a> {
    pub policies: &'a [Spec],
    /// The time that watching may add, as a share of the program's own.
    pub overhead: Option<f64>,
    pub pager: &'a PagerOptions,
    /// Whether to learn which code holds the memory.
    pub wants_profile: bool,
}

pub(crate) struct Sampled {
    pub watched: Watched,
    fault: FaultTimes,
    seed: u64,
}

/// What the user wants to know of a curve, and what they know better than a measurement.
pub(crate) struct Wishes {
    pub sizes: Option<Sizes>,
    pub target: Target,
    pub run_time: Option<Duration>,
    pub fault_cost: Option<Duration>,
}

impl Sampler<'_> {
    /// Runs the command with all the memory that it wants. It is an error if it cannot be run.
    pub fn run(
        &self,
        command: &Command,
        streams: Streams,
        schedule: &Schedule,
        line: &mut ProgressLine,
    ) -> anyhow::Result<Sampled> {
        self.policies.iter().try_for_each(sample::check)?;
        let mut settings = self.pager.uncapped(None)?;
        settings.interval = self.pager.interval.unwrap_or(settings.interval);
        line.is_sampled = true;
        let job = (command.launch(streams), command.permit()?);
        let sampled = self.watch(Purpose::Size, settings, job, schedule, line)?;
        command.check(sampled.watched.outcome.ending()).map(|()| sampled)
    }

    fn watch(
        &self,
        purpose: Purpose,
        settings: Settings,
        (launch, permit): (Launch, Permit),
        schedule: &Schedule,
        line: &mut ProgressLine,
    ) -> anyhow::Result<Sampled> {
        // If a policy's own process cannot start, the user hears of it before the command has run.
        self.policies.iter().try_for_each(|policy| policy.start(probe::FRAMES))?;
        let setup = Setup { has_timer: true, ..Setup::default() };
        let (fault, seed) = (probe::measure(self.pager, permit)?, self.pager.seed);
        let plan = Plan {
            wants_footprint: matches!(purpose, Purpose::Size),
            wants_profile: self.wants_profile,
            watch: Watch::new(purpose, seed),
            overhead: self.overhead,
            fault,
            has_ticks: self
                .policies
                .iter()
                .any(|it| !it.is_external() && it.build(&setup).wants_ticks()),
        };
        let watched =
            sampled::run(settings, permit, launch, schedule, plan, &mut |it| line.show(it))?;
        Ok(Sampled { watched, fault, seed })
    }
}

/// The cap is held by a pager, and a sample estimates what MIN would have done under it.
pub(crate) struct BesideMin {
    pub settings: Settings,
    pub permit: Permit,
    pub pager: PagerOptions,
    pub overhead: Option<f64>,
}

impl Limiter for BesideMin {
    fn run(
        &mut self,
        launch: Launch,
        schedule: &Schedule,
        line: &mut ProgressLine,
    ) -> anyhow::Result<Run> {
        let sampler = Sampler {
            policies: &[],
            overhead: self.overhead,
            pager: &self.pager,
            wants_profile: false,
        };
        let (settings, frames) = (self.settings.clone(), self.settings.memory.frames);
        let purpose = Purpose::Cap(frames as u64);
        let sampled = sampler.watch(purpose, settings, (launch, self.permit), schedule, line)?;
        let optimum = sampled.estimates(&Spec::built_in("min"), vec![frames])?[0];
        let mut entry = live::entry(&self.settings, self.permit, &sampled.watched.outcome);
        estimated::relate_to_optimal(&mut entry, &optimum);
        Ok(Run::new(entry, sampled.watched.outcome))
    }
}

/// Runs the command a second time, under the cap of `settings`.
pub(super) fn confirm_with_pager(
    command: &Command,
    settings: Settings,
    streams: Streams,
    schedule: &Schedule,
    line: &mut ProgressLine,
) -> anyhow::Result<Confirmed> {
    let Run { entry, outcome, .. } =
        Paged::new(settings, command.permit()?).run(command.launch(streams), schedule, line)?;
    command.check(outcome.ending())?;
    limit::check_second_run(&outcome)?;
    anyhow::ensure!(
        entry.overdraft == 0,
        "it held {} more than that cap, in pages that were locked or that the kernel was using",
        size(entry.overdraft * *PAGE)
    );
    Ok(Confirmed {
        faults: entry.faults,
        first_touches: entry.counts.first_touches,
        refaults: entry.counts.refaults,
        writebacks: entry.counts.writebacks,
        seconds: outcome.seconds,
        metric: outcome.load.and_then(|load| load.metric?.ok()),
        ..Confirmed::default()
    })
}

impl Sampled {
    /// The answer for the first policy, and a curve for each.
    pub fn curves(
        &self,
        policies: &[Spec],
        wishes: &Wishes,
    ) -> anyhow::Result<(Summary, Vec<Curve>)> {
        let sizes = wishes.sizes.as_ref().map(|sizes| sizes.resolve(self.pages()));
        let mut question = self.question(sizes, wishes.target);
        question.times = Times {
            seconds: wishes
                .run_time
                .map_or(question.times.seconds, |it| it.as_secs_f64().max(1e-6)),
            costs: wishes.fault_cost.map(Costs::of_refault).or(question.times.costs),
            // A server has had most of its first touches before the counts begin.
            is_steady: self.watched.is_under_load,
        };
        let curves = question.of_sample(&self.watched.sample, policies, self.seed)?;
        let (Watched { sample, owners, .. }, mut summary) =
            (&self.watched, self.summary(&curves[0]));
        summary.profile = owners.as_ref().map(|owners| {
            let holdings = sample::holdings(sample, &policies[0], self.seed, summary.frames);
            owners.profile(holdings, sample.scale())
        });
        Ok((summary, curves))
    }

    /// An estimate for each of the sizes.
    pub fn estimates(&self, policy: &Spec, sizes: Vec<usize>) -> anyhow::Result<Vec<Size>> {
        let question = self.question(Some(sizes), Target::RefaultPercent(0.0));
        let curves =
            question.of_sample(&self.watched.sample, std::slice::from_ref(policy), self.seed);
        Ok(curves?.remove(0).sizes)
    }

    fn question(&self, sizes: Option<Vec<usize>>, target: Target) -> Question {
        let FaultTimes { clean, dirty, .. } = self.fault;
        let costs = Some(Costs { refault: clean, writeback: dirty - clean, soft_fault: clean });
        let times = Times { seconds: self.watched.own_seconds.max(1e-6), costs, is_steady: false };
        Question { name: self.name(), sizes, target, times, page_size: *PAGE }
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
        limit::shortfall(&self.watched.outcome).is_some()
    }

    fn summary(&self, curve: &Curve) -> Summary {
        let Watched { outcome, sample, footprint, .. } = &self.watched;
        let mut summary = Summary::of_curve(curve, &["private"], footprint.clone());
        summary.covers.extend(self.watched.include.shared.then(|| "shared".into()));
        limit::add_outcome(&mut summary, outcome);
        if sample.peak() >= LEAST_PAGES
            && outcome.seconds > MOSTLY_WATCHING * self.watched.own_seconds
            && curve.times.seconds == self.watched.own_seconds
        {
            let warning = "Watching took most of the run, so the command's own time and the slowdowns are rough; give its time alone as --run-time.";
            summary.warnings.push(warning.into());
        }
        if sample.peak() < LEAST_PAGES {
            let frames = self.pages().max(summary.covered_peak().div_ceil(*PAGE)).max(1);
            let [frames, ..] = summary.within_limit([frames; 3]);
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
}
