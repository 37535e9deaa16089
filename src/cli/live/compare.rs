//! `upager compare`.

use std::ffi::OsString;
use std::time::Duration;

use crate::cli::common::approx::ApproxFlags;
use crate::cli::common::live::{PagerFlags, ProgramFlags, ScheduleFlags};
use crate::cli::common::output::is_broken_pipe;
use crate::cli::common::results::ResultFlags;
use crate::cli::common::sizes::SizeFlags;
use crate::cli::common::values::{self, Words};
use crate::experiment::compare::{Compared, Comparison};
use crate::experiment::limiter::kernel;
use crate::experiment::refuse;
use crate::machine::address::PAGE;
use crate::model::{Catalog, split_lists};
use crate::report::ranking;
use crate::result::Results;

/// Run programs under several policies, prefetchers and sizes, and rank them
///
/// Every run gets the same standard input, and must give the same standard output and exit status.
/// The command is also run without upager, to give each run's slowdown.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  upager compare --memory 8M --policy fifo,clock,random --repeat 3 -- sort -n big.txt
  upager compare -k 25%,50% -p fifo,lru,min -- sort -n < small.txt
  upager compare -m 25%,50% -p clock,adaptive --job 'sort big.txt' --job 'python3 job.py' --csv runs.csv
  upager compare -m 64M,128M --ready pg_isready --load 'pgbench -T 20' \\
      --metric 'tps = ([0-9.]+)' -- postgres -D data")]
pub(in crate::cli) struct Args {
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
    /// A command, split into words as a shell would; repeat it to sum up over several programs,
    /// which then read nothing
    #[arg(long, value_name = "COMMAND", value_parser = values::words, conflicts_with = "command")]
    job: Vec<Words>,
    /// The program and its arguments
    #[arg(trailing_var_arg = true, required_unless_present = "job", value_name = "COMMAND")]
    command: Vec<OsString>,
    #[command(flatten)]
    pager: PagerFlags,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    results: ResultFlags,
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<()> {
    if (1..args.job.len()).any(|at| args.job[..at].contains(&args.job[at])) {
        refuse!("one --job is given twice; to run it several times, use --repeat");
    }
    let jobs = args.job.iter().map(|words| &words.0);
    let commands = jobs.chain(Some(&args.command).filter(|command| !command.is_empty()));
    let comparisons = commands.map(|command| args.comparison(command, catalog));
    let comparisons = comparisons.collect::<anyhow::Result<Vec<_>>>()?;
    let files = args.results.open()?;
    let (mut programs, mut failure, mut difference) = (Vec::new(), None, None);
    for comparison in comparisons {
        let Compared { results, failure: stop, difference: found } = comparison.run();
        programs.push(results);
        (failure, difference) = (stop, difference.or(found));
        if failure.is_some() {
            break;
        }
    }
    // The runs that came before a failure are shown, and the programs that are done are written.
    let text = || ranking::text(&programs);
    let written = match &programs[..programs.len() - usize::from(failure.is_some())] {
        [] => files.print_only(text),
        done => files.write_comparison(&Results::joined(done), text),
    };
    match (failure, difference) {
        (Some(failure), _) => Err(failure),
        (_, Some(difference)) if written.as_ref().err().is_none_or(is_broken_pipe) => {
            anyhow::bail!("{difference}; if the command varies by itself, add --ignore-output")
        }
        _ => written,
    }
}

impl Args {
    fn comparison(&self, command: &[OsString], catalog: &Catalog) -> anyhow::Result<Comparison> {
        let names = Vec::from_iter(split_lists(&self.policy));
        let parse = |names: &[&str]| {
            let own = Vec::from_iter(names.iter().copied().filter(|name| !kernel::is_named(name)));
            if own.is_empty() { Ok(Vec::new()) } else { catalog.parse_lists(&own) }
        };
        let kernel_at = names.iter().position(|name| kernel::is_named(name));
        let schedule = self.schedule.schedule(false);
        let comparison = Comparison {
            policies: parse(&names)?,
            kernel_after: kernel_at.map(|at| parse(&names[..at]).map_or(0, |before| before.len())),
            sizes: self.sizes.require(*PAGE)?,
            command: self.program.command(command)?.under(&schedule),
            is_one_of_several: self.job.len() > 1,
            pagers: self.pager.options_by_prefetcher(catalog)?,
            rounds: self.repeat,
            counts_optimal: self.optimal,
            estimates: self.approx.approx,
            overhead: self.approx.overhead,
            checks_output: !self.ignore_output,
            // A run that `--duration` ends has no time to compare, though its load may have a metric.
            runs_alone: !self.no_alone && (schedule.duration.is_none() || schedule.load.is_some()),
            needs_shares: self.results.has_csv(),
            fault_cost: self.fault_cost,
            schedule,
        };
        comparison.check()?;
        Ok(comparison)
    }
}
