//! The command line: one file per command.

mod common;

mod compare;
mod curve;
mod daemon;
mod doctor;
mod generate;
mod manual;
mod mix;
mod policies;
mod report;
mod run;
mod set;
mod sim;
mod size;
mod status;
mod top;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, Subcommand};

use crate::experiment::Usage;
use crate::experiment::console::tell;
use crate::experiment::limiter::kernel::keeper;
use crate::experiment::size::probe;
use crate::model::Catalog;
use crate::model::policy::{Definition, PolicyError};
use crate::result::text::printable;

/// What `run` exits with for a failure of its own, since lower codes are the program's.
const RUN_FAILED: u8 = 125;

/// Run real programs with at most k pages resident, and count their faults.
#[derive(Parser)]
#[command(name = "upager", version, max_term_width = 100)]
#[command(
    after_help = "Examples:\n  upager size -- sort -n big.txt\n  upager run --memory 8M -- sort -n big.txt"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log to standard error; twice for every fault
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    verbose: u8,
}

#[derive(Subcommand)]
enum Command {
    Size(size::Args),
    Run(run::Args),
    Compare(compare::Args),
    Mix(mix::Args),
    Sim(sim::Args),
    Curve(curve::Args),
    Gen(generate::Args),
    Report(report::Args),
    Daemon(daemon::Args),
    Status(status::Args),
    Top(top::Args),
    Set(set::Args),
    Policies(policies::Args),
    Doctor(doctor::Args),
    #[command(name = probe::COMMAND, hide = true)]
    TimeFaults,
    #[command(name = keeper::COMMAND, hide = true)]
    KeepCgroup {
        top: PathBuf,
        own: PathBuf,
    },
    #[command(flatten)]
    Manual(manual::Command),
}

/// Runs the `upager` command line, with `custom` policies beside the built-in ones.
///
/// Call it first thing in `main`, before any thread is started.
pub fn main(custom: &[Definition]) -> ExitCode {
    crate::linux::sys::signals::prepare();
    let first_word =
        std::env::args_os().skip(1).find(|word| !word.as_encoded_bytes().starts_with(b"-"));
    let is_run = first_word.is_some_and(|word| word == "run");
    let error = match parse() {
        Ok(cli) => {
            match execute(
                cli,
                &Catalog::with(custom).launching(crate::linux::sys::coprocess::spawner),
            ) {
                Ok(code) => return code,
                Err(error) => error,
            }
        }
        Err(error)
            if !error.use_stderr()
                || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand =>
        {
            drop(error.print());
            return ExitCode::from(if error.use_stderr() { 2 } else { 0 });
        }
        Err(error) => Usage(on_one_line(&error)).into(),
    };
    if !is_run && common::output::is_broken_pipe(&error) {
        return ExitCode::SUCCESS;
    }
    tell(&format!("upager: {}\n", printable(&format!("{error:#}"))));
    ExitCode::from(match error {
        _ if is_run => RUN_FAILED,
        _ if error.is::<Usage>() || error.is::<PolicyError>() => 2,
        _ => 1,
    })
}

fn parse() -> Result<Cli, clap::Error> {
    let mut words = Vec::from_iter(std::env::args_os());
    let error = match Cli::try_parse_from(&words) {
        Err(error) if error.kind() == ErrorKind::UnknownArgument => error,
        parsed => return parsed,
    };
    // clap takes the value in `--duration -1s` for an unknown flag. Written as `--duration=-1s`,
    // it reaches the flag's own parser, which says what is wrong with it.
    let is_negative = |word: &OsString| matches!(word.as_encoded_bytes(), [b'-', b'0'..=b'9', ..]);
    let Some(at) = words.iter().position(is_negative).filter(|&at| at > 0) else {
        return Err(error);
    };
    let value = words.remove(at);
    words[at - 1].extend(["=".into(), value]);
    let refusal = Cli::try_parse_from(words).err();
    Err(refusal.filter(|it| it.kind() == ErrorKind::ValueValidation).unwrap_or(error))
}

fn execute(cli: Cli, catalog: &Catalog) -> anyhow::Result<ExitCode> {
    let _log = common::log::start(cli.verbose, matches!(cli.command, Command::Daemon(_)))?;
    let simulates = matches!(cli.command, Command::Sim(_) | Command::Curve(_) | Command::Size(_));
    common::workers::start(if simulates { common::workers::wanted() } else { 0 });
    match cli.command {
        Command::Run(args) => return run::execute(args, catalog),
        Command::Size(args) => return size::execute(args, catalog),
        Command::Curve(args) => return curve::execute(args, catalog),
        Command::Doctor(args) => return doctor::execute(args),
        Command::Compare(args) => compare::execute(args, catalog),
        Command::Mix(args) => mix::execute(args, catalog),
        Command::Sim(args) => sim::execute(args, catalog),
        Command::Gen(args) => generate::execute(args, catalog),
        Command::Report(args) => report::execute(args),
        Command::Daemon(args) => daemon::execute(args, catalog),
        Command::Status(args) => status::execute(args),
        Command::Top(args) => top::execute(args),
        Command::Set(args) => set::execute(args),
        Command::Policies(args) => policies::execute(args, catalog),
        Command::TimeFaults => common::output::print(serde_json::to_vec(&probe::time_faults())?),
        Command::KeepCgroup { top, own } => keeper::keep(&top, &own),
        Command::Manual(command) => manual::execute(command, Cli::command()),
    }?;
    Ok(ExitCode::SUCCESS)
}

/// clap's cause and tips, without its usage block.
fn on_one_line(error: &clap::Error) -> String {
    let text = error.render().to_string();
    let paragraphs: Vec<String> = text
        .trim_start_matches("error: ")
        .split("\n\n")
        .take_while(|paragraph| {
            !paragraph.starts_with("Usage:") && !paragraph.starts_with("For more")
        })
        .map(|paragraph| paragraph.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    paragraphs.join("; ")
}
