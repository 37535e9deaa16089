//! `upager run`.

mod args;
mod ended;
mod kernel;
mod local;
mod remote;

use std::process::ExitCode;

pub(super) use args::Args;
use ended::Run;

use super::Usage;
use super::common::output::{Output, tell};
use crate::experiment;
use crate::policy::Catalog;
use crate::process::Ending;
use crate::report::result::{Results, live};
use crate::report::summary;
use crate::report::text::printable;

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<ExitCode> {
    if args.command.is_empty() {
        return Err(Usage(
            "no program to run; name one, as in: upager run --memory 8M -- sort big.txt".into(),
        )
        .into());
    }
    if args.approx.approx && !args.optimal {
        let cause = "--approx estimates the count of --optimal; add that, or see `upager size`";
        return Err(Usage(cause.into()).into());
    }
    let launch = args.launch()?;
    let files = args.results.open()?;
    let profile = args.profile.as_deref().map(Output::open).transpose()?;
    let Run { mut entry, ending, was_stopped, profile: stacks } =
        match (&args.remote.socket, &args.policy) {
            (Some(socket), _) => remote::run(&args, socket, launch)?,
            (None, Some(name)) if experiment::kernel::is_named(name) => kernel::run(&args, launch)?,
            (None, _) => local::run(&args, catalog, launch)?,
        };

    let has_run = matches!(ending, Ending::Exited(_) | Ending::Signalled(_));
    let exit_code = if was_stopped && has_run { 0 } else { ending.exit_code() };
    if let Some(cause) = summary::failure(&ending, &args.command[0].to_string_lossy()) {
        tell(&format!("upager: {}\n", printable(&cause)));
        return Ok(ExitCode::from(exit_code as u8));
    }
    if let Some(cost) = args.fault_cost {
        live::project(&mut entry, cost);
    }
    if !args.quiet {
        tell(&summary::of_run(&entry, &ending, was_stopped));
    }
    let profiled = profile.map_or(Ok(()), |output| {
        output.write(|sink| Ok(sink.write_all(summary::folded(&stacks).as_bytes())?))
    });
    let trace_error = entry.live.as_mut().and_then(|live| live.trace_error.take());
    files.write(&Results::new(vec![entry]), String::new).and(profiled)?;
    if let Some(error) = trace_error {
        anyhow::bail!("the trace is cut short, because it could not be written: {error}");
    }
    Ok(ExitCode::from(exit_code as u8))
}
