//! `upager size`.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use super::common::live::{PagerFlags, ProgramFlags, ScheduleFlags};
use super::common::results::ResultFlags;
use super::common::sizes::SizeFlags;
use super::common::{approx, values};
use crate::experiment::console::{ProgressLine, tell};
use crate::experiment::files::Input;
use crate::experiment::options::PagerOptions;
use crate::experiment::refuse;
use crate::experiment::size::{Sampler, Wishes, affordable, confirm, probe, process};
use crate::experiment::supervisor::Warmup;
use crate::machine::address::PAGE;
use crate::model::Catalog;
use crate::model::curve::Target;
use crate::report::curve::{confirmation, render};
use crate::result::curves::Curves;
use crate::result::text::{printable, size};

/// What `size` exits with if the answer is above `--at-most`.
const TOO_LARGE: u8 = 3;
/// For a program that is watched in the middle of its life.
const STEADY_TARGET: Target = Target::Rate(100.0);

/// How much memory does a program need? One run, on a sample of its pages
///
/// It watches a sample of the pages, and estimates the refaults at every size from that. The
/// program keeps standard input and output, and the answer goes to standard error.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  upager size -- sort big.txt > sorted.txt
  upager size --target 1.5x --confirm -- ./build
  upager size --at-most 200M -- ./test
  upager size --pid 1234 --duration 30s")]
pub(super) struct Args {
    /// Policies, as NAME[:key=value…]; the answer is for the first [default: clock,min]
    #[arg(short, long, value_name = "NAME")]
    policy: Vec<String>,
    #[command(flatten)]
    sizes: SizeFlags,
    /// What is enough: refaults under a share of first touches (10%), a slowdown (1.5x), or a
    /// rate of refaults (100/s) [default: 10%; with --pid or --load, 100/s]
    #[arg(long, value_name = "SHARE|FACTOR|RATE")]
    target: Option<Target>,
    /// The time that watching may add; more sees smaller sizes [default: 40%]
    #[arg(long, value_name = "SHARE", value_parser = approx::overhead)]
    overhead: Option<f64>,
    /// Then run the command again with the answer as its cap, and drop that output
    #[arg(long)]
    confirm: bool,
    /// Exit with 3 if the answer is larger than this
    #[arg(long, value_name = "SIZE", value_parser = values::memory_as_frames)]
    at_most: Option<usize>,
    /// Watch this running process and its descendants, in place of a command, for --duration or 10s
    #[arg(long, value_name = "PID", value_parser = process_id)]
    #[arg(conflicts_with_all = ["command", "confirm", "overhead", "run_time", "aslr", "user", "seed"])]
    #[arg(conflicts_with_all = ["warmup", "ready", "load"])]
    pid: Option<i32>,
    /// What a refault would cost, for slowdowns [default: as measured on this machine]
    #[arg(long, value_name = "TIME", value_parser = values::positive_time)]
    fault_cost: Option<Duration>,
    /// How long the command runs alone, for slowdowns [default: as measured]
    #[arg(long, value_name = "TIME", value_parser = values::positive_time)]
    run_time: Option<Duration>,
    /// Where the backing file lives, when a fault is timed and with --confirm [default: /var/tmp]
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
    /// The seed of the sample, and of the random policies [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// The program and its arguments
    #[arg(trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<OsString>,
    #[command(flatten)]
    schedule: ScheduleFlags,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    results: ResultFlags,
}

