//! The state behind a server's lock: any number of pools, each of which can fail without the
//! others.

use std::collections::BTreeMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Instant;

use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use super::engine::Engine;
use crate::linux::space::{LocalProcess, LocalSpace, complain};
use crate::linux::store::Device;
use crate::linux::sys::uffd::Message;
use crate::linux::workers::{self, Host};
use crate::machine::address::PAGE_SIZE;
use crate::machine::address::{Address, Span};
use crate::machine::space::{AddressSpace, ThreadId};
use crate::machine::{Op, Wake};

const PANIC: &str = "its policy or its pager has panicked";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct PoolId(u64);

struct Slot {
    /// The pool, or the reason why it has failed.
    engine: Result<Box<Engine>, String>,
    /// How many of its operations are under way.
    ops: usize,
}

pub(super) struct Pools {
    /// Wakes the threads of any pool.
    space: Arc<LocalSpace>,
    slots: FxHashMap<PoolId, Slot>,
    added: u64,
    /// The span and the pool of each region, by its start.
    regions: BTreeMap<Address, (Span, PoolId)>,
    /// The pools that may have something to plan.
    active: Vec<PoolId>,
    wakes: Vec<Wake>,
    /// The threads that serve their own faults, until a wake covers their address.
    faulting: Vec<(ThreadId, Address)>,
    last_thread: Option<Pid>,
}

impl Pools {
    pub fn new(process: Arc<LocalProcess>) -> Self {
        Self {
            space: Arc::new(LocalSpace { process, page_size: *PAGE_SIZE }),
            slots: FxHashMap::default(),
            added: 0,
            regions: BTreeMap::new(),
            active: Vec::new(),
            wakes: Vec::new(),
            faulting: Vec::new(),
            last_thread: None,
        }
    }

    pub fn add(&mut self, engine: Engine) -> PoolId {
        self.added += 1;
        self.slots.insert(PoolId(self.added), Slot { engine: Ok(Box::new(engine)), ops: 0 });
        PoolId(self.added)
    }

    /// The caller must drop the result outside the lock, because that runs a user's policy's
    /// destructor.
    pub fn remove(&mut self, pool: PoolId) -> Option<Box<Engine>> {
        self.slots.remove(&pool)?.engine.ok()
    }

    pub fn add_region(
        &mut self,
        pool: PoolId,
        span: Span,
        length: u64,
        device: &Arc<dyn Device>,
    ) -> io::Result<()> {
        self.run(pool, |engine| engine.add_region(span, length, Arc::clone(device)))?;
        self.regions.insert(span.start, (span, pool));
        Ok(())
    }

    pub fn remove_region(&mut self, pool: PoolId, span: Span) -> Poll<()> {
        match self.run(pool, |engine| engine.remove_region(span)) {
            Ok(removed) => ready!(removed),
            // A pool that has failed knows no region.
            Err(_) if self.slots[&pool].ops > 0 => return Poll::Pending,
            Err(_) => {}
        }
        self.regions.remove(&span.start);
        Poll::Ready(())
    }

    /// Takes a fault that its own thread will serve. Returns false if no page can come there.
    pub fn begin_fault(&mut self, message: Message, position: u64) -> bool {
        let (Message { address, thread, .. }, now) = (message, Instant::now());
        let begin = |engine: &mut Engine| {
            engine.pass_time(now);
            engine.positions.insert(thread, position);
            engine.machine.fault(message.fault_in(engine.space, now));
        };
        let has_begun = self.pool_at(address).is_some_and(|pool| {
            self.run(pool, |it| (!it.is_lost(address)).then(|| begin(it)))
                .is_ok_and(|it| it.is_some())
        });
        self.faulting.extend(has_begun.then_some((thread, address)));
        has_begun
    }

    pub fn is_faulting(&self, thread: ThreadId) -> bool {
        self.faulting.iter().any(|it| it.0 == thread)
    }

    fn pool_at(&self, address: Address) -> Option<PoolId> {
        let (span, pool) = *self.regions.range(..=address).next_back()?.1;
        span.contains(address).then_some(pool)
    }

    pub fn run<T>(&mut self, pool: PoolId, work: impl FnOnce(&mut Engine) -> T) -> io::Result<T> {
        if !self.active.contains(&pool) {
            self.active.push(pool);
        }
        let engine = match self.slots.get_mut(&pool).map(|slot| &mut slot.engine) {
            Some(Ok(engine)) => engine,
            Some(Err(failure)) => return Err(io::Error::other(failure.clone())),
            None => return Err(io::ErrorKind::NotFound.into()),
        };
        let outcome = catch_unwind(AssertUnwindSafe(|| work(engine)));
        let wakes = engine.machine.wakes();
        self.faulting.retain(|&(_, address)| !wakes.iter().any(|it| it.1.contains(address)));
        self.wakes.append(wakes);
        let cause = match (outcome, engine.machine.tables().failure(engine.space)) {
            (Ok(result), None) => return Ok(result),
            (Ok(_), Some(error)) => error.to_string(),
            (Err(_), _) => PANIC.into(),
        };
        Err(self.fail(pool, &cause))
    }

    fn fail(&mut self, pool: PoolId, cause: &str) -> io::Error {
        let failure = format!("a pool has failed, and what was not flushed is lost: {cause}");
        if let Some(slot) = self.slots.get_mut(&pool).filter(|slot| slot.engine.is_ok()) {
            complain(format_args!("{failure}; a touch of its regions raises SIGBUS"));
            let engine = std::mem::replace(&mut slot.engine, Err(failure.clone()));
            self.forbid_if_done(pool);
            // Dropping the engine drops a user's policy, which may panic.
            _ = catch_unwind(AssertUnwindSafe(|| drop(engine)));
        }
        io::Error::other(failure)
    }

    /// Makes a failed pool's regions raise `SIGBUS`, so that its threads neither hang nor see
    /// zeros. That waits until no operation can still read its pages.
    fn forbid_if_done(&mut self, pool: PoolId) {
        if !matches!(self.slots.get(&pool), Some(Slot { engine: Err(_), ops: 0 })) {
            return;
        }
        for &(span, _) in self.regions.values().filter(|(_, owner)| *owner == pool) {
            if let Err(error) = self.space.process.forbid(span) {
                complain(format_args!("{error}"));
                std::process::abort();
            }
            self.faulting.retain(|&(_, address)| !span.contains(address));
            self.wakes.push((self.space.clone(), span));
        }
    }
}

pub(super) struct Task {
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
            let pool = self.pool_at(message.address);
            let serve = |engine: &mut Engine| {
                engine.pass_time(now);
                engine.machine.fault(message.fault_in(engine.space, now));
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
            if let Ok(Some(op)) = self.run(pool, Engine::next_op) {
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
        _ = self.run(pool, |engine| engine.commit(op));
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

    /// The process belongs to the library's user, so the pools fail but the process goes on.
    fn abandon(&mut self) {
        Vec::from_iter(self.slots.keys().copied())
            .into_iter()
            .for_each(|pool| _ = self.fail(pool, PANIC));
    }
}
