//! `upager size`.

mod command;
mod process;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use super::Usage;
use super::common::live::{ProgramFlags, ScheduleFlags};
use super::common::output::tell;
use super::common::results::ResultFlags;
use super::common::sizes::SizeFlags;
use super::common::{approx, values};
use crate::address::PAGE;
use crate::analysis::curve::Target;
use crate::policy::Catalog;
use crate::report::curve::estimates::{self, EstimatedCurve, Estimates, Summary};
use crate::report::text::size;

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
    id.ok_or("that is no process's id; `ps -e` lists them")
}

struct Sized {
    summary: Summary,
    curves: Vec<EstimatedCurve>,
    /// Whether the answer is for less than was asked about, or its confirmation failed.
    has_failed: bool,
}

impl Sized {
    fn tell(&self) {
        tell(&format!("upager: {}", estimates::render(&self.curves, Some(&self.summary))));
    }
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<ExitCode> {
    if args.pid.is_none() && args.command.is_empty() {
        let remedy = "name a program, as in: upager size -- sort big.txt, or a process with --pid";
        return Err(Usage(remedy.into()).into());
    }
    let sizes = args.sizes.parse(PAGE)?;
    let files = args.results.open()?;
    let Sized { summary, curves, has_failed } = match args.pid {
        Some(pid) => process::size(&args, catalog, pid, sizes)?,
        None => command::size(&args, catalog, sizes, files.take_stdout())?,
    };
    let frames = summary.frames;
    files.write_estimates(&Estimates::new(Some(summary), curves), String::new)?;
    Ok(match args.at_most.map(|most| most as u64) {
        _ if has_failed => ExitCode::FAILURE,
        Some(most) if frames > most => {
            let [answer, most] = [frames, most].map(|frames| size(frames * PAGE));
            tell(&format!("upager: {answer} is more than --at-most {most}\n"));
            ExitCode::from(TOO_LARGE)
        }
        _ => ExitCode::SUCCESS,
    })
}