fn process_id(text: &str) -> Result<i32, &'static str> {
    let id = text.trim().parse().ok().filter(|&id| id > 0);
    id.ok_or("that is not a process id; `ps -e` lists them")
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<ExitCode> {
    if args.pid.is_none() && args.command.is_empty() {
        refuse!("name a program, as in: upager size -- sort big.txt, or a process with --pid");
    }
    let is_steady = args.pid.is_some() || args.schedule.load.is_some();
    let usual = if is_steady { STEADY_TARGET } else { Target::RefaultPercent(10.0) };
    let Args { run_time, fault_cost, .. } = args;
    let wishes = Wishes {
        sizes: args.sizes.parse(PAGE)?,
        target: args.target.unwrap_or(usual),
        run_time,
        fault_cost,
    };
    let pager = PagerFlags { store: args.store.clone(), seed: args.seed, ..PagerFlags::default() }
        .options()?;
    let files = args.results.open()?;
    let (found, has_succeeded) = match args.pid {
        Some(pid) => of_process(&args, catalog, pid, &wishes, &pager)?,
        None => of_command(&args, catalog, &wishes, &pager, files.take_stdout())?,
    };
    files.write_curves(&found, String::new)?;
    let frames = found.size.map_or(0, |summary| summary.frames);
    Ok(match args.at_most.map(|most| most as u64) {
        _ if !has_succeeded => ExitCode::FAILURE,
        Some(most) if frames > most => {
            let [answer, most] = [frames, most].map(|frames| size(frames * PAGE));
            tell(&format!("upager: {answer} is more than --at-most {most}\n"));
            ExitCode::from(TOO_LARGE)
        }
        _ => ExitCode::SUCCESS,
    })
}

fn of_process(
    args: &Args,
    catalog: &Catalog,
    pid: i32,
    wishes: &Wishes,
    pager: &PagerOptions,
) -> anyhow::Result<(Curves, bool)> {
    if !args.policy.is_empty()
        && catalog.parse_list(&args.policy.join(","))?.iter().any(|it| it.name() != "lru")
    {
        refuse!(
            "--pid gives the curve of lru only; for other policies, let upager start the command"
        );
    }
    let time_faults = || probe::measure(pager, args.program.command(&[])?.permit()?);
    let (found, is_whole) = process::size(pid, args.schedule.duration, wishes, time_faults)?;
    tell(&format!("upager: {}", render(&found)));
    Ok((found, is_whole || args.at_most.is_none()))
}

/// `stdout_is_taken` sends the program's output to standard error.
fn of_command(
    args: &Args,
    catalog: &Catalog,
    wishes: &Wishes,
    pager: &PagerOptions,
    stdout_is_taken: bool,
) -> anyhow::Result<(Curves, bool)> {
    let names = if args.policy.is_empty() { "clock,min".into() } else { args.policy.join(",") };
    let policies = affordable(catalog.parse_list(&names)?);
    if args.confirm && policies[0].needs_future() {
        refuse!(
            "--confirm runs the first policy live, and min needs the future; name another first"
        );
    }
    if matches!(args.schedule.warmup, Some(Warmup::Faults(_))) {
        refuse!("`size` sees few of the faults; give --warmup as a time, like 5s");
    }
    let schedule = args.schedule.schedule(true);
    let command = args.program.command(&args.command)?.under(&schedule);
    let mut input = args.confirm.then(|| Input::capture(pager.directory())).transpose()?;
    let stdout = stdout_is_taken.then(|| io::stderr().as_fd().try_clone_to_owned()).transpose()?;
    let sampled = Input::lend_if_any(input.as_mut(), |stdin| {
        let line = &mut ProgressLine::new("upager", stdout_is_taken || io::stdout().is_terminal());
        let sampler = Sampler { policies: &policies, overhead: args.overhead, pager };
        sampler.run(&command, [stdin, stdout, None], &schedule, line)
    })?;
    let mut found = sampled.curves(&policies, wishes)?;
    tell(&format!("upager: {}", render(&found)));
    if let (Some(input), Some(summary), false) = (&mut input, &mut found.size, sampled.has_failed())
    {
        let settings = pager.settings(summary.frames as usize, &policies[0])?;
        match input.lend(|stdin| confirm(&command, settings, &schedule, stdin)) {
            Ok(run) => {
                tell(&format!("\n{}", confirmation(&found.curves[0], summary.frames, &run)));
                summary.confirmed = Some(run);
            }
            Err(error) => {
                tell(&format!("upager: not confirmed: {}\n", printable(&format!("{error:#}"))));
                return Ok((found, false));
            }
        }
    }
    Ok((found, !sampled.has_failed()))
}
