//! The page machine: what each page's state is, and what must happen next.
//!
//! It makes no system call, reads no clock and takes no lock. Its driver tells it of faults and
//! requests, takes [operations](Op) from it, runs them with no lock held, and commits them, in any
//! order and from any thread. `fault/` follows a fault, `evict/` a victim, and `requests.rs` has
//! all else that can be asked.

pub(crate) mod address;
mod aligned;
pub(crate) mod backing;
mod completion;
mod event;
mod evict;
mod fault;
mod inference;
mod layout;
mod op;
mod oracle;
mod references;
mod requests;
pub(crate) mod sampling;
mod shortcuts;
pub(crate) mod space;
mod tables;
#[cfg(test)]
pub(crate) mod tests;

use std::io;
use std::sync::Arc;
use std::task::Poll;
use std::time::Instant;

use address::Span;
pub(crate) use aligned::Aligned;
use backing::Backing;
pub(crate) use completion::Completion;
use completion::Completions;
pub(crate) use event::{Counter, Event, Fault, Notice};
use evict::Reclaim;
use fault::load::{self, Loader};
pub(crate) use fault::progress::Progress;
use fault::wait_queue::WaitQueue;
pub(crate) use layout::change::{Change, MappingKind};
pub(crate) use layout::vma::{View, Vma};
pub(crate) use op::Op;
use op::{Client, OpError, Source, Work};
pub(crate) use oracle::{Future, Oracle};
pub(crate) use references::Sighting;
pub(crate) use requests::Contents;
use sampling::Sampling;
pub(crate) use shortcuts::{Haste, Shortcuts};
use space::{AddressSpace, SpaceId, ThreadId, UNKNOWN_POSITION};
use tables::accounts::Accounts;
use tables::page_table::PageTable;
pub(crate) use tables::page_table::{Entry, State};
pub(crate) use tables::pins::Holder;
use tables::pins::KernelRetry;
pub(crate) use tables::spares::BufferAdvice;
pub(crate) use tables::{Miscount, Tables};

use crate::model::frames::{self, FrameTable};
use crate::model::prefetch::Prefetching;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Config {
    pub page_size: usize,
    pub sampling: Sampling,
    pub shortcuts: Shortcuts,
    /// Whether a prefetcher is kept to the mapping of the fault, as each has a backing of its own.
    pub fetches_within_mappings: bool,
    /// Whether a fault goes on before its victim has been written.
    pub writes_behind: bool,
    /// Whether anyone listens to references and the events of a trace.
    pub is_recorded: bool,
    /// Whether a dirty page too is mapped write-protected: under another policy it might be clean.
    pub sees_every_write: bool,
    /// Whether a page that has only been read takes no frame.
    pub zero_page: bool,
    pub buffer_advice: BufferAdvice,
}

/// Threads to wake. That is done after the lock is released, since they may take over the waker's
/// core.
pub(crate) type Wake = (Arc<dyn AddressSpace>, Span);

pub(crate) struct Machine {
    tables: Tables,
    reclaim: Reclaim,
    loader: Loader,
    prefetching: Option<Prefetching>,
    oracle: Oracle,
    faults: WaitQueue,
    kernel_retry: KernelRetry,
    /// The spaces whose freeze could keep a victim from leaving, and since when.
    freezes: Vec<(SpaceId, Instant)>,
    /// What the requests since the last [`sync`](Self::sync) wait for.
    caller: Option<Completion>,
    wakes: Vec<Wake>,
}

impl Machine {
    pub fn new(
        config: Config,
        frames: frames::Config,
        backing: Arc<dyn Backing>,
        future: Option<Future>,
        now: Instant,
    ) -> Self {
        let sees_every_write = config.sees_every_write || config.sampling.protects_again();
        let prefetching = Prefetching::new(&frames.prefetch);
        let tables = Tables {
            config: Config { sees_every_write, ..config },
            pages: PageTable::new(config.page_size, frames.frames, config.buffer_advice),
            frames: Accounts::new(FrameTable::new(frames::Config {
                log_cleared_bits: true,
                ..frames
            })),
            spaces: Default::default(),
            rmap: Default::default(),
            present: 0,
            threads: Default::default(),
            pins: Default::default(),
            completions: Completions::new(),
            backing,
            now,
            deadline: None,
            ops: Default::default(),
            writable: Vec::new(),
            events: Vec::new(),
            notices: Vec::new(),
        };
        Self {
            tables,
            reclaim: Reclaim::default(),
            loader: Loader::default(),
            prefetching,
            oracle: Oracle::new(future),
            faults: WaitQueue::default(),
            kernel_retry: KernelRetry::default(),
            freezes: Vec::new(),
            caller: None,
            wakes: Vec::new(),
        }
    }

