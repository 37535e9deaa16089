//! `upager daemon`.

use std::path::PathBuf;

use crate::cli::common::live::PagerFlags;
use crate::cli::common::sizes::Cap;
use crate::cli::common::{pool, values};
use crate::experiment::Usage;
use crate::experiment::entries::pool::describe;
use crate::experiment::options::MAX_FRAMES;
use crate::linux::daemon::{Daemon, Rules, Socket, check_policy};
use crate::model::Catalog;
use crate::model::allocation::{self, Clock};

/// Serve one pool of frames to programs that come and go
///
/// It stays in the foreground and logs to standard error. Programs join with `upager run --socket`.
/// On SIGTERM or Ctrl-C it admits no one, and ends when the last job has.
#[derive(clap::Args)]
#[command(after_help = "Example:
  upager daemon --memory 256M --allocation pff --socket /tmp/pool
  upager run --socket /tmp/pool -- sort big.txt > sorted.txt    # in another terminal")]
pub(in crate::cli) struct Args {
    /// The socket to create; only this user and root may use it
    #[arg(long, value_name = "PATH")]
    socket: PathBuf,
    #[command(flatten)]
    cap: Cap,
    /// NAME[:key=value…]; `upager policies` lists them
    #[arg(short, long, value_name = "NAME", default_value = "clock")]
    policy: String,
    /// How the jobs share the frames: global, equal, proportional, priority, working-set, pff or knee
    #[arg(long, value_name = "NAME", default_value = "global")]
    #[arg(long_help = pool::allocation_help("How the jobs share the frames"))]
    allocation: String,
    /// A job runs with at least N frames, or waits
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::min_frames)]
    min_frames: usize,
    #[command(flatten)]
    pager: PagerFlags,
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<()> {
    let frames = args.cap.require()?;
    let policy = catalog.parse(&args.policy)?;
    check_policy(&policy).map_err(|refusal| Usage(refusal.to_string()))?;
    let allocation = allocation::Spec::parse(&args.allocation, Clock::Microseconds)
        .map_err(|error| Usage(error.to_string()))?;
    let pager = args.pager.options(catalog)?;
    let settings = pager.pool_settings(frames, &policy, &allocation, args.min_frames)?;

    let rules = Rules {
        catalog: catalog.for_clients(),
        most_frames: MAX_FRAMES as usize,
        sampling: Box::new(move |memory| pager.sampling(memory)),
        describe,
    };
    let daemon = Daemon::start(settings, rules, || Socket::listen(&args.socket))?;
    tracing::info!(
        "listening on {:?}: {frames} frames, policy {}, allocation {}",
        args.socket,
        policy.text(),
        allocation.text()
    );
    daemon.serve()
}
