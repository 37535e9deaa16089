//! `upager status`.

use std::path::PathBuf;

use crate::cli::common::results::ResultFlags;
use crate::linux::daemon;
use crate::report::pool::status_text;
use crate::result::{Entry, Results};

/// Show a daemon's pool and its jobs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  upager status --socket /tmp/pool --json -")]
pub(in crate::cli) struct Args {
    /// The daemon's socket
    #[arg(long, value_name = "PATH")]
    socket: PathBuf,
    #[command(flatten)]
    results: ResultFlags,
}

pub(super) fn execute(args: Args) -> anyhow::Result<()> {
    let files = args.results.open()?;
    let status: Entry = daemon::status(&args.socket)?;
    let results = Results::new(vec![status]);
    files.write(&results, || status_text(&results.results[0]))
}
