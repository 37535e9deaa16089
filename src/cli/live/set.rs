//! `upager set`.

use std::path::PathBuf;

use crate::cli::common::output::print;
use crate::cli::common::sizes::Cap;
use crate::cli::common::{pool, values};
use crate::experiment::console::tell;
use crate::experiment::limiter::ignored_priority;
use crate::experiment::{Usage, refuse};
use crate::linux::daemon::{self, Changes, Refusal};
use crate::report::pool::headline;
use crate::result::Entry;

/// Change a daemon's cap, policy or allocation, or a job's priority or own cap, while jobs run
///
/// It returns once the change holds: after a smaller cap, the pages above it are out.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  upager set --socket /tmp/pool --memory 128M --allocation priority
  upager set --socket /tmp/pool --job 3 --priority 5 --max-memory 32M")]
#[command(group = clap::ArgGroup::new("of_job").multiple(true).requires("job"))]
pub(in crate::cli) struct Args {
    /// The daemon's socket
    #[arg(long, value_name = "PATH")]
    socket: PathBuf,
    #[command(flatten)]
    cap: Cap,
    /// NAME[:key=value…]; `upager policies` lists them
    #[arg(short, long, value_name = "NAME")]
    policy: Option<String>,
    /// How the jobs share the frames: global, equal, proportional, priority, working-set, pff or knee
    #[arg(long, value_name = "NAME")]
    #[arg(long_help = pool::allocation_help("How the jobs share the frames"))]
    allocation: Option<String>,
    /// The job that changes, by its number in `upager status`
    #[arg(long, value_name = "N", requires = "of_job")]
    job: Option<u64>,
    /// That job's new weight
    #[arg(long, value_name = "N", group = "of_job", value_parser = pool::priority)]
    priority: Option<u32>,
    /// The most memory that the job may hold, or none
    #[arg(long, value_name = "SIZE", group = "of_job", value_parser = job_cap)]
    max_memory: Option<JobCap>,
}

#[derive(Clone, Copy)]
struct JobCap(Option<usize>);

fn job_cap(text: &str) -> Result<JobCap, String> {
    let is_lifted = text.trim().eq_ignore_ascii_case("none");
    (!is_lifted).then(|| values::memory_as_frames(text)).transpose().map(JobCap)
}

pub(super) fn execute(args: Args) -> anyhow::Result<()> {
    let changes = Changes {
        max_frames: args.job.zip(args.max_memory.map(|cap| cap.0)),
        frames: args.cap.frames(),
        policy: args.policy,
        allocation: args.allocation,
        priority: args.job.zip(args.priority),
    };
    if changes == Changes::default() {
        refuse!(
            "nothing to change; give --memory, --frames, --policy, --allocation, or --job with --priority or --max-memory"
        );
    }
    let status: Entry =
        daemon::change(&args.socket, changes).map_err(|error| match error.downcast_ref() {
            Some(Refusal::Invalid(cause)) => Usage(cause.clone()).into(),
            _ => error,
        })?;
    if let Some(notice) = args.priority.and(ignored_priority(&status.allocation)) {
        tell(&format!("upager: {notice}\n"));
    }
    print(headline(&status) + "\n")
}
