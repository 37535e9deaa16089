//! The baseline: runs a program under Linux's own reclaim, with no pager and no tracer.

mod cgroup;
mod files;
pub(crate) mod keeper;
mod limits;

use cgroup::Cgroup;
pub(crate) use cgroup::{Usage, find_parent};

use super::schedule::Schedule;
use super::subject::Subject;
use super::supervisor::{Outcome, Progress, supervise};
use super::untraced::Untraced;
use crate::process::{Ending, Launch};

/// What `--policy` calls it.
pub(crate) const NAME: &str = "kernel";
const OUT_OF_MEMORY: &str = "the kernel ran out of memory; its cap also covers page tables and \
    what cannot be swapped, so give it more, and see that swap has room";

pub(crate) fn is_named(policy: &str) -> bool {
    policy.trim().eq_ignore_ascii_case(NAME)
}

/// Returns when all of the program's processes have ended.
pub(crate) fn run(
    frames: usize,
    launch: Launch,
    schedule: &Schedule,
    tell: &mut dyn FnMut(Progress),
) -> anyhow::Result<Outcome<Usage>> {
    let mut job = Untraced::launch(|| Cgroup::create(frames), launch)?;
    let outcome = supervise(&mut job, schedule, tell);
    if !job.meter().ran_out_of_memory() {
        return outcome;
    }
    let mut outcome = outcome.map_err(|error| error.context(OUT_OF_MEMORY))?;
    outcome.finished[0].ending = Ending::Failed(OUT_OF_MEMORY.into());
    Ok(outcome)
}
