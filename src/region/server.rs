//! One set of workers and one userfaultfd for any number of pools, which fail one at a time.

use std::collections::BTreeMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Instant;

use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use super::machine::{Machine, Settings};
use crate::address::{Address, Span};
use crate::backing::Device;
use crate::page::{Job, PAGE_SIZE};
use crate::space::{AddressSpace, LocalProcess, LocalSpace, complain};
use crate::sys::mapping::Mapping;
use crate::sys::signals;
use crate::vm::{Fault, Op, Wake};
use crate::workers::{self, Host, Poller, Workers};

const PANIC: &str = "its policy or its pager has panicked";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct PoolId(u64);

pub(super) struct Server {
    workers: Workers<Pools>,
    process: Arc<LocalProcess>,
}

impl Server {
    pub fn start(process: LocalProcess) -> io::Result<Self> {
        let process = Arc::new(process);
        let make = |poller: Arc<Poller>| {
            poller.add(&process.uffd, 0)?;
            Ok(Pools {
                space: Arc::new(LocalSpace { process: Arc::clone(&process), page_size: PAGE_SIZE }),
                slots: FxHashMap::default(),
                added: 0,
                regions: BTreeMap::new(),
                active: Vec::new(),
                wakes: Vec::new(),
                last_thread: None,
            })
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
        let machine = Machine::new(settings, Arc::clone(&self.process))?;
        let mut slot = Some(Slot { machine: Ok(Box::new(machine)), ops: 0 });
        Ok(self.until(|pools| {
            pools.added += 1;
            pools.slots.extend(slot.take().map(|slot| (PoolId(pools.added), slot)));
            Poll::Ready(PoolId(pools.added))
        }))
    }

    /// It has no region left.
    pub fn remove_pool(&self, pool: PoolId) {
        drop(self.until(|pools| Poll::Ready(pools.slots.remove(&pool))));
    }

    pub fn add_region(
        &self,
        pool: PoolId,
        mapping: &Mapping,
        device: &Arc<dyn Device>,
    ) -> io::Result<()> {
        mapping.register(&self.process.uffd)?;
        let (span, length) = (mapping.span(), mapping.len() as u64);
        self.until(|pools| {
            let added =
                pools.run(pool, |machine| machine.add_region(span, length, Arc::clone(device)));
            Poll::Ready(added.map(|()| _ = pools.regions.insert(span.start, (span, pool))))
        })
    }

    /// After this no call reaches the region's device or its addresses.
    pub fn remove_region(&self, pool: PoolId, span: Span) {
        self.until(|pools| {
            match pools.run(pool, |machine| machine.remove_region(span)) {
                Ok(removed) => ready!(removed),
                // A pool that has failed knows no region.
                Err(_) if pools.slots[&pool].ops > 0 => return Poll::Pending,
                Err(_) => {}
            }
            pools.regions.remove(&span.start);
            Poll::Ready(())
        })
    }

    /// Repeats `step` until it is ready, and waits until what it has begun is done. It must touch
    /// no region. The outer error is the pool's failure, and the inner a device's.
    pub fn ask<T>(
        &self,
        pool: PoolId,
        mut step: impl FnMut(&mut Machine) -> Poll<T>,
    ) -> io::Result<io::Result<T>> {
        let (mut result, mut completion) = (None, None);
        let mut work = |machine: &mut Machine| {
            if completion.is_none() {
                machine.pass_time(Instant::now());
                result = Some(ready!(step(machine)));
            }
            let completion = *completion.get_or_insert_with(|| machine.vm.sync());
            machine.vm.poll(completion)
        };
        let outcome = self.until(|pools| match pools.run(pool, &mut work) {
            Ok(poll) => poll.map(Ok),
            Err(failure) => Poll::Ready(Err(failure)),
        })?;
        Ok(outcome.map(|()| result.expect("the step was ready")))
    }

    fn until<T>(&self, step: impl FnMut(&mut Pools) -> Poll<T>) -> T {
        // Each pool's one job has the first number, and there is no agent to wait for.
        self.workers.until(Some(Job::new(0)), step)
    }
}

struct Slot {
    /// Or why the pool has failed.
    machine: Result<Box<Machine>, String>,
    /// How many of its operations are under way.
    ops: usize,
}

struct Pools {
    /// For wakes.
    space: Arc<LocalSpace>,
    slots: FxHashMap<PoolId, Slot>,
    added: u64,
    /// By start.
    regions: BTreeMap<Address, (Span, PoolId)>,
    /// The pools that may have something to plan.
    active: Vec<PoolId>,
    wakes: Vec<Wake>,
    last_thread: Option<Pid>,
}

impl Pools {
    fn run<T>(&mut self, pool: PoolId, work: impl FnOnce(&mut Machine) -> T) -> io::Result<T> {
        if !self.active.contains(&pool) {
            self.active.push(pool);
        }
        let machine = match self.slots.get_mut(&pool).map(|slot| &mut slot.machine) {
            Some(Ok(machine)) => machine,
            Some(Err(failure)) => return Err(io::Error::other(failure.clone())),
            None => return Err(io::ErrorKind::NotFound.into()),
        };
        let outcome = catch_unwind(AssertUnwindSafe(|| work(machine)));
        self.wakes.append(machine.vm.wakes());
        let cause = match (outcome, machine.vm.tables().failure(machine.space)) {
            (Ok(result), None) => return Ok(result),
            (Ok(_), Some(error)) => error.to_string(),
            (Err(_), _) => PANIC.into(),
        };
        Err(self.fail(pool, &cause))
    }

