//! Jobs under a tracer, whose link to the pager is also their meter.

use std::time::Instant;

use nix::unistd::Pid;

use super::subject::{Meter, Subject};
use crate::linux::tracer::link::Link;
use crate::linux::tracer::{Event, Launch, Tracer};
use crate::model::page::Job;

pub(crate) struct Traced<L: Link> {
    tracer: Tracer<L>,
    jobs: Vec<Job>,
}

impl<L: Link> Traced<L> {
    /// Admits all the jobs before any runs.
    pub fn launch(mut tracer: Tracer<L>, launches: Vec<Launch>) -> anyhow::Result<Self> {
        // Dropping a launch closes our copies of its streams.
        let jobs = launches.into_iter().map(|launch| tracer.launch(&launch));
        Ok(Self { jobs: jobs.collect::<anyhow::Result<_>>()?, tracer })
    }
}

impl<L: Link + Meter> Subject for Traced<L> {
    type Meter = L;

    fn meter(&mut self) -> &mut L {
        self.tracer.link()
    }

    fn job_count(&self) -> usize {
        self.jobs.len()
    }

    fn wait(&mut self, deadline: Instant) -> anyhow::Result<Event> {
        Ok(self.tracer.wait(Some(deadline)))
    }

    fn processes(&self) -> Vec<Pid> {
        self.jobs.iter().flat_map(|&job| self.tracer.processes(job)).map(|it| it.0).collect()
    }

    fn terminate(&mut self) {
        self.jobs.iter().for_each(|&job| self.tracer.signal(job, libc::SIGTERM));
    }

    fn kill(&mut self) -> anyhow::Result<()> {
        self.jobs.iter().for_each(|&job| self.tracer.kill(job));
        Ok(())
    }

    fn was_interrupted(&self) -> bool {
        self.tracer.was_interrupted()
    }
}
