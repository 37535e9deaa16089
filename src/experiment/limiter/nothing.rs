//! The program as it runs without upager: no cap, and nothing counted.

use nix::unistd::Pid;

use super::{Limiter, Run};
use crate::experiment::console::ProgressLine;
use crate::experiment::supervisor::ancestry::Offspring;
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
        let mut job = Untraced::launch(|| Ok(Offspring::from_now_on()), launch)?;
        Ok(Run::new(Entry::default(), supervise(&mut job, &schedule, &mut |it| line.show(it))?))
    }
}

impl Group for Offspring {
    fn admit(&mut self, _: Pid) -> anyhow::Result<()> {
        Ok(())
    }

    fn processes(&self) -> Vec<Pid> {
        self.all()
    }

    fn is_populated(&self) -> bool {
        self.exists()
    }

    fn kill(&self) -> anyhow::Result<()> {
        self.kill_all();
        Ok(())
    }
}

impl Meter for Offspring {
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