    fn fail(&mut self, pool: PoolId, cause: &str) -> io::Error {
        let failure = format!("a pool has failed, and what was not flushed is lost: {cause}");
        if let Some(slot) = self.slots.get_mut(&pool).filter(|slot| slot.machine.is_ok()) {
            complain(format_args!("{failure}; a touch of its regions raises SIGBUS"));
            let machine = std::mem::replace(&mut slot.machine, Err(failure.clone()));
            self.forbid_if_done(pool);
            // A user's policy is dropped with it.
            _ = catch_unwind(AssertUnwindSafe(|| drop(machine)));
        }
        io::Error::other(failure)
    }

    /// No fault of a failed pool can be served again, and its threads must neither hang nor see
    /// zeros. But an operation under way may still read its pages.
    fn forbid_if_done(&mut self, pool: PoolId) {
        if !matches!(self.slots.get(&pool), Some(Slot { machine: Err(_), ops: 0 })) {
            return;
        }
        for &(span, _) in self.regions.values().filter(|(_, owner)| *owner == pool) {
            if let Err(error) = self.space.process.forbid(span) {
                complain(format_args!("{error}"));
                std::process::abort();
            }
            self.wakes.push((self.space.clone(), span));
        }
    }
}

struct Task {
    pool: PoolId,
    op: Op,
    has_panicked: bool,
}

impl workers::Task for Task {
    fn op(&self) -> &Op {
        &self.op
    }

    fn run(&mut self, may_block: bool) -> bool {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.op.run(may_block)));
        self.has_panicked = outcome.is_err();
        outcome.unwrap_or(true)
    }
}

impl Host for Pools {
    type Task = Task;

    fn read_faults(&mut self, _: u64, now: Instant) -> usize {
        let (space, mut count) = (Arc::clone(&self.space), 0);
        let read = space.process.uffd.read(|message| {
            (count, self.last_thread) = (count + 1, Some(Pid::from_raw(message.thread as i32)));
            let pool =
                self.regions.range(..=message.address).next_back().map(|(_, &(_, pool))| pool);
            let serve = |machine: &mut Machine| {
                machine.pass_time(now);
                machine.vm.fault(Fault::new(machine.space, message, now));
            };
            if pool.is_none_or(|pool| self.run(pool, serve).is_err()) {
                self.wakes.push((space.clone(), Span::covering(message.address, 1)));
            }
        });
        if let Err(errno) = read {
            // Someone has closed the descriptor, so evicted pages would read as zeros.
            complain(format_args!("cannot read the faults of regions: {errno}"));
            std::process::abort();
        }
        count
    }

    fn next_task(&mut self) -> Option<Task> {
        while let Some(&pool) = self.active.last() {
            if let Ok(Some(op)) = self.run(pool, Machine::next_op) {
                self.slots.entry(pool).and_modify(|slot| slot.ops += 1);
                return Some(Task { pool, op, has_panicked: false });
            }
            self.active.pop();
        }
        None
    }

    fn commit(&mut self, Task { pool, op, has_panicked }: Task) {
        if has_panicked {
            self.fail(pool, PANIC);
        }
        _ = self.run(pool, |machine| machine.commit(op));
        self.slots.entry(pool).and_modify(|slot| slot.ops -= 1);
        self.forbid_if_done(pool);
    }

    fn wakes(&mut self) -> &mut Vec<Wake> {
        &mut self.wakes
    }

    fn last_thread(&self) -> Option<Pid> {
        self.last_thread
    }

    fn spaces(&self) -> Vec<Arc<dyn AddressSpace>> {
        vec![self.space.clone()]
    }

    /// The process is the user's, and goes on.
    fn abandon(&mut self) {
        Vec::from_iter(self.slots.keys().copied())
            .into_iter()
            .for_each(|pool| _ = self.fail(pool, PANIC));
    }
}
