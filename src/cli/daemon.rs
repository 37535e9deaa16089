//! `upager daemon`.

use std::path::PathBuf;

use super::Usage;
use super::common::live::PagerFlags;
use super::common::sizes::Cap;
use super::common::{pool, values};
use crate::allocation::{self, Clock};
use crate::daemon::{Daemon, Rules, Socket, check_policy};
use crate::pager::{Report, Settings};
use crate::policy::Catalog;
use crate::report::pool::add_sharing;
use crate::report::result::{Details, live};
use crate::sampler::Sampling;

/// With more jobs, a status leaves out their time series.
const MOST_TIMELINES: usize = 64;

/// Serve one pool of frames to programs that come and go
///
/// It stays in the foreground and logs to standard error. Programs join with `upager run --socket`.
/// On SIGTERM or Ctrl-C it admits no one, and ends when the last job has.
#[derive(clap::Args)]
#[command(after_help = "Example:
  upager daemon --memory 256M --allocation pff --socket /tmp/pool
  upager run --socket /tmp/pool -- sort big.txt > sorted.txt    # in another terminal")]
pub(super) struct Args {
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
    pool::check_minimum(args.min_frames, frames)?;
    let policy = catalog.parse(&args.policy)?;
    check_policy(&policy).map_err(|refusal| Usage(refusal.to_string()))?;
    let allocation = allocation::Spec::parse(&args.allocation, Clock::Microseconds)
        .map_err(|error| Usage(error.to_string()))?;
    let settings = pool::live_settings(&args.pager, frames, &policy, &allocation, args.min_frames)?;

    let (sampler, window) = (args.pager.sampler, args.pager.window);
    let rules = Rules {
        catalog: catalog.for_clients(),
        most_frames: values::MAX_FRAMES as usize,
        sampling: Box::new(move |needs| Sampling::choose(needs, sampler, window)),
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

/// The pool as it is now, or a job that has ended.
fn describe(settings: &Settings, report: Report, seconds: f64) -> serde_json::Value {
    let mut entry = live::of_report(settings, &report, seconds);
    add_sharing(&mut entry, &report);
    if report.jobs.iter().all(|job| !job.has_ended) {
        (entry.sharing.held, entry.sharing.thrashing) =
            (Some(report.held), Some(report.is_thrashing));
        let keeps_timelines = entry.jobs.len() <= MOST_TIMELINES;
        for job in &mut entry.jobs {
            let timeline = std::mem::take(&mut job.details).timeline;
            let timeline = if keeps_timelines { timeline } else { Vec::new() };
            job.details = Details { timeline, ..Details::default() };
        }
    }
    serde_json::json!(entry)
}
