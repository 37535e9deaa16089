//! One set of workers and one userfaultfd for any number of pools, which fail one at a time.

use std::collections::BTreeMap;
use std::fmt;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

use nix::sys::epoll::{EpollEvent, EpollFlags};
use rustc_hash::{FxHashMap, FxHashSet};

use super::Medium;
use crate::address::{Address, Span};
use crate::pager::served::Served;
use crate::pager::workers::{Harness, Workers};
use crate::pager::{Core, Fault, Settings};
use crate::process::link::ThreadId;
use crate::space::Here;
use crate::store::Readers;
use crate::sys::signals;
use crate::sys::uffd::Uffd;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct PoolId(u64);

pub(crate) struct Server(Workers<Pools>);

impl Server {
    pub fn start(here: Here) -> io::Result<Self> {
        let make = |harness: Arc<Harness>| {
            harness.epoll.add(&*here.uffd, EpollEvent::new(EpollFlags::EPOLLIN, 0))?;
            let poker = Arc::clone(&harness);
            Ok(Pools {
                here: Arc::new(here),
                harness,
                readers: Readers::start(move || poker.poke())?,
                cores: FxHashMap::default(),
                added: 0,
                regions: BTreeMap::new(),
                waiting: FxHashSet::default(),
                wakes: Vec::new(),
                last_thread: 0,
            })
        };
        // No handler of the program's may run on the pager's threads.
        let workers = signals::shielded(|| Workers::start(make))?;
        workers.map(Self).map_err(|error| io::Error::other(format!("{error:#}")))
    }

    pub fn add_pool(&self, settings: Settings) -> io::Result<PoolId> {
        let (harness, here, readers) = self.0.with(|pools| {
            (Arc::clone(&pools.harness), Arc::clone(&pools.here), pools.readers.clone())
        });
        // Outside the lock, since this runs a user's policy.
        let core = Core::for_pool(settings, harness, here, readers).map_err(io::Error::other)?;
        Ok(self.0.with(|pools| {
            pools.added += 1;
            pools.cores.insert(PoolId(pools.added), Ok(Box::new(core)));
            PoolId(pools.added)
        }))
    }

    pub fn remove_pool(&self, pool: PoolId) {
        drop(self.0.with(|pools| pools.cores.remove(&pool)));
    }

    /// `medium` has the first `length` bytes of `span`.
    pub fn add_region(
        &self,
        pool: PoolId,
        span: Span,
        length: u64,
        medium: Arc<dyn Medium>,
    ) -> io::Result<()> {
        self.0.with(|pools| {
            pools.run(pool, Instant::now(), |core| core.add_region(span, length, medium))??;
            pools.regions.insert(span.start, (span, pool));
            Ok(())
        })
    }

    pub fn remove_region(&self, pool: PoolId, span: Span) {
        self.0.with(|pools| {
            pools.regions.remove(&span.start);
            // A pool that has failed knows no region.
            _ = pools.run(pool, Instant::now(), |core| core.remove_region(span));
        });
    }

    /// `work` must touch no region. It is an error if the pool has failed.
    pub fn with<T>(&self, pool: PoolId, work: impl FnOnce(&mut Core) -> T) -> io::Result<T> {
        self.0.with(|pools| pools.run(pool, Instant::now(), work))
    }
}

/// Not through `eprintln!`, which panics if it cannot write, and whose lock a thread may hold
/// while it waits for a page.
pub(crate) fn complain(message: fmt::Arguments<'_>) {
    _ = nix::unistd::write(io::stderr(), format!("upager: {message}\n").as_bytes());
}

struct Pools {
    here: Arc<Here>,
    harness: Arc<Harness>,
    readers: Readers,
    /// Each pool's core, or why it has failed.
    cores: FxHashMap<PoolId, Result<Box<Core>, String>>,
    added: u64,
    /// By start.
    regions: BTreeMap<Address, (Span, PoolId)>,
    /// The pools that have put a fault off.
    waiting: FxHashSet<PoolId>,
    wakes: Vec<(Arc<Uffd>, Span)>,
    last_thread: ThreadId,
}

impl Pools {
    fn run<T>(
        &mut self,
        pool: PoolId,
        now: Instant,
        work: impl FnOnce(&mut Core) -> T,
    ) -> io::Result<T> {
        let core = match self.cores.get_mut(&pool) {
            Some(Ok(core)) => core,
            Some(Err(failure)) => return Err(io::Error::other(failure.clone())),
            None => return Err(io::ErrorKind::NotFound.into()),
        };
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let result = work(core);
            core.tidy_up(now);
            result
        }));
        self.wakes.append(&mut core.wakes);
        if !core.waiting.is_empty() {
            self.waiting.insert(pool);
        }
        let cause = match (outcome, &core.spaces[Core::own_space()].failure) {
            (Ok(result), None) => return Ok(result),
            (Ok(_), Some(error)) => error.to_string(),
            (Err(_), _) => "its policy or its pager has panicked".into(),
        };
        Err(self.fail(pool, &cause))
    }

    /// No fault of the pool can be served again, and its threads must neither hang nor see zeros.
    fn fail(&mut self, pool: PoolId, cause: &str) -> io::Error {
        let failure = format!("a pool has failed, and what was not flushed is lost: {cause}");
        complain(format_args!("{failure}; a touch of its regions raises SIGBUS"));
        for &(span, _) in self.regions.values().filter(|(_, owner)| *owner == pool) {
            if let Err(error) = self.here.forbid(span) {
                complain(format_args!("{error}"));
                std::process::abort();
            }
            self.wakes.push((Arc::clone(&self.here.uffd), span));
        }
        self.cores.insert(pool, Err(failure.clone()));
        io::Error::other(failure)
    }
}

impl Served for Pools {
    fn serve_ready(&mut self, _: u64, now: Instant, faults: &mut Vec<Fault>) -> usize {
        let read =
            self.here.uffd.read(|message| faults.push(Fault::new(Core::own_space(), message, now)));
        if let Err(errno) = read {
            // Someone has closed the descriptor, so evicted pages would read as zeros.
            complain(format_args!("cannot read the faults of regions: {errno}"));
            std::process::abort();
        }
        let count = faults.len();
        for fault in faults.drain(..) {
            self.last_thread = fault.thread;
            let pool = self.regions.range(..=fault.address).next_back().map(|(_, &(_, pool))| pool);
            if pool.is_none_or(|pool| self.run(pool, now, |core| core.serve(fault)).is_err()) {
                self.wakes.push((Arc::clone(&self.here.uffd), Span::covering(fault.address, 1)));
            }
        }
        count
    }

    fn retry(&mut self) {
        for pool in std::mem::take(&mut self.waiting) {
            _ = self.run(pool, Instant::now(), Core::retry_waiting);
        }
    }

    fn wakes(&mut self) -> &mut Vec<(Arc<Uffd>, Span)> {
        &mut self.wakes
    }

    fn last_thread(&self) -> ThreadId {
        self.last_thread
    }

    fn userfaultfds(&self) -> Vec<Arc<Uffd>> {
        vec![Arc::clone(&self.here.uffd)]
    }
}
