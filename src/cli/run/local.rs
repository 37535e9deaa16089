//! `run` with a pager of its own.

use anyhow::Context;

use super::args::Args;
use super::ended::Run;
use crate::cli::Usage;
use crate::cli::common::approx::{Sampler, run_beside_min};
use crate::cli::common::progress::ProgressLine;
use crate::cli::common::recording::{Recording, load_future};
use crate::experiment;
use crate::pager::{Journal, Settings};
use crate::policy::Catalog;
use crate::process::{Ending, Launch, Permit};
use crate::report::result::{estimated, live};
use crate::stack::OnlineMin;

pub(super) fn run(args: &Args, catalog: &Catalog, launch: Launch) -> anyhow::Result<Run> {
    let frames = args.cap.require()?;
    let policy = catalog.parse(args.policy.as_deref().unwrap_or("clock"))?;
    let mut flags = args.pager.clone();
    if args.trace.is_some() && flags.sampler.is_none_or(|kind| kind == crate::sampler::Kind::Trap) {
        flags.window.get_or_insert(1);
    }
    let settings = flags.settings(frames, &policy)?;
    let future = match (policy.needs_future(), &args.future) {
        (true, Some(path)) => Some(load_future(path, &settings)?),
        (true, None) => return Err(Usage(format!(
            "{} needs the future; record a run with --trace FILE, and pass that as --future FILE",
            policy.text()
        ))
        .into()),
        (false, Some(_)) => return Err(Usage("--future is for --policy min".into()).into()),
        (false, None) => None,
    };
    let permit = args.program.permit()?;
    if args.approx.approx {
        return beside_estimate(args, settings, permit, launch);
    }
    let mut recording = args.trace.as_deref().map(Recording::open).transpose()?;
    let trace = recording.as_ref().map(|recording| recording.writer(&settings)).transpose()?;
    let journal = Journal::new(trace, args.optimal.then(|| OnlineMin::new(frames)), future);

    let line = ProgressLine::new("upager", args.shares_terminal());
    let line = if settings.sampling.window == Some(1) { line.slow_exact() } else { line };
    let mut line = line.hidden_if(args.quiet);

    let mut published = Ok(());
    let schedule = args.schedule.schedule(!args.quiet);
    let outcome = experiment::run_profiled(
        args.profile.is_some(),
        settings.clone(),
        journal,
        permit,
        vec![launch],
        schedule,
        &mut |progress| {
            // The program has started, so a trace is what the user gets even if upager is killed.
            recording.take().into_iter().for_each(|recording| published = recording.publish());
            line.show(progress);
        },
    )?;
    if !matches!(outcome.finished[0].ending, Ending::NotStarted(_)) {
        recording.map_or(published, Recording::publish).context("cannot put the trace in place")?;
    }
    Ok(Run::new(live::entry(&settings, permit, &outcome), outcome))
}

/// `--optimal --approx`.
fn beside_estimate(
    args: &Args,
    settings: Settings,
    permit: Permit,
    launch: Launch,
) -> anyhow::Result<Run> {
    if settings.sampling.window.is_some() || args.trace.is_some() || args.profile.is_some() {
        let cause = "--approx takes no --trace, --profile or --window, and no policy that needs \
                     every reference; `upager compare --approx` estimates those";
        return Err(Usage(cause.into()).into());
    }
    let sampler =
        Sampler { policies: &[], overhead: args.approx.overhead, pager: &args.pager, permit };
    let (schedule, mut line) = (args.schedule.schedule(!args.quiet), args.progress_line());
    let show = &mut |progress| line.show(progress);
    let (outcome, optimum) =
        run_beside_min(&sampler, settings.clone(), Journal::default(), launch, schedule, show)?;
    let mut entry = live::entry(&settings, permit, &outcome);
    estimated::relate_to_optimal(&mut entry, &optimum);
    Ok(Run::new(entry, outcome))
}
