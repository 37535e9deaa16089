//! The arguments of `run`.

use std::ffi::OsString;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

use crate::cli::common::approx::ApproxFlags;
use crate::cli::common::live::{PagerFlags, ProgramFlags, ScheduleFlags};
use crate::cli::common::progress::ProgressLine;
use crate::cli::common::results::ResultFlags;
use crate::cli::common::sizes::Cap;
use crate::cli::common::{pool, values};
use crate::experiment::kernel;
use crate::process::Launch;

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
pub(crate) struct Args {
    #[command(flatten)]
    pub(super) cap: Cap,
    /// NAME[:key=value…]; `upager policies` lists them, and `kernel` is Linux's own reclaim [default: clock]
    #[arg(short, long, value_name = "NAME")]
    pub(super) policy: Option<String>,
    #[command(flatten)]
    pub(super) schedule: ScheduleFlags,
    /// Record the references, for `sim`, `curve` and --future; sets --window 1 unless that is given
    #[arg(long, value_name = "FILE")]
    pub(super) trace: Option<PathBuf>,
    /// Also count what MIN would have done; a lower bound unless the window is 1
    #[arg(long)]
    pub(super) optimal: bool,
    #[command(flatten)]
    pub(super) approx: ApproxFlags,
    /// A run recorded with --trace, which --policy min takes as the future
    #[arg(long, value_name = "FILE")]
    pub(super) future: Option<PathBuf>,
    /// Sample which code faults, and write folded stacks for a flame graph
    #[arg(long, value_name = "FILE")]
    pub(super) profile: Option<PathBuf>,
    /// What a refault would cost on another device, for a projected time
    #[arg(long, value_name = "TIME", value_parser = values::time)]
    pub(super) fault_cost: Option<Duration>,
    /// Print no summary
    #[arg(short, long)]
    pub(super) quiet: bool,
    /// The program and its arguments
    #[arg(trailing_var_arg = true, value_name = "COMMAND")]
    pub(super) command: Vec<OsString>,
    #[command(flatten)]
    pub(super) remote: DaemonFlags,
    #[command(flatten)]
    pub(super) pager: PagerFlags,
    #[command(flatten)]
    pub(super) program: ProgramFlags,
    #[command(flatten)]
    pub(super) results: ResultFlags,
}

#[derive(clap::Args)]
#[group(id = "remote")]
#[command(next_help_heading = "Daemon")]
pub(super) struct DaemonFlags {
    /// Join the pool of the daemon on this socket, which sets the cap and the policy
    #[arg(long, value_name = "PATH")]
    pub socket: Option<PathBuf>,
    /// The job's weight in that pool [default: 1]
    #[arg(long, value_name = "N", requires = "socket", value_parser = pool::priority)]
    pub priority: Option<u32>,
    /// The most of that pool that the job may hold
    #[arg(long, value_name = "SIZE", requires = "socket", value_parser = values::memory_as_frames)]
    pub max_memory: Option<usize>,
}

impl Args {
    /// Address randomisation is turned off only if that makes something repeat: the counts, or the
    /// references of a recording.
    pub(super) fn launch(&self) -> anyhow::Result<Launch> {
        let mut launch = self.program.launch(&self.command)?;
        let has_recording = self.trace.is_some() || self.future.is_some();
        launch.program.randomize_addresses |= self.schedule.drives_a_server()
            || self.schedule.is_partial() && !has_recording
            || self.policy.as_deref().is_some_and(kernel::is_named);
        Ok(launch)
    }

    /// Whether the program, or its load, writes to the terminal too.
    pub(super) fn shares_terminal(&self) -> bool {
        std::io::stdout().is_terminal() || self.schedule.load.is_some()
    }

    pub(super) fn progress_line(&self) -> ProgressLine {
        ProgressLine::new("upager", self.shares_terminal()).hidden_if(self.quiet)
    }
}
