//! `run --socket`: the program joins a daemon's pool.

use std::path::Path;

use super::args::Args;
use super::ended::Run;
use crate::cli::Usage;
use crate::cli::common::live::PagerFlags;
use crate::cli::common::pool;
use crate::cli::common::progress::ProgressLine;
use crate::daemon::RemoteLink;
use crate::experiment::{Profile, Subject, Traced, supervise};
use crate::process::{Ending, Launch, Tracer};
use crate::report::result::Entry;
use crate::sys::signals::Signals;

fn check(args: &Args) -> Result<(), Usage> {
    if args.cap.frames().is_some() || args.policy.is_some() {
        let cause = "with --socket, the cap and the policy are the daemon's; `upager set` changes them, and --max-memory caps one job";
        return Err(Usage(cause.into()));
    }
    if args.pager != PagerFlags::default() {
        return Err(Usage("with --socket, give the pager's flags to `upager daemon`".into()));
    }
    let own_pager = [
        ("--warmup", args.schedule.warmup.is_some()),
        ("--ready", args.schedule.ready.is_some()),
        ("--load", args.schedule.load.is_some()),
        ("--trace", args.trace.is_some()),
        ("--optimal", args.optimal),
        ("--future", args.future.is_some()),
        ("--profile", args.profile.is_some()),
    ];
    own_pager.iter().find(|flag| flag.1).map_or(Ok(()), |(flag, _)| {
        Err(Usage(format!("{flag} needs a pager of its own; use --memory in place of --socket")))
    })
}

pub(super) fn run(args: &Args, socket: &Path, launch: Launch) -> anyhow::Result<Run> {
    check(args)?;
    let permit = args.program.permit()?;
    let signals = Signals::hold()?;
    let link = RemoteLink::join(socket, args.remote.max_memory, signals.waker())?;
    let launch = Launch { priority: args.remote.priority.unwrap_or(1), ..launch };
    let mut job = Traced::launch(Tracer::new(link, signals, permit)?, vec![launch])?;
    let mut line = ProgressLine::new("", true);
    let schedule = args.schedule.schedule(false);
    let outcome = supervise(&mut job, &schedule, &mut |progress| line.show(progress))?;
    let finished = outcome.finished[0].clone();
    let mut entry: Entry = match job.meter().result() {
        Ok(entry) => entry,
        Err(loss) => {
            let ending = Ending::Failed(format!("{loss:#}"));
            return Ok(Run {
                entry: Entry::default(),
                ending,
                was_stopped: false,
                profile: Profile::new(),
            });
        }
    };
    entry.arguments = Entry::stamped().arguments;
    entry.jobs.iter_mut().for_each(|job| job.exit_code = Some(finished.ending.exit_code()));
    crate::report::result::live::add_permit(&mut entry, permit);
    if let Some(live) = &mut entry.live {
        live.ran_out_of_time = outcome.ran_out_of_time;
        let has_own_cap = entry.jobs.iter().any(|job| job.sharing.max_frames == Some(entry.frames));
        let cap = if has_own_cap { "was the job's own, in a shared pool" } else { "was shared" };
        let sharing = format!("the cap {cap}, under the allocation {}", entry.allocation);
        let suspensions = entry.jobs.iter().map(|job| job.suspensions).sum::<u64>();
        live.notes.push(match suspensions {
            0 => sharing,
            times => format!("{sharing}; the job was suspended {times} time(s)"),
        });
        live.notes.extend(args.remote.priority.and(pool::ignored_priority(&entry.allocation)));
        live.notes.extend(finished.notes);
    }
    Ok(Run::new(entry, outcome))
}
