//! The arguments of `compare`.

use std::ffi::OsString;
use std::time::Duration;

use crate::cli::common::approx::ApproxFlags;
use crate::cli::common::live::{PagerFlags, ProgramFlags, ScheduleFlags};
use crate::cli::common::results::ResultFlags;
use crate::cli::common::sizes::SizeFlags;
use crate::cli::common::values;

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
pub(crate) struct Args {
    #[command(flatten)]
    pub(super) sizes: SizeFlags,
    /// Policies, as NAME[:key=value…], all, or kernel; for min, a first run is recorded
    #[arg(short, long, value_name = "NAME", default_value = "clock")]
    pub(super) policy: Vec<String>,
    /// Make N rounds of all runs, with different seeds, for a mean and its 95% interval
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::repeats)]
    pub(super) repeat: usize,
    /// Count what MIN would have done in each run; a lower bound unless some window is 1
    #[arg(long)]
    pub(super) optimal: bool,
    #[command(flatten)]
    pub(super) approx: ApproxFlags,
    /// Accept runs whose output or exit status differs
    #[arg(long)]
    pub(super) ignore_output: bool,
    /// Do not also run the command without upager; there is then no slowdown
    #[arg(long)]
    pub(super) no_alone: bool,
    #[command(flatten)]
    pub(super) schedule: ScheduleFlags,
    /// What a refault would cost on another device, for a projected time
    #[arg(long, value_name = "TIME", value_parser = values::time)]
    pub(super) fault_cost: Option<Duration>,
    /// The program and its arguments
    #[arg(trailing_var_arg = true, required = true, value_name = "COMMAND")]
    pub(super) command: Vec<OsString>,
    #[command(flatten)]
    pub(super) pager: PagerFlags,
    #[command(flatten)]
    pub(super) program: ProgramFlags,
    #[command(flatten)]
    pub(super) results: ResultFlags,
}
