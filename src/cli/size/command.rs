//! `upager size -- COMMAND`.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::{AsFd, OwnedFd};

use super::{Args, STEADY_TARGET, Sized};
use crate::address::PAGE;
use crate::analysis::curve::Target;
use crate::analysis::curve::estimated::Question;
use crate::cli::Usage;
use crate::cli::common::approx::{self, Sampler};
use crate::cli::common::live::PagerFlags;
use crate::cli::common::output::tell;
use crate::cli::common::progress::ProgressLine;
use crate::cli::common::sizes::Sizes;
use crate::cli::common::stdin::Input;
use crate::experiment::{self, Schedule, Warmup};
use crate::pager::{Journal, Settings};
use crate::policy::Catalog;
use crate::process::Permit;
use crate::report::curve::estimates::{self, Confirmed, Times};
use crate::report::summary;

/// `stdout_is_taken` sends the program's output to standard error.
pub(super) fn size(
    args: &Args,
    catalog: &Catalog,
    sizes: Option<Sizes>,
    stdout_is_taken: bool,
) -> anyhow::Result<Sized> {
    let names = if args.policy.is_empty() { "clock,min".into() } else { args.policy.join(",") };
    let policies = approx::affordable(catalog.parse_list(&names)?);
    if args.confirm && policies[0].needs_future() {
        let why =
            "--confirm runs the first policy live, and min needs the future; name another first";
        return Err(Usage(why.into()).into());
    }
    if matches!(args.schedule.warmup, Some(Warmup::Faults(_))) {
        return Err(Usage(
            "`size` sees few of the faults; give --warmup as a time, like 5s".into(),
        )
        .into());
    }
    let pager = PagerFlags { store: args.store.clone(), seed: args.seed, ..PagerFlags::default() };
    let mut launch = args.program.launch_under(&args.schedule, &args.command)?;
    let permit = args.program.permit()?;
    let sampler = Sampler { policies: &policies, overhead: args.overhead, pager: &pager, permit };
    let mut input = args.confirm.then(|| Input::capture(pager.directory())).transpose()?;
    let schedule = || args.schedule.schedule(true);
    if stdout_is_taken {
        launch.program.streams[1] = Some(io::stderr().as_fd().try_clone_to_owned()?);
    }
    let run = |stdin: Option<OwnedFd>| {
        launch.program.streams[0] = stdin;
        let line = ProgressLine::new("upager", stdout_is_taken || io::stdout().is_terminal());
        sampler.run(launch, schedule(), line.watching())
    };
    let sampled = match &mut input {
        Some(input) => input.lend(|stdin| run(Some(stdin)))?,
        None => run(None)?,
    };

    // A server has had most of its first touches before the counts begin.
    let is_partial = args.schedule.load.is_some();
    let question = Question {
        name: sampled.name(),
        sizes: sizes.map(|sizes| sizes.resolve(sampled.pages())),
        target: args.target.unwrap_or(if is_partial {
            STEADY_TARGET
        } else {
            Target::RefaultPercent(10.0)
        }),
        times: Times { is_steady: is_partial, ..sampled.times(args.run_time, args.fault_cost) },
        page_size: PAGE,
    };
    let curves = sampled.curves(&question, &policies)?;
    let mut sized =
        Sized { summary: sampled.summary(&curves[0]), curves, has_failed: sampled.has_failed() };
    sized.tell();
    if let Some(input) = input.as_mut().filter(|_| !sized.has_failed) {
        let settings = pager.settings(sized.summary.frames as usize, &policies[0])?;
        match input.lend(|stdin| confirm(args, settings, permit, schedule(), stdin)) {
            Ok(run) => {
                tell(&format!(
                    "\n{}",
                    estimates::confirmation(&sized.curves[0], &sized.summary, &run)
                ));
                sized.summary.confirmed = Some(run);
            }
            Err(error) => {
                tell(&format!(
                    "upager: not confirmed: {}\n",
                    crate::report::text::printable(&format!("{error:#}"))
                ));
                sized.has_failed = true;
            }
        }
    }
    Ok(sized)
}

fn confirm(
    args: &Args,
    settings: Settings,
    permit: Permit,
    schedule: Schedule,
    stdin: OwnedFd,
) -> anyhow::Result<Confirmed> {
    let mut launch = args.program.launch_under(&args.schedule, &args.command)?;
    launch.program.streams = [Some(stdin), Some(File::create("/dev/null")?.into()), None];
    let mut line = ProgressLine::new("confirming", false);
    let show = &mut |progress| line.show(progress);
    let outcome =
        experiment::run(settings, Journal::default(), permit, vec![launch], schedule, show)?;
    let (ending, counts) = (&outcome.finished[0].ending, outcome.report.counts);
    anyhow::ensure!(!outcome.was_interrupted, "interrupted");
    if let Some(cause) = summary::failure(ending, &args.command[0].to_string_lossy()) {
        anyhow::bail!(cause);
    }
    let code = ending.exit_code();
    anyhow::ensure!(
        code == 0 || outcome.was_stopped(),
        "in its second run, the command exited with {code}"
    );
    Ok(Confirmed {
        faults: counts.faults(),
        first_touches: counts.first_touches,
        refaults: counts.refaults,
        writebacks: counts.writebacks,
        seconds: outcome.seconds,
        metric: outcome.load.and_then(|load| load.metric?.ok()),
    })
}
