//! One set of workers and one userfaultfd for any number of pools.

use std::io;
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Instant;

use super::engine::{Engine, Settings};
use super::pools::{PoolId, Pools};
use crate::linux::space::LocalProcess;
use crate::linux::store::Device;
use crate::linux::sys::mapping::Mapping;
use crate::linux::sys::signals;
use crate::linux::sys::uffd::Message;
use crate::linux::workers::{Poller, Workers};
use crate::machine::address::Span;
use crate::model::page::Job;

pub(super) struct Server {
    workers: Workers<Pools>,
    process: Arc<LocalProcess>,
}

impl Server {
    pub fn start(process: LocalProcess) -> io::Result<Self> {
        let process = Arc::new(process);
        let make = |poller: Arc<Poller>| {
            poller.add(&process.uffd, 0)?;
            Ok(Pools::new(Arc::clone(&process)))
        };
        // No handler of the program's may run on the pager's threads.
        let workers = signals::shielded(|| Workers::start(make))?;
        Ok(Self {
            workers: workers.map_err(|error| io::Error::other(format!("{error:#}")))?,
            process,
        })
    }

    pub fn add_pool(&self, settings: Settings) -> io::Result<PoolId> {
        // Outside the lock, since this runs a user's policy.
        let mut engine = Some(Engine::new(settings, Arc::clone(&self.process))?);
        Ok(self.until(|pools| Poll::Ready(pools.add(engine.take().expect("it is ready at once")))))
    }

    /// Forgets a pool, which must have no region left.
    pub fn remove_pool(&self, pool: PoolId) {
        drop(self.until(|pools| Poll::Ready(pools.remove(pool))));
    }

    pub fn add_region(
        &self,
        pool: PoolId,
        mapping: &Mapping,
        device: &Arc<dyn Device>,
    ) -> io::Result<()> {
        mapping.register(&self.process.uffd)?;
        let (span, length) = (mapping.span(), mapping.len() as u64);
        self.until(|pools| Poll::Ready(pools.add_region(pool, span, length, device)))
    }

    /// After this no call reaches the region's device or its addresses.
    pub fn remove_region(&self, pool: PoolId, span: Span) {
        self.until(|pools| pools.remove_region(pool, span))
    }

    /// Serves the calling thread's own fault. Returns false if no page can come there.
    pub fn serve(&self, fault: Message, position: u64) -> bool {
        let mut has_begun = None;
        self.until(|pools| {
            let has_begun = *has_begun.get_or_insert_with(|| pools.begin_fault(fault, position));
            if pools.is_faulting(fault.thread) { Poll::Pending } else { Poll::Ready(has_begun) }
        })
    }

    /// Repeats `step` until it is ready, and waits until what it has begun is done. It must touch
    /// no region. The outer error is the pool's failure, and the inner a device's.
    pub fn ask<T>(
        &self,
        pool: PoolId,
        mut step: impl FnMut(&mut Engine) -> Poll<T>,
    ) -> io::Result<io::Result<T>> {
        let (mut result, mut completion) = (None, None);
        let mut work = |engine: &mut Engine| {
            if completion.is_none() {
                engine.pass_time(Instant::now());
                result = Some(ready!(step(engine)));
            }
            let completion = *completion.get_or_insert_with(|| engine.machine.sync());
            engine.machine.poll(completion)
        };
        let outcome = self.until(|pools| match pools.run(pool, &mut work) {
            Ok(poll) => poll.map(Ok),
            Err(failure) => Poll::Ready(Err(failure)),
        })?;
        Ok(outcome.map(|()| result.expect("the step was ready")))
    }

    fn until<T>(&self, step: impl FnMut(&mut Pools) -> Poll<T>) -> T {
        // Each pool has one job, with the number 0. It has no agent that could stall.
        self.workers.until(Some(Job::new(0)), step)
    }
}
