//! `upager set`.

use std::path::PathBuf;

use super::Usage;
use super::common::output::{print, tell};
use super::common::pool;
use super::common::sizes::Cap;
use crate::daemon::{self, Changes, Refusal};
use crate::report::pool::headline;
use crate::report::result::Entry;

/// Change a daemon's cap, policy or allocation, or a job's priority, while jobs run
///
/// It returns once the change holds: after a smaller cap, the pages above it are out.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  upager set --socket /tmp/pool --memory 128M --allocation priority
  upager set --socket /tmp/pool --job 3 --priority 5")]
pub(super) struct Args {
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
    /// The job whose priority changes, by its number in `upager status`
    #[arg(long, value_name = "N", requires = "priority")]
    job: Option<u64>,
    /// That job's new weight
    #[arg(long, value_name = "N", requires = "job", value_parser = pool::priority)]
    priority: Option<u32>,
}

pub(super) fn execute(args: Args) -> anyhow::Result<()> {
    let changes = Changes {
        frames: args.cap.frames(),
        policy: args.policy,
        allocation: args.allocation,
        priority: args.job.zip(args.priority),
    };
    if changes == Changes::default() {
        let cause = "nothing to change; give --memory, --frames, --policy, --allocation, or --job with --priority";
        return Err(Usage(cause.into()).into());
    }
    let status: Entry =
        daemon::change(&args.socket, changes).map_err(|error| match error.downcast_ref() {
            Some(Refusal::Invalid(cause)) => Usage(cause.clone()).into(),
            _ => error,
        })?;
    if let Some(notice) = args.priority.and(pool::ignored_priority(&status.allocation)) {
        tell(&format!("upager: {notice}\n"));
    }
    print(headline(&status) + "\n")
}
