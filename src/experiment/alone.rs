//! The program as it runs without upager: no cap, and nothing counted.

use nix::errno::Errno;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{Id, WaitPidFlag, waitid};
use nix::unistd::Pid;

use super::ancestry::descendants;
use super::schedule::{Schedule, Warmup};
use super::subject::Meter;
use super::supervisor::{Outcome, Progress, supervise};
use super::untraced::{Group, Untraced};
use crate::process::Launch;

pub(crate) fn run(
    mut launch: Launch,
    mut schedule: Schedule,
    tell: &mut dyn FnMut(Progress),
) -> anyhow::Result<Outcome<()>> {
    launch.program.is_unpaged = true;
    schedule.warmup.take_if(|warmup| matches!(warmup, Warmup::Faults(_)));
    supervise(&mut Untraced::launch(|| Ok(Descendants), launch)?, &schedule, tell)
}

/// Of this thread, which adopts the job's orphans. What other threads start is not the job's.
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
