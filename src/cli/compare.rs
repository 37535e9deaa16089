//! `upager compare`.

use std::ffi::OsString;
use std::time::Duration;

use super::common::approx::ApproxFlags;
use super::common::live::{PagerFlags, ProgramFlags, ScheduleFlags};
use super::common::output::is_broken_pipe;
use super::common::results::ResultFlags;
use super::common::sizes::SizeFlags;
use super::common::values;
use crate::experiment::compare::{Compared, Comparison};
use crate::experiment::limiter::kernel;
use crate::machine::address::PAGE;
use crate::model::{Catalog, split_list};
use crate::report::ranking;

/// Run one command under several policies and sizes, and rank them
///
/// Every run gets the same standard input, and must give the same standard output and exit status.
/// The command is also run without upager, to give each run's slowdown.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  upager compare --memory 8M --policy fifo,clock,random --repeat 3 -- sort -n big.txt
  upager compare -k 25%,50% -p fifo,lru,min -- sort -n < small.txt
  upager compare -m 64M,128M --ready pg_isready --load 'pgbench -T 20' \\
      --metric 'tps = ([0-9.]+)' -- postgres -D data")]
pub(super) struct Args {
    #[command(flatten)]
    sizes: SizeFlags,
    /// Policies, as NAME[:key=value…], all, or kernel; for min, a first run is recorded
    #[arg(short, long, value_name = "NAME", default_value = "clock")]
    policy: Vec<String>,
    /// Make N rounds of all runs, with different seeds, for a mean and its 95% interval
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::repeats)]
    repeat: usize,
    /// Also count the optimal policy's faults in each run; a lower bound unless a run has --window
    /// 1
    #[arg(long)]
    optimal: bool,
    #[command(flatten)]
    approx: ApproxFlags,
    /// Accept runs whose output or exit status differs
    #[arg(long)]
    ignore_output: bool,
    /// Do not also run the command without upager; there is then no slowdown
    #[arg(long)]
    no_alone: bool,
    #[command(flatten)]
    schedule: ScheduleFlags,
    /// What a refault would cost on another device, for a projected time
    #[arg(long, value_name = "TIME", value_parser = values::time)]
    fault_cost: Option<Duration>,
    /// The program and its arguments
    #[arg(trailing_var_arg = true, required = true, value_name = "COMMAND")]
    command: Vec<OsString>,
    #[command(flatten)]
    pager: PagerFlags,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    results: ResultFlags,
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<()> {
    let names = Vec::from_iter(args.policy.iter().flat_map(|list| split_list(list)));
    let parse = |names: &[&str]| {
        let own = Vec::from_iter(names.iter().copied().filter(|name| !kernel::is_named(name)));
        if own.is_empty() { Ok(Vec::new()) } else { catalog.parse_list(&own.join(",")) }
    };
    let kernel_at = names.iter().position(|name| kernel::is_named(name));
    let schedule = args.schedule.schedule(false);
    let comparison = Comparison {
        policies: parse(&names)?,
        kernel_after: kernel_at.map(|at| parse(&names[..at]).map_or(0, |before| before.len())),
        sizes: args.sizes.require(PAGE)?,
        command: args.program.command(&args.command)?,
        pager: args.pager.options()?,
        rounds: args.repeat,
        counts_optimal: args.optimal,
        estimates: args.approx.approx,
        overhead: args.approx.overhead,
        checks_output: !args.ignore_output,
        // A run that `--duration` ends has no time to compare, though its load may have a metric.
        runs_alone: !args.no_alone && (schedule.duration.is_none() || schedule.load.is_some()),
        fault_cost: args.fault_cost,
        schedule,
    };
    comparison.check()?;
    let files = args.results.open()?;
    let Compared { results, failure, difference } = comparison.run()?;
    let text = || ranking::text(&results);
    if let Some(failure) = failure {
        // The runs that came before the failure are still shown.
        _ = files.print_only(text);
        return Err(failure);
    }
    let written = files.write(&results, text);
    match difference {
        Some(difference) if written.as_ref().err().is_none_or(is_broken_pipe) => {
            anyhow::bail!("{difference}; if the command varies by itself, add --ignore-output")
        }
        _ => written,
    }
}
