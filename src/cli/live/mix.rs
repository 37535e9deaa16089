//! `upager mix`.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use crate::cli::common::live::{PagerFlags, ProgramFlags};
use crate::cli::common::pool;
use crate::cli::common::results::ResultFlags;
use crate::cli::common::sizes::SizeFlags;
use crate::cli::common::values::{self, Words};
use crate::experiment::Usage;
use crate::experiment::mix::Mix;
use crate::experiment::supervisor::Schedule;
use crate::linux::daemon::check_policy;
use crate::machine::address::PAGE;
use crate::model::allocation::Clock;
use crate::model::{Catalog, Spec, split_lists};

/// Run programs together in one pool of frames, once for each allocation
///
/// Each job is also run alone with the whole pool, to give its slowdown. Jobs read nothing, and
/// their output is dropped unless --output keeps it.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  upager mix --memory 250% --allocation global,working-set --copies 1..4 --job 'xz -c big.txt'
  upager mix --frames 2000 --allocation global,equal --job 'sort big.txt' --job 'gzip -c big.txt'")]
pub(in crate::cli) struct Args {
    /// A command, split into words as a shell would, but not run by one; repeat it for each job
    #[arg(long, value_name = "COMMAND", required = true, value_parser = values::words)]
    #[arg(allow_hyphen_values = true)]
    job: Vec<Words>,
    /// Run the jobs this many times over, like 1..6, for throughput against the number of jobs. A
    /// share such as --memory 250% is of what they need once
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = pool::job_counts)]
    copies: Vec<std::ops::RangeInclusive<usize>>,
    #[command(flatten)]
    sizes: SizeFlags,
    /// Run the jobs under each of these: global, equal, proportional, priority, working-set, pff,
    /// knee or all
    #[arg(long, value_name = "NAME", value_delimiter = ',', default_value = "global")]
    #[arg(long_help = pool::allocation_help("Run the jobs under each of these, or all"))]
    allocation: Vec<String>,
    /// Policies, as NAME[:key=value…], or all; `upager policies` lists them
    #[arg(short, long, value_name = "NAME", default_value = "clock")]
    policy: Vec<String>,
    /// A weight for each job
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = pool::priority)]
    priority: Vec<u32>,
    /// A job runs with at least N frames, or waits
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::min_frames)]
    min_frames: usize,
    /// Run everything N times, interleaved and with different seeds, for means and 95% intervals
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::repeats)]
    repeat: usize,
    /// End the jobs after this long, with SIGTERM and then SIGKILL; implies --no-alone
    #[arg(long, value_name = "TIME", value_parser = values::positive_time)]
    duration: Option<Duration>,
    /// Do not run each job alone; there is then no slowdown, throughput or fairness
    #[arg(long)]
    no_alone: bool,
    /// Keep each job's output and errors in this directory, as ALLOCATION.JOB.out and .err
    #[arg(long, value_name = "DIR")]
    output: Option<PathBuf>,
    #[command(flatten)]
    pager: PagerFlags,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    results: ResultFlags,
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<()> {
    let schedule = Schedule { duration: args.duration, ..Schedule::default() };
    let command = |words: &Words| Ok(args.program.command(&words.0)?.under(&schedule));
    let copies = BTreeSet::from_iter(args.copies.iter().cloned().flatten());
    let mix = Mix {
        copies: if copies.is_empty() { vec![1] } else { copies.into_iter().collect() },
        policies: policies(&args, catalog)?,
        allocations: pool::allocations(&args.allocation, Clock::Microseconds)?,
        sizes: args.sizes.require(*PAGE)?,
        priorities: pool::priorities(&args.priority, args.job.len())?,
        jobs: args.job.iter().map(command).collect::<anyhow::Result<_>>()?,
        pager: args.pager.options(catalog)?,
        min_frames: args.min_frames,
        rounds: args.repeat,
        runs_alone: !args.no_alone && args.duration.is_none(),
        output: args.output,
        schedule,
    };
    let files = args.results.open()?;
    files.write_pools(mix.run()?)
}

/// `all` leaves out those that a pool cannot run.
fn policies(args: &Args, catalog: &Catalog) -> anyhow::Result<Vec<Spec>> {
    for name in split_lists(&args.policy).filter_map(|name| catalog.parse(name).ok()) {
        check_policy(&name).map_err(|refusal| Usage(refusal.to_string()))?;
    }
    let mut policies = catalog.parse_lists(&args.policy)?;
    policies.retain(|policy| !policy.may_be_left_out() && check_policy(policy).is_ok());
    Ok(policies)
}
