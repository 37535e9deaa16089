//! The pager of traced programs: one page machine, its store, its observers and its workers.

mod control;
mod housekeeping;
mod jobs;
mod numa;
mod objects;
mod own;
mod process;
mod programs;
mod recorder;
mod report;
mod requests;
mod sampling;
mod spaces;
mod stats;
mod store;
#[cfg(test)]
mod tests;
mod thrashing;
mod timers;
mod unpaged;
mod watching;

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

pub(crate) use jobs::Notifier;
pub(crate) use own::OwnMemory;
pub(crate) use programs::Programs;
pub(crate) use report::{JobReport, Report};
use spaces::Opener;
use store::Store;

use super::store::swap::{StoreOptions, Swap};
use super::tracer::link::{Reply, Request};
use super::workers::{Workers, now};
pub(crate) use crate::machine::Future;
use crate::machine::sampling::Sampling;
use crate::machine::space::JobError;
use crate::machine::{Haste, Miscount, Shortcuts};
use crate::model::frames;
use crate::model::page::Job;
use crate::model::sample::Watch;
pub(crate) use recorder::{Instruments, Listener};

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub memory: frames::Config,
    pub sampling: Sampling,
    /// The period of the policy's tick.
    pub interval: Duration,
    pub haste: Haste,
    /// Whether a page that has only been read takes no frame.
    pub zero_page: bool,
    pub store: StoreOptions,
    pub page_size: usize,
}

impl Settings {
    pub fn shortcuts(&self) -> Shortcuts {
        Shortcuts::choose(self.haste, &self.memory.prefetch, self.sampling)
    }
}

/// Serves faults on threads of its own, until it is dropped.
pub(crate) struct Pager {
    workers: Workers<Programs>,
    swap: Arc<dyn Store>,
    open_space: Opener,
}

impl Pager {
    pub fn start(settings: Settings, instruments: Instruments) -> anyhow::Result<Self> {
        let swap = Arc::new(Swap::create(&settings.store)?);
        Self::start_on(settings, instruments, swap, Box::new(spaces::open))
    }

    fn start_on(
        settings: Settings,
        instruments: Instruments,
        swap: Arc<dyn Store>,
        open_space: Opener,
    ) -> anyhow::Result<Self> {
        let make = |poller| Programs::new(settings, instruments, Arc::clone(&swap), poller);
        Ok(Self { workers: Workers::start(make)?, swap, open_space })
    }

    /// Answers a tracer. `notifier` hears of a job that this request adds.
    pub fn call(
        &self,
        request: Request,
        descriptors: Vec<OwnedFd>,
        notifier: &Notifier,
    ) -> Result<Reply, JobError> {
        requests::answer(self, request, descriptors, notifier)
    }

    /// Runs `work` under the lock, and waits until what it has ordered is done.
    pub fn with<T>(&self, work: impl FnOnce(&mut Programs) -> T) -> T {
        let mut work = Some(work);
        self.ask(None, |programs| Poll::Ready(work.take().expect("it is ready at once")(programs)))
            .0
    }

    /// The pager must have been started with a watch.
    pub fn with_watch<T>(&self, work: impl FnOnce(&mut Watch) -> T) -> T {
        self.with(|programs| work(programs.watch.as_mut().expect("the pager has a watch")))
    }

    pub fn miscount(&self) -> Miscount {
        self.with(|programs| programs.machine.tables().miscount())
    }

    /// Ends the job and forgets it, but for its part in the totals. Returns a report of it alone.
    pub fn retire_job(&self, job: Job) -> Report {
        spaces::end_job(self, job);
        self.swap.trim();
        self.with(|programs| programs.forget_job(job))
    }

    /// Repeats `step` under the lock until it is ready, then waits for the operations that it has
    /// begun. The error is one from the store.
    fn ask<T>(
        &self,
        job: Option<Job>,
        mut step: impl FnMut(&mut Programs) -> Poll<T>,
    ) -> (T, io::Result<()>) {
        let (mut result, mut completion) = (None, None);
        let outcome = self.workers.until(job, |programs| {
            programs.machine.set_time(now());
            if completion.is_none() {
                result = Some(ready!(step(programs)));
                programs.observe();
            }
            let completion = *completion.get_or_insert_with(|| programs.machine.sync());
            programs.machine.poll(completion)
        });
        (result.expect("the step was ready"), outcome)
    }
}
