//! The commands that need Linux.

mod compare;
mod curve;
mod daemon;
mod doctor;
mod mix;
mod run;
mod set;
mod size;
mod status;
mod top;

use std::path::PathBuf;
use std::process::ExitCode;

pub(super) use curve::ProgramToRecord;

use super::common::output::print;
use crate::experiment::limiter::kernel::keeper;
use crate::experiment::size::probe;
use crate::linux::sys::{coprocess, signals};
use crate::model::Catalog;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    Size(size::Args),
    Run(run::Args),
    Compare(compare::Args),
    Mix(mix::Args),
    Daemon(daemon::Args),
    Status(status::Args),
    Top(top::Args),
    Set(set::Args),
    Doctor(doctor::Args),
    #[command(name = probe::COMMAND, hide = true)]
    TimeFaults,
    #[command(name = keeper::COMMAND, hide = true)]
    KeepCgroup {
        top: PathBuf,
        own: PathBuf,
    },
}

impl Command {
    pub fn simulates(&self) -> bool {
        matches!(self, Self::Size(_))
    }
}

/// Readies the process, and lets the catalog start `exec:` commands.
pub(super) fn prepare(catalog: Catalog) -> Catalog {
    signals::prepare();
    catalog.launching(coprocess::spawner)
}

pub(super) fn execute(command: Command, catalog: &Catalog) -> anyhow::Result<ExitCode> {
    match command {
        Command::Run(args) => return run::execute(args, catalog),
        Command::Size(args) => return size::execute(args, catalog),
        Command::Doctor(args) => return doctor::execute(args),
        Command::Compare(args) => compare::execute(args, catalog),
        Command::Mix(args) => mix::execute(args, catalog),
        Command::Daemon(args) => daemon::execute(args, catalog),
        Command::Status(args) => status::execute(args),
        Command::Top(args) => top::execute(args),
        Command::Set(args) => set::execute(args),
        Command::TimeFaults => print(serde_json::to_vec(&probe::time_faults())?),
        Command::KeepCgroup { top, own } => keeper::keep(&top, &own),
    }?;
    Ok(ExitCode::SUCCESS)
}
