//! The arguments of `mix`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use crate::cli::common::live::{PagerFlags, ProgramFlags};
use crate::cli::common::results::ResultFlags;
use crate::cli::common::sizes::SizeFlags;
use crate::cli::common::{pool, values};

/// Run programs together in one pool of frames, once for each allocation
///
/// Each job is also run alone with the whole pool, to give its slowdown. Jobs read nothing, and
/// their output is dropped unless --output keeps it.
#[derive(clap::Args)]
#[command(after_help = "Example:
  upager mix --frames 2000 --allocation global,equal --job 'sort big.txt' --job 'gzip -c big.txt'")]
pub(crate) struct Args {
    /// A command, split into words as a shell would, but not run by one; repeat it for each job
    #[arg(long, value_name = "COMMAND", required = true, value_parser = Command::parse)]
    #[arg(allow_hyphen_values = true)]
    pub(super) job: Vec<Command>,
    #[command(flatten)]
    pub(super) sizes: SizeFlags,
    /// Run the jobs under each of these: global, equal, proportional, priority, working-set, pff,
    /// knee or all
    #[arg(long, value_name = "NAME", value_delimiter = ',', default_value = "global")]
    #[arg(long_help = pool::allocation_help("Run the jobs under each of these, or all"))]
    pub(super) allocation: Vec<String>,
    /// Policies, as NAME[:key=value…], or all; `upager policies` lists them
    #[arg(short, long, value_name = "NAME", default_value = "clock")]
    pub(super) policy: Vec<String>,
    /// A weight for each job
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = pool::priority)]
    pub(super) priority: Vec<u32>,
    /// A job runs with at least N frames, or waits
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::min_frames)]
    pub(super) min_frames: usize,
    /// Run everything N times, interleaved and with different seeds, for means and 95% intervals
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::repeats)]
    pub(super) repeat: usize,
    /// End the jobs after this long, with SIGTERM and then SIGKILL; implies --no-alone
    #[arg(long, value_name = "TIME", value_parser = values::positive_time)]
    pub(super) duration: Option<Duration>,
    /// Do not run each job alone; there is then no slowdown, throughput or fairness
    #[arg(long)]
    pub(super) no_alone: bool,
    /// Keep each job's output and errors in this directory, as ALLOCATION.JOB.out and .err
    #[arg(long, value_name = "DIR")]
    pub(super) output: Option<PathBuf>,
    #[command(flatten)]
    pub(super) pager: PagerFlags,
    #[command(flatten)]
    pub(super) program: ProgramFlags,
    #[command(flatten)]
    pub(super) results: ResultFlags,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Command(pub Vec<OsString>);

impl Command {
    fn parse(text: &str) -> Result<Self, String> {
        let words =
            shlex::split(text).ok_or("a quote is not closed, or it ends with a backslash")?;
        if words.is_empty() {
            return Err("it names no program".into());
        }
        Ok(Self(words.into_iter().map(OsString::from).collect()))
    }
}
