//! A run in the pool of a daemon.

use std::path::PathBuf;

use super::{Limiter, Run};
use crate::experiment::console::ProgressLine;
use crate::experiment::entries::live;
use crate::experiment::supervisor::{Meter, Schedule, Subject, Traced, supervise};
use crate::linux::daemon::RemoteLink;
use crate::linux::sys::signals::Signals;
use crate::linux::tracer::{Ending, Launch, Permit, Tracer};
use crate::model::allocation::{Clock, Spec};
use crate::result::Entry;

/// The cap is that of the daemon on `socket`.
pub(crate) struct InDaemon {
    pub socket: PathBuf,
    pub permit: Permit,
    pub priority: Option<u32>,
    /// The most of the pool that the job may hold.
    pub max_frames: Option<usize>,
}

impl Limiter for InDaemon {
    fn run(
        &mut self,
        launch: Launch,
        schedule: &Schedule,
        line: &mut ProgressLine,
    ) -> anyhow::Result<Run> {
        let signals = Signals::hold()?;
        let link = RemoteLink::join(&self.socket, self.max_frames, signals.waker())?;
        let launch = Launch { priority: self.priority.unwrap_or(1), ..launch };
        let mut job = Traced::launch(Tracer::new(link, signals, self.permit)?, vec![launch])?;
        let mut outcome = supervise(&mut job, schedule, &mut |progress| line.show(progress))?;
        let mut entry: Entry = job.meter().result().unwrap_or_else(|loss| {
            outcome.finished[0].ending = Ending::Failed(format!("{loss:#}"));
            Entry::default()
        });
        let finished = outcome.finished[0].clone();
        entry.arguments = Entry::stamped().arguments;
        entry.jobs.iter_mut().for_each(|job| job.exit_code = Some(finished.ending.exit_code()));
        live::add_permit(&mut entry, self.permit);
        if let Some(live) = &mut entry.live {
            live.ran_out_of_time = outcome.ran_out_of_time;
            let has_own_cap =
                entry.jobs.iter().any(|job| job.sharing.max_frames == Some(entry.frames));
            let cap =
                if has_own_cap { "was the job's own, in a shared pool" } else { "was shared" };
            let sharing = format!("the cap {cap}, under the allocation {}", entry.allocation);
            let suspensions = entry.jobs.iter().map(|job| job.suspensions).sum::<u64>();
            live.notes.push(match suspensions {
                0 => sharing,
                times => format!("{sharing}; the job was suspended {times} time(s)"),
            });
            live.notes.extend(self.priority.and(ignored_priority(&entry.allocation)));
            live.notes.extend(finished.notes);
        }
        Ok(Run::new(entry, outcome))
    }
}

/// What to tell a user who gives a priority to a job in a daemon with this allocation.
pub(crate) fn ignored_priority(allocation: &str) -> Option<String> {
    let spec = Spec::parse(allocation, Clock::Microseconds).ok()?;
    (!spec.heeds_priority()).then(|| {
        format!(
            "the allocation {allocation} ignores priorities; `upager set --allocation priority` \
             makes them count"
        )
    })
}

/// The daemon counts, and tells only at the job's end.
impl Meter for RemoteLink {
    type Reading = ();

    fn progress(&mut self) -> Option<(u64, u64)> {
        None
    }

    fn restart(&mut self) -> anyhow::Result<()> {
        anyhow::bail!("a daemon counts the whole of each job")
    }

    fn read(&mut self) -> anyhow::Result<()> {
        Ok(())
    }
}
