//! `run --socket`: the program joins a daemon's pool.

use std::path::PathBuf;
use std::time::Instant;

use super::Args;
use crate::cli::Usage;
use crate::cli::common::live::PagerFlags;
use crate::cli::common::pool;
use crate::cli::common::progress::ProgressLine;
use crate::daemon::RemoteLink;
use crate::experiment::{self, Progress};
use crate::process::{Ending, Event, Launch, Tracer};
use crate::report::result::Entry;
use crate::sys::signals::Signals;

#[derive(clap::Args)]
#[group(id = "remote")]
#[command(next_help_heading = "Daemon")]
pub(super) struct Flags {
    /// Join the pool of the daemon on this socket, which sets the cap and the policy
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// The job's weight in that pool [default: 1]
    #[arg(long, value_name = "N", requires = "socket", value_parser = pool::priority)]
    priority: Option<u32>,
}

impl Flags {
    pub fn is_given(&self) -> bool {
        self.socket.is_some()
    }
}

fn check(args: &Args) -> Result<(), Usage> {
    if args.cap.frames().is_some() || args.policy.is_some() {
        let cause =
            "with --socket, the cap and the policy are the daemon's; `upager set` changes them";
        return Err(Usage(cause.into()));
    }
    if args.pager != PagerFlags::default() {
        return Err(Usage("with --socket, give the pager's flags to `upager daemon`".into()));
    }
    let own_pager = [
        ("--warmup", args.warmup.is_some()),
        ("--trace", args.trace.is_some()),
        ("--optimal", args.optimal),
        ("--future", args.future.is_some()),
        ("--profile", args.profile.is_some()),
    ];
    own_pager.iter().find(|flag| flag.1).map_or(Ok(()), |(flag, _)| {
        Err(Usage(format!("{flag} needs a pager of its own; use --memory in place of --socket")))
    })
}

pub(super) fn run(args: &Args, launch: Launch) -> anyhow::Result<(Entry, Ending)> {
    check(args)?;
    let socket = args.remote.socket.as_deref().expect("the flag is given");
    let permit = args.program.permit()?;
    let signals = Signals::hold()?;
    let link = RemoteLink::join(socket, signals.waker())?;
    let mut tracer = Tracer::new(link, signals, permit)?;
    let job = tracer.launch(&Launch { priority: args.remote.priority.unwrap_or(1), ..launch })?;

    let time_up = args.duration.map(|duration| Instant::now() + duration);
    let (mut shutdown, mut ran_out_of_time) = (experiment::Shutdown::default(), false);
    let finished = loop {
        match tracer.wait(shutdown.next_step(time_up)) {
            Event::Finished(finished) => break finished,
            Event::Lingering(count) => ProgressLine::new("", true).show(Progress::Lingering(count)),
            Event::Timeout => {
                ran_out_of_time = true;
                shutdown.step(&mut tracer, &[job]);
            }
        }
    };
    let mut entry: Entry = match tracer.link().result() {
        Ok(entry) => entry,
        Err(loss) => return Ok((Entry::default(), Ending::Failed(format!("{loss:#}")))),
    };
    entry.arguments = Entry::stamped().arguments;
    entry.jobs.iter_mut().for_each(|job| job.exit_code = Some(finished.ending.exit_code()));
    if let Some(live) = &mut entry.live {
        live.setting.mode = permit.mode.name().into();
        live.ran_out_of_time = ran_out_of_time;
        let sharing = format!("the cap was shared, under the allocation {}", entry.allocation);
        let suspensions = entry.jobs.iter().map(|job| job.suspensions).sum::<u64>();
        live.notes.push(match suspensions {
            0 => sharing,
            times => format!("{sharing}; the job was suspended {times} time(s)"),
        });
        live.notes.extend(finished.notes);
    }
    Ok((entry, finished.ending))
}
