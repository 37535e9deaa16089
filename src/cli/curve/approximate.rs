//! `upager curve --approx`.

use super::attendant::Attendant;
use super::{Args, DEFAULT_FAULT_COST};
use crate::address::PAGE;
use crate::analysis::curve::estimated::Question;
use crate::analysis::sample::{self, Purpose, Watch};
use crate::cli::Usage;
use crate::cli::common::approx::{self, Sampler};
use crate::cli::common::input::tell_warnings;
use crate::cli::common::progress::ProgressLine;
use crate::cli::common::results::ResultFiles;
use crate::cli::common::sizes::Sizes;
use crate::cli::common::values::{FaultCost, REFERENCE_TIME};
use crate::experiment::Schedule;
use crate::policy::Spec;
use crate::report::curve::estimates::{Costs, EstimatedCurve, Estimates, Times, render};
use crate::report::text::count;
use crate::trace::Source;

/// Returns whether the curves are of all that was asked about.
pub(super) fn of_command(
    args: &Args,
    policies: Vec<Spec>,
    sizes: Option<Sizes>,
    files: ResultFiles,
) -> anyhow::Result<bool> {
    let fault_cost = match args.fault_cost {
        Some(FaultCost::References(_)) => {
            return Err(Usage(
                "a sample does not count references; give --fault-cost as a time, like 100us"
                    .into(),
            )
            .into());
        }
        Some(FaultCost::Time(time)) => Some(time),
        None => None,
    };
    let (policies, pager) = (approx::affordable(policies), args.pager());
    let sampler = Sampler {
        policies: &policies,
        overhead: args.approx.overhead,
        pager: &pager,
        permit: args.program.permit()?,
    };
    let mut launch = args.program.launch(&args.command)?;
    launch.program.streams[1] = Some(std::fs::File::create("/dev/null")?.into());
    let sampled =
        sampler.run(launch, Schedule::default(), ProgressLine::new("curve", false).watching())?;
    let question = Question {
        name: sampled.name(),
        sizes: sizes.map(|sizes| sizes.resolve(sampled.pages())),
        target: args.target,
        times: sampled.times(args.run_time, fault_cost),
        page_size: PAGE,
    };
    let curves = sampled.curves(&question, &policies)?;
    let all = Estimates::new(Some(sampled.summary(&curves[0])), curves);
    files.write_estimates(&all, || render(&all.curves, all.size.as_ref()))?;
    Ok(!sampled.watched.outcome.was_interrupted)
}

/// The same.
pub(super) fn of_traces(
    args: &Args,
    sources: &[Source],
    policies: Vec<Spec>,
    sizes: Option<Sizes>,
    files: ResultFiles,
) -> anyhow::Result<bool> {
    let policies = approx::affordable(policies);
    policies.iter().try_for_each(sample::check)?;
    let (groups, was_interrupted) = Attendant::attend(None, |attendant| {
        let sources = sources
            .iter()
            .enumerate()
            .take_while(|&(at, _)| at == 0 || attendant.go_on(String::new));
        let groups =
            sources.map(|(_, source)| of_trace(args, source, &policies, sizes.as_ref(), attendant));
        groups.collect::<anyhow::Result<Vec<_>>>()
    });
    let groups = groups?;
    let text = || Vec::from_iter(groups.iter().map(|curves| render(curves, None))).join("\n");
    files.write_estimates(&Estimates::new(None, groups.concat()), text)?;
    Ok(!was_interrupted)
}

fn of_trace(
    args: &Args,
    source: &Source,
    policies: &[Spec],
    sizes: Option<&Sizes>,
    attendant: &Attendant,
) -> anyhow::Result<Vec<EstimatedCurve>> {
    let (mut reader, mut watch) = (source.open()?, Watch::new(Purpose::Trace, args.seed));
    let mut is_whole = true;
    while is_whole && reader.next_chunk()?.map(|chunk| watch.read(chunk)).is_some() {
        is_whole =
            attendant.go_on(|| format!("{} read", count(reader.about().references, "reference")));
    }
    let about = reader.about();
    tell_warnings(about);
    let seconds =
        args.run_time.unwrap_or(REFERENCE_TIME.mul_f64(about.references as f64)).as_secs_f64();
    let refault = match args.fault_cost.unwrap_or(DEFAULT_FAULT_COST) {
        FaultCost::References(references) => references as f64 * seconds / about.references as f64,
        FaultCost::Time(time) => time.as_secs_f64(),
    };
    let question = Question {
        name: about.name.clone(),
        sizes: sizes.map(|sizes| sizes.resolve(about.pages)),
        target: args.target,
        times: Times {
            seconds,
            costs: Some(Costs { refault, ..Costs::default() }),
            is_steady: false,
        },
        page_size: args.input.page_size(),
    };
    if let Some(window) = about.sampling.as_ref().and_then(|it| it.window).filter(|&it| it > 1) {
        watch.widen_to(window as u64);
    }
    attendant.go_on(|| "simulating".into());
    let mut curves = question.of_sample(&watch.take_sample(), policies, args.seed)?;
    for curve in &mut curves {
        (curve.references, curve.read_as) = (Some(about.references), Some(about.reading()));
        curve.inexact_because.extend(crate::analysis::curve::shortfalls(about));
        curve.inexact_because.extend((!is_whole).then(|| super::CUT_SHORT.into()));
    }
    Ok(curves)
}
