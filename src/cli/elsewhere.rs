//! Takes the place of `live` on a system other than Linux, and says what needs that.

use std::ffi::OsString;
use std::process::ExitCode;

use super::common::approx::ApproxFlags;
use crate::experiment::curve::Question;
use crate::experiment::refuse;
use crate::model::Catalog;
use crate::model::policy::PolicyError;
use crate::result::curves::Curves;

const REMEDY: &str =
    "use a virtual machine or WSL 2. Here there are sim, curve on traces, gen, report and policies";

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// This and its aliases need Linux
    #[command(visible_aliases = ["size", "compare", "mix", "daemon", "status", "top", "set", "doctor"])]
    Run {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true, hide = true)]
        words: Vec<OsString>,
    },
}

impl Command {
    pub fn simulates(&self) -> bool {
        false
    }
}

pub(super) fn prepare(catalog: Catalog) -> Catalog {
    catalog.launching(|_| Err(PolicyError::new(format!("exec: needs Linux; {REMEDY}"))))
}

pub(super) fn execute(_: Command, _: &Catalog) -> anyhow::Result<ExitCode> {
    refuse!("this command needs Linux; {REMEDY}")
}

#[derive(clap::Args)]
pub(super) struct ProgramToRecord {
    #[arg(last = true, hide = true)]
    pub command: Vec<OsString>,
}

impl ProgramToRecord {
    pub fn page_size(&self) -> Option<u64> {
        None
    }

    pub fn curves(self, _: Question, _: ApproxFlags) -> anyhow::Result<(Curves, bool)> {
        refuse!("the curve of a program needs Linux; {REMEDY}")
    }
}
