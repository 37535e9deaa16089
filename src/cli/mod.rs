//! The command line: one file per command.

mod common;

mod curve;
mod generate;
#[cfg_attr(not(target_os = "linux"), path = "elsewhere.rs")]
mod live;
mod manual;
mod policies;
mod report;
mod sim;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, Subcommand};

use crate::experiment::Usage;
use crate::experiment::console::tell;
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
    #[command(flatten)]
    Live(live::Command),
    Sim(sim::Args),
    Curve(curve::Args),
    Gen(generate::Args),
    Report(report::Args),
    Policies(policies::Args),
    #[command(flatten)]
    Manual(manual::Command),
}

/// Runs the `upager` command line, with `custom` policies beside the built-in ones.
///
/// Call it first thing in `main`, before any thread is started.
pub fn main(custom: &[Definition]) -> ExitCode {
    let catalog = live::prepare(Catalog::with(custom));
    let words = crate::host::arguments();
    let first_word = words.iter().skip(1).find(|word| !word.as_encoded_bytes().starts_with(b"-"));
    let is_run = first_word.is_some_and(|word| word == "run");
    let error = match parse(words) {
        Ok(cli) => match execute(cli, &catalog) {
            Ok(code) => return code,
            Err(error) => error,
        },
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

fn parse(mut words: Vec<OsString>) -> Result<Cli, clap::Error> {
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
    #[cfg(target_os = "linux")]
    let _log = common::log::start(
        cli.verbose,
        matches!(cli.command, Command::Live(live::Command::Daemon(_))),
    )?;
    let simulates = match &cli.command {
        Command::Live(command) => command.simulates(),
        other => matches!(other, Command::Sim(_) | Command::Curve(_)),
    };
    common::workers::start(if simulates { common::workers::wanted() } else { 0 });
    match cli.command {
        Command::Live(command) => return live::execute(command, catalog),
        Command::Curve(args) => return curve::execute(args, catalog),
        Command::Sim(args) => sim::execute(args, catalog),
        Command::Gen(args) => generate::execute(args, catalog),
        Command::Report(args) => report::execute(args),
        Command::Policies(args) => policies::execute(args, catalog),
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
