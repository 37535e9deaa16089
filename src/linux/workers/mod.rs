//! The threads that carry out what a page machine plans.
//!
//! Whoever holds the lock takes the next operation, runs it without the lock, and commits it. So on
//! the fast path one thread does all of a fault, with no queue between the steps.
//!
//! | Thread | Its part |
//! |---|---|
//! | server | hears of faults and serves them, while they are few |
//! | follower | does so from the program's own core, while they come fast |
//! | helpers | wait for slow devices, and stand in for a server that is held up |
//! | watchdog | starts the helpers |
//! | a caller | serves its own request |

mod errands;
mod follower;
mod helpers;
#[cfg_attr(test, path = "tests/os.rs")]
pub(crate) mod os;
mod poller;
mod server;
mod shared;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::Instant;

use nix::unistd::Pid;
#[cfg(feature = "cli")]
pub(crate) use os::now;
pub(crate) use poller::Poller;
use shared::{Role, Shared};

use crate::machine::space::AddressSpace;
use crate::machine::{Op, Wake};
use crate::model::page::Job;

/// What lies behind the lock: one machine for paged programs, or one for each of a library's pools.
pub(crate) trait Host: Send + 'static {
    type Task: Task;

    /// Hands the faults behind `token` to their machine, and returns how many there were.
    fn read_faults(&mut self, token: u64, now: Instant) -> usize;

    fn next_task(&mut self) -> Option<Self::Task>;

    fn commit(&mut self, task: Self::Task);

    fn wakes(&mut self) -> &mut Vec<Wake>;

    fn next_timer(&self) -> Option<Instant> {
        None
    }

    fn run_timers(&mut self, _now: Instant) {}

    /// The thread that faulted last, as /proc knows it.
    fn last_thread(&self) -> Option<Pid>;

    /// The address spaces whose threads may be woken.
    fn spaces(&self) -> Vec<Arc<dyn AddressSpace>>;

    /// A thread has panicked, so nothing behind the lock can be trusted.
    fn abandon(&mut self);
}

/// An operation, with what its host adds.
pub(crate) trait Task: Send + 'static {
    fn op(&self) -> &Op;

    /// As [`Op::run`].
    fn run(&mut self, may_block: bool) -> bool;
}

/// The threads end when this is dropped.
pub(crate) struct Workers<H: Host> {
    shared: Arc<Shared<H>>,
    server: Option<os::Handle>,
}

impl<H: Host> Workers<H> {
    pub fn start(make: impl FnOnce(Arc<Poller>) -> anyhow::Result<H>) -> anyhow::Result<Self> {
        let poller = Arc::new(Poller::new()?);
        let shared = Arc::new(Shared::new(make(Arc::clone(&poller))?, poller));
        let mut workers = Self { shared, server: None };
        let shared = &workers.shared;
        let watchdog = shared.spawn(c"upager-watchdog", helpers::watch)?;
        shared.helpers.watchdog.get_or_init(|| watchdog.thread.clone());
        let follower = shared.spawn(c"upager-follower", follower::follow)?;
        shared.follower.thread.get_or_init(|| follower.thread.clone());
        workers.server = Some(shared.spawn(c"upager-server", server::serve)?);
        Ok(workers)
    }

    /// Calls `step` under the lock until it is ready, and meanwhile carries out planned operations.
    /// It takes no operation that waits for another job's agent.
    pub fn until<T>(&self, job: Option<Job>, mut step: impl FnMut(&mut H) -> Poll<T>) -> T {
        let (shared, role) = (&self.shared, Role::Caller(job));
        let (mut guard, mut is_settled) = (shared.lock(), false);
        loop {
            let poll = step(&mut guard.host);
            let has_run;
            (guard, has_run) = shared.run_tasks(guard, role);
            if let Poll::Ready(result) = poll {
                shared.unlock(guard, role);
                return result;
            }
            // Planning alone may have brought about what the step waits for, so it is asked once
            // more before sleeping.
            if is_settled && !has_run {
                (guard, is_settled) = (shared.wait_for_change(guard), false);
            } else {
                is_settled = !has_run;
            }
        }
    }
}

impl<H: Host> Drop for Workers<H> {
    fn drop(&mut self) {
        let shared = &self.shared;
        shared.is_ending.store(true, Relaxed);
        shared.poller.wake_up();
        shared.helpers.end();
        // The follower ends by itself, when it next gets a core.
        shared.follower.thread.get().into_iter().for_each(|thread| thread.unpark());
        if let Some(server) = self.server.take() {
            server.thread.unpark();
            server.join();
        }
    }
}
