//! The baseline: runs a program under Linux's own reclaim, with no pager and no tracer.

mod cgroup;
mod files;
pub(crate) mod keeper;
mod limits;

pub(crate) use cgroup::{Cgroup, Usage, find_parent};

use super::{Limiter, Run};
use crate::experiment::console::ProgressLine;
use crate::experiment::entries;
use crate::experiment::supervisor::untraced::Untraced;
use crate::experiment::supervisor::{Schedule, Subject, supervise};
use crate::linux::tracer::{Ending, Launch};

const OUT_OF_MEMORY: &str = "the kernel ran out of memory; its cap also covers page tables and \
    what cannot be swapped, so give it more, and see that swap has room";

pub(crate) fn is_named(policy: &str) -> bool {
    policy.trim().eq_ignore_ascii_case(crate::result::KERNEL)
}

/// The cap is a cgroup's limit, of this many frames.
pub(crate) struct InCgroup(pub usize);

impl Limiter for InCgroup {
    fn run(
        &mut self,
        launch: Launch,
        schedule: &Schedule,
        line: &mut ProgressLine,
    ) -> anyhow::Result<Run> {
        let name = launch.name();
        let mut job = Untraced::launch(|| Cgroup::create(self.0), launch)?;
        let mut outcome = supervise(&mut job, schedule, &mut |progress| line.show(progress));
        if job.meter().ran_out_of_memory() {
            outcome = outcome.map_err(|error| error.context(OUT_OF_MEMORY));
            outcome
                .iter_mut()
                .for_each(|it| it.finished[0].ending = Ending::Failed(OUT_OF_MEMORY.into()));
        }
        outcome.map(|outcome| Run::new(entries::kernel::entry(name, self.0, &outcome), outcome))
    }
}