    /// Plans until there is something to carry out, or nothing more can be done for now.
    pub fn next_op(&mut self) -> Option<Op> {
        loop {
            self.reclaim.disown();
            self.reclaim.submit(&mut self.tables);
            if let Some(op) = self.tables.ops.pop_front() {
                return Some(op);
            }
            if let Some(load) = self.tables.completions.next_runnable() {
                match self.tables.has_failed(load.space) {
                    _ if load.pages.is_empty() => {
                        self.tables.spaces[load.space].busy -= 1;
                        self.answer(load.client);
                    }
                    true => self.end(load),
                    false => match self.reclaim.room_for(&mut self.tables, &load) {
                        Some(room) => self.tables.completions.park(room, load),
                        None => load::map(&mut self.tables, load),
                    },
                }
            } else if let Some(waiter) = self.faults.pop(|it| self.tables.pages[it].state.is_busy())
            {
                self.serve(waiter);
            } else if !self.reclaim.hide(&mut self.tables) {
                return None;
            }
        }
    }

    /// Takes back an operation that has run.
    pub fn commit(&mut self, Op { space, work, failure, .. }: Op) {
        let (tables, reclaim) = (&mut self.tables, &mut self.reclaim);
        let error = match failure {
            Some(OpError::Backing(error)) => Some(error),
            Some(OpError::Space(error)) => {
                tables.fail(space, error);
                None
            }
            None => None,
        };
        match (work, error) {
            (Work::Read(load) | Work::Map(load), _) if tables.has_failed(space) => self.end(load),
            (Work::Read(load), None) => self.admit(load),
            (Work::Read(load), Some(cause)) => self.read_failed(load, cause),
            (Work::Map(mut load), _) => {
                load::mapped(tables, reclaim, &mut load);
                self.end(load);
            }
            (Work::Poison(load, _), _) => {
                tables.set_state(load.pages[0].page, State::Poisoned);
                self.end(load);
            }
            (Work::Protect { pages, client, .. }, _) => {
                for page in pages {
                    tables.set_state(page, State::Mapped);
                    reclaim.advance(tables, page);
                }
                self.answer(client);
            }
            (Work::MapShared { page, client, .. }, _) => {
                tables.set_state(page, State::Mapped);
                reclaim.advance(tables, page);
                self.answer(client);
            }
            (Work::Zero { page, was_missing, fault, .. }, _) => {
                match was_missing {
                    true => tables.set_state(page, State::Zero),
                    // The kernel has a page or a guard there, which is not ours to page.
                    false => reclaim.discard(tables, page),
                }
                self.answer(Client::Thread(fault));
            }
            (Work::Compare(pages, writes, twins), _) => {
                reclaim.compared(tables, pages, writes, twins)
            }
            (Work::Unmap(pages, unmaps), _) => reclaim.unmapped(tables, space, pages, unmaps),
            (Work::Write(pages, writes), error) => reclaim.written(tables, pages, writes, error),
            (Work::Clean { pages, writes, source, caller }, error) => {
                for (page, write) in pages.into_iter().zip(writes) {
                    if source == Source::Hidden {
                        tables.note_written(page, write, error.is_none());
                    } else {
                        tables.pages[page].slot = write.location.slot;
                        tables.pages.spares.give_back([write.bytes]);
                        tables.set_state(page, State::Mapped);
                    }
                    if source != Source::Pinned && error.is_none() {
                        tables.set_dirty(page, false);
                    }
                    reclaim.advance(tables, page);
                }
                error.into_iter().for_each(|error| tables.completions.fail(caller, error));
                tables.completions.release(caller);
            }
        }
    }

