//! `upager run`.

mod kernel;
mod remote;

use std::ffi::OsString;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context;

use super::Usage;
use super::common::live::{PagerFlags, ProgramFlags};
use super::common::output::{Output, tell};
use super::common::progress::ProgressLine;
use super::common::recording::{Recording, load_future};
use super::common::results::ResultFlags;
use super::common::sizes::Cap;
use super::common::values;
use crate::experiment::{self, Schedule, Warmup};
use crate::pager::{Journal, Settings};
use crate::policy::Catalog;
use crate::process::{Ending, Launch};
use crate::report::result::{Entry, Results, live};
use crate::report::summary;
use crate::report::text::printable;
use crate::stack::OnlineMin;

/// Run a program with at most k pages resident, and count its faults
///
/// The program keeps standard input and output. The summary goes to standard error, and upager
/// exits with the program's status: 128+n after signal n, 126 or 127 if it cannot be run or found,
/// and 125 if upager itself fails.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  upager run --memory 8M -- sort -n big.txt > sorted.txt
  upager run -k 256 --policy lru --window 8 --json result.json -- python3 script.py")]
pub(super) struct Args {
    #[command(flatten)]
    cap: Cap,
    /// NAME[:key=value…]; `upager policies` lists them, and `kernel` is Linux's own reclaim [default: clock]
    #[arg(short, long, value_name = "NAME")]
    policy: Option<String>,
    /// Leave the first N faults, or the first TIME such as 5s, out of the counts
    #[arg(long, value_name = "N|TIME", value_parser = values::warmup)]
    warmup: Option<Warmup>,
    /// End the program this long after the warm-up, with SIGTERM and then SIGKILL
    #[arg(long, value_name = "TIME", value_parser = values::time)]
    duration: Option<Duration>,
    /// Record the references, for `sim`, `curve` and --future; sets --window 1 unless that is given
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Also count what MIN would have done; a lower bound unless the window is 1
    #[arg(long)]
    optimal: bool,
    /// A run recorded with --trace, which --policy min takes as the future
    #[arg(long, value_name = "FILE")]
    future: Option<PathBuf>,
    /// Sample which code faults, and write folded stacks for a flame graph
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
    /// What a refault would cost on another device, for a projected time
    #[arg(long, value_name = "TIME", value_parser = values::time)]
    fault_cost: Option<Duration>,
    /// Print no summary
    #[arg(short, long)]
    quiet: bool,
    /// The program and its arguments
    #[arg(trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<OsString>,
    #[command(flatten)]
    remote: remote::Flags,
    #[command(flatten)]
    pager: PagerFlags,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    results: ResultFlags,
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<ExitCode> {
    if args.command.is_empty() {
        return Err(Usage(
            "no program to run; name one, as in: upager run --memory 8M -- sort big.txt".into(),
        )
        .into());
    }
    let launch = args.program.launch(&args.command)?;
    let files = args.results.open()?;
    let profile = args.profile.as_deref().map(Output::open).transpose()?;
    let (mut entry, ending) = match args.remote.is_given() {
        true => remote::run(&args, launch)?,
        false => run_here(&args, catalog, launch)?,
    };

    let exit_code = if entry.live.as_ref().is_some_and(|live| live.ran_out_of_time)
        && !matches!(ending, Ending::Failed(_))
    {
        0
    } else {
        ending.exit_code()
    };
    if let Some(cause) = summary::failure(&ending, &args.command[0].to_string_lossy()) {
        tell(&format!("upager: {}\n", printable(&cause)));
        return Ok(ExitCode::from(exit_code as u8));
    }
    if let Some(cost) = args.fault_cost {
        live::project(&mut entry, cost);
    }
    if !args.quiet {
        tell(&summary::of_run(&entry, &ending));
    }
    let profiled = profile.map_or(Ok(()), |output| {
        output.write(|sink| Ok(sink.write_all(summary::folded(&entry.jobs[0]).as_bytes())?))
    });
    let trace_error = entry.live.as_mut().and_then(|live| live.trace_error.take());
    files.write(&Results::new(vec![entry]), String::new).and(profiled)?;
    if let Some(error) = trace_error {
        anyhow::bail!("the trace is cut short, because it could not be written: {error}");
    }
    Ok(ExitCode::from(exit_code as u8))
}

fn run_here(args: &Args, catalog: &Catalog, launch: Launch) -> anyhow::Result<(Entry, Ending)> {
    let frames = args.cap.require()?;
    if args.policy.as_deref().is_some_and(experiment::kernel::is_named) {
        return kernel::run(args, frames, launch);
    }
    let policy = catalog.parse(args.policy.as_deref().unwrap_or("clock"))?;
    let mut flags = args.pager.clone();
    if args.trace.is_some() && flags.sampler.is_none_or(|kind| kind == crate::sampler::Kind::Trap) {
        flags.window.get_or_insert(1);
    }
    let settings = Settings { profile: args.profile.is_some(), ..flags.settings(frames, &policy)? };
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
    let mut recording = args.trace.as_deref().map(Recording::open).transpose()?;
    let trace = recording.as_ref().map(|recording| recording.writer(&settings)).transpose()?;
    let journal = Journal::new(trace, args.optimal.then(|| OnlineMin::new(frames)), future);

    let mut line =
        ProgressLine::new("upager", std::io::stdout().is_terminal()).hidden_if(args.quiet);

    let mut published = Ok(());
    let schedule = Schedule { warmup: args.warmup, duration: args.duration };
    let outcome = experiment::run(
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
    let ending = outcome.finished[0].ending.clone();
    if !matches!(ending, Ending::NotStarted(_)) {
        recording.map_or(published, Recording::publish).context("cannot put the trace in place")?;
    }
    Ok((live::entry(&settings, permit.mode, &outcome), ending))
}
