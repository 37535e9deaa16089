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
use super::common::live::{PagerFlags, ProgramFlags, ScheduleFlags};
use super::common::output::{Output, tell};
use super::common::progress::ProgressLine;
use super::common::recording::{Recording, load_future};
use super::common::results::ResultFlags;
use super::common::sizes::Cap;
use super::common::values;
use crate::experiment::{self, Outcome};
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
  upager run -k 256 --policy lru --window 8 --json result.json -- python3 script.py
  upager run -m 64M --ready 'redis-cli ping' --load 'redis-benchmark -q -t get' -- redis-server")]
pub(super) struct Args {
    #[command(flatten)]
    cap: Cap,
    /// NAME[:key=value…]; `upager policies` lists them, and `kernel` is Linux's own reclaim [default: clock]
    #[arg(short, long, value_name = "NAME")]
    policy: Option<String>,
    #[command(flatten)]
    schedule: ScheduleFlags,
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

/// A run that has ended.
struct Run {
    entry: Entry,
    ending: Ending,
    /// upager has ended the program, as planned.
    was_stopped: bool,
}

impl Run {
    fn new<Reading>(entry: Entry, outcome: &Outcome<Reading>) -> Self {
        let ending = outcome.finished[0].ending.clone();
        Self { entry, ending, was_stopped: outcome.was_stopped() }
    }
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
    let Run { mut entry, ending, was_stopped } = match args.remote.is_given() {
        true => remote::run(&args, launch)?,
        false => run_here(&args, catalog, launch)?,
    };

    let has_run = matches!(ending, Ending::Exited(_) | Ending::Signalled(_));
    let exit_code = if was_stopped && has_run { 0 } else { ending.exit_code() };
    if let Some(cause) = summary::failure(&ending, &args.command[0].to_string_lossy()) {
        tell(&format!("upager: {}\n", printable(&cause)));
        return Ok(ExitCode::from(exit_code as u8));
    }
    if let Some(cost) = args.fault_cost {
        live::project(&mut entry, cost);
    }
    if !args.quiet {
        tell(&summary::of_run(&entry, &ending, was_stopped));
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

fn run_here(args: &Args, catalog: &Catalog, launch: Launch) -> anyhow::Result<Run> {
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

    let mut line = ProgressLine::new("upager", shares_terminal(args)).hidden_if(args.quiet);

    let mut published = Ok(());
    let schedule = args.schedule.schedule(!args.quiet);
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
    if !matches!(outcome.finished[0].ending, Ending::NotStarted(_)) {
        recording.map_or(published, Recording::publish).context("cannot put the trace in place")?;
    }
    Ok(Run::new(live::entry(&settings, permit.mode, &outcome), &outcome))
}

/// Whether the program, or its load, writes to the terminal too.
fn shares_terminal(args: &Args) -> bool {
    std::io::stdout().is_terminal() || args.schedule.load.is_some()
}
