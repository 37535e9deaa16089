//! The program as it runs without upager: no cap, and nothing counted.

use nix::errno::Errno;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{Id, WaitPidFlag, waitid};
use nix::unistd::Pid;

use super::{Limiter, Run};
use crate::experiment::console::ProgressLine;
use crate::experiment::supervisor::ancestry::descendants;
use crate::experiment::supervisor::untraced::{Group, Untraced};
use crate::experiment::supervisor::{Meter, Schedule, Warmup, supervise};
use crate::linux::tracer::Launch;
use crate::result::Entry;

/// There is no cap. The run's entry is empty.
pub(crate) struct Unlimited;

impl Limiter for Unlimited {
    fn run(
        &mut self,
        mut launch: Launch,
        schedule: &Schedule,
        line: &mut ProgressLine,
    ) -> anyhow::Result<Run> {
        launch.program.is_unpaged = true;
        let warmup = schedule.warmup.filter(|warmup| matches!(warmup, Warmup::Time(_)));
        let schedule = Schedule { warmup, ..schedule.clone() };
        let mut job = Untraced::launch(|| Ok(Descendants), launch)?;
        Ok(Run::new(Entry::default(), supervise(&mut job, &schedule, &mut |it| line.show(it))?))
    }
}

/// The descendants of this thread, which adopts the job's orphans. What other threads start is not
/// part of the job.
struct Descendants;

fn is_child_of_this_thread(id: Id) -> bool {
    let look = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
    waitid(id, look | WaitPidFlag::__WNOTHREAD) != Err(Errno::ECHILD)
}

impl Group for Descendants {
    fn admit(&mut self, _: Pid) -> anyhow::Result<()> {
        Ok(())
    }

    fn processes(&self) -> Vec<Pid> {
        descendants(Pid::this(), |child| is_child_of_this_thread(Id::Pid(child)))
    }

    fn is_populated(&self) -> bool {
        is_child_of_this_thread(Id::All)
    }

    fn kill(&self) -> anyhow::Result<()> {
        self.processes().into_iter().for_each(|process| _ = kill(process, Signal::SIGKILL));
        Ok(())
    }
}

impl Meter for Descendants {
    type Reading = ();

    fn progress(&mut self) -> Option<(u64, u64)> {
        None
    }

    fn restart(&mut self) -> anyhow::Result<()> {
        Ok(())
    }

    fn read(&mut self) -> anyhow::Result<()> {
        Ok(())
    }
}
