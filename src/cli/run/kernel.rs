//! `upager run --policy kernel`.

use super::args::Args;
use super::ended::Run;
use crate::cli::Usage;
use crate::cli::common::live::PagerFlags;
use crate::experiment::kernel;
use crate::process::Launch;
use crate::report::result;

pub(super) fn run(args: &Args, launch: Launch) -> anyhow::Result<Run> {
    let frames = args.cap.require()?;
    let needs_a_pager = [
        (args.trace.is_some(), "--trace"),
        (args.optimal, "--optimal"),
        (args.future.is_some(), "--future"),
        (args.profile.is_some(), "--profile"),
        (args.fault_cost.is_some(), "--fault-cost"),
        (args.pager != PagerFlags::default(), "the flags that --help lists under Pager"),
    ];
    if let Some((_, flag)) = needs_a_pager.iter().find(|(is_given, _)| *is_given) {
        return Err(Usage(format!("--policy kernel runs no pager; leave out {flag}")).into());
    }
    let mut line = args.progress_line();
    let schedule = args.schedule.schedule(!args.quiet);
    let name = launch.name();
    let outcome = kernel::run(frames, launch, &schedule, &mut |progress| line.show(progress))?;
    Ok(Run::new(result::kernel::entry(name, frames, &outcome), outcome))
}
