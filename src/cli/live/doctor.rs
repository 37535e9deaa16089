//! `upager doctor`.

use std::path::PathBuf;
use std::process::ExitCode;

use crate::cli::common::output::print;
use crate::experiment::doctor::examine;
use crate::linux::store::DEFAULT_DIRECTORY;
use crate::result::text::printable;

/// Tell what this kernel and user can do, and how to get what is missing
///
/// Exits with 0 if programs can be run under upager here.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  upager doctor --store /mnt/scratch")]
pub(in crate::cli) struct Args {
    /// Where the backing file would live
    #[arg(long, value_name = "DIR", default_value = DEFAULT_DIRECTORY)]
    store: PathBuf,
}

pub(super) fn execute(args: Args) -> anyhow::Result<ExitCode> {
    let (findings, can_run) = examine(&args.store);
    let mut text = format!(
        "upager {} on Linux {}\n\n",
        env!("CARGO_PKG_VERSION"),
        nix::sys::utsname::uname()?.release().display()
    );
    for (subject, finding) in findings {
        let (mark, remark) =
            finding.map_or_else(|remedy| ("missing", remedy), |found| ("ok", found));
        text += &format!("  {mark:<8} {subject:<16} {}\n", printable(&remark));
    }
    text += match can_run {
        true => "\nPrograms can run under upager here.\n",
        false => {
            "\nPrograms cannot run under upager here yet. sim, curve, gen and report work without any of this.\n"
        }
    };
    print(text)?;
    Ok(if can_run { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