    /// Ends a request. What this returns is to be polled until all that the request began is over.
    pub fn sync(&mut self) -> Completion {
        let caller = self.caller();
        self.caller = None;
        self.reclaim.wait_for(&mut self.tables, caller);
        self.tables.completions.release(caller);
        caller
    }

    /// Ends a request that no one waits for.
    pub fn detach(&mut self) {
        self.caller.take().into_iter().for_each(|caller| self.tables.completions.detach(caller));
    }

    fn caller(&mut self) -> Completion {
        *self.caller.get_or_insert_with(|| self.tables.completions.open())
    }

    /// The error is the backing's. A space's own failure is told by [`Tables::failure`].
    pub fn poll(&mut self, completion: Completion) -> Poll<io::Result<()>> {
        self.tables.completions.poll(completion)
    }

    /// Runs `change` on the frame table, and carries out the orders that result.
    pub fn configure<T>(&mut self, change: impl FnOnce(&mut FrameTable) -> T) -> T {
        let result = change(&mut self.tables.frames);
        self.reclaim.obey(&mut self.tables);
        self.faults.retry_deferred();
        result
    }

    /// The policy's period has passed.
    pub fn tick(&mut self) {
        self.tables.frames.tick();
        self.tables.trace(crate::model::trace::Event::Tick);
        self.reclaim.obey(&mut self.tables);
    }

    /// A pass of the sampler `written`. Returns how many pages may fault for it.
    pub fn protect_written(&mut self) -> usize {
        let caller = self.tables.completions.open();
        let count = references::protect_written(&mut self.tables, caller);
        self.tables.completions.detach(caller);
        count
    }

    /// Ends the warm-up.
    pub fn restart_counts(&mut self) {
        self.tables.frames.restart_counts();
        for space in self.tables.spaces.iter_mut() {
            space.vmas.within(Span::EVERYTHING).for_each(|vma| vma.faults = 0);
        }
    }

    /// The driver sets the time before each call, and at the [`deadline`](Self::deadline) at the
    /// latest.
    pub fn set_time(&mut self, now: Instant) {
        self.tables.now = now;
        if self.tables.deadline.take_if(|deadline| *deadline <= now).is_some() {
            for fault in self.faults.locating().to_vec() {
                match fault.received + fault::LOCATE_PATIENCE {
                    end if end <= now => self.located(fault.space, fault.thread, UNKNOWN_POSITION),
                    end => self.tables.look_again_at(end),
                }
            }
            self.reclaim.check_trips(&mut self.tables);
            self.faults.retry_deferred();
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.tables.deadline
    }

    /// What has happened since the last call. `observe` sees the tables as they are now.
    pub fn drain_events(&mut self, mut observe: impl FnMut(&Tables, Event)) {
        let mut events = std::mem::take(&mut self.tables.events);
        events.drain(..).for_each(|event| observe(&self.tables, event));
        self.tables.events = events;
    }

    pub fn next_notice(&mut self) -> Option<Notice> {
        self.tables.notices.pop()
    }

    pub fn wakes(&mut self) -> &mut Vec<Wake> {
        &mut self.wakes
    }

    pub fn tables(&self) -> &Tables {
        &self.tables
    }

    pub fn oracle(&self) -> &Oracle {
        &self.oracle
    }

    /// What the prefetcher has to say of the run.
    pub fn remark(&self) -> Option<String> {
        self.prefetching.as_ref()?.remark()
    }

    /// The faults that are not being served yet.
    pub fn waiting(&self) -> impl Iterator<Item = &Fault> {
        self.faults.iter()
    }

    /// The threads that wait for no page, and whose last fault was among the first `served` faults.
    pub fn idle_threads(&self, space: SpaceId, served: u64) -> Vec<ThreadId> {
        let is_waiting = |id| self.waiting().any(|it| (it.space, it.thread) == (space, id));
        let threads = self.tables.threads.of(space).filter(|(_, it)| it.last_served <= served);
        threads.map(|(id, _)| id).filter(|&id| !is_waiting(id)).collect()
    }
}
