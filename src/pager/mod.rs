//! The fault loop: tells the frame table what happens, and carries out its orders.
//!
//! All state is one [`Core`] behind one lock. The workers take it for faults and the tracer for
//! requests, and neither waits for the other while it holds it.

mod areas;
mod directory;
mod eviction;
mod fault;
mod fork;
mod holding;
mod jobs;
mod journal;
mod latency;
mod layout;
mod loading;
mod measurements;
mod pages;
mod placement;
mod profile;
mod progress;
mod read_ahead;
mod recurrence;
pub(crate) mod regional;
mod requests;
mod sampling;
mod saving;
mod served;
mod spaces;
mod streams;
mod timers;
mod wiring;
mod workers;

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fault::Fault;
pub(crate) use jobs::{JobReport, Notifier, Report};
pub(crate) use journal::{Future, Journal};
pub(crate) use measurements::{Details, Figures};
pub(crate) use profile::Site;
use regional::Backing;
use rustc_hash::FxHashMap;
use workers::{Harness, Workers};

use crate::address::Span;
use crate::memory::{self, Memory};
use crate::page::{Job, Page};
use crate::process::link::{LinkError, Reply, Request, SpaceId};
use crate::sampler::Sampling;
use crate::store::{Aligned, Store, StoreOptions};
use crate::sys::uffd::Uffd;

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub memory: memory::Config,
    pub sampling: Sampling,
    /// The period of the policy's tick.
    pub interval: Duration,
    /// The most pages that one fault fetches beside its own.
    pub read_ahead: usize,
    pub store: StoreOptions,
    pub page_size: usize,
    /// Whether to sample the faulting instructions.
    pub profile: bool,
}

/// Serves faults on threads of its own, until it is dropped.
pub(crate) struct Pager {
    workers: Workers<Core>,
}

impl Pager {
    pub fn start(settings: Settings, journal: Journal) -> anyhow::Result<Self> {
        let workers = Workers::start(|harness| {
            let write_behind = settings.memory.free_pool > 0;
            let poker = Arc::clone(&harness);
            let poke = move || poker.poke();
            let store = Store::create(&settings.store, settings.page_size, write_behind, poke)?;
            let sampler = sampling::Sampler::open(settings.sampling)?;
            Ok(Core { sampler, ..Core::new(settings, journal, harness, Backing::Slots(store)) })
        })?;
        Ok(Self { workers })
    }

    /// `notifier` hears of a job that this request adds.
    pub fn call(
        &self,
        request: Request,
        descriptors: Vec<OwnedFd>,
        notifier: &Notifier,
    ) -> Result<Reply, LinkError> {
        self.with(|core| core.answer(request, descriptors, notifier))
    }

    /// Runs `work` under the lock, and then carries out whatever it has ordered.
    pub fn with<T>(&self, work: impl FnOnce(&mut Core) -> T) -> T {
        self.workers.with(work)
    }
}

pub(crate) struct Core {
    settings: Settings,
    memory: Memory,
    backing: Backing,
    journal: Journal,
    pages: pages::Pages,
    spaces: spaces::Spaces,
    jobs: FxHashMap<Job, jobs::JobState>,
    pool: jobs::Pool,
    wires: wiring::Wires,
    /// `None` unless the sampler runs on a timer.
    sampler: Option<sampling::Sampler>,
    /// `None` on a machine with one node.
    placement: Option<placement::Placement>,
    /// Faults that cannot be served yet.
    waiting: Vec<Fault>,
    /// The spaces whose freeze could keep a victim from leaving, and since when.
    freezes: Vec<(SpaceId, Instant)>,
    /// Pages to hide with the next eviction.
    to_hide: Vec<Page>,
    /// Threads to wake once the lock is free, since they may take over the waker's core.
    wakes: Vec<(Arc<Uffd>, Span)>,
    successors: recurrence::Successors,
    incoming: Aligned,
    timers: timers::Timers,
    harness: Arc<Harness>,
    /// Counts the faults served, and so is the clock by which threads grow stale.
    served: u64,
    last_thread: u32,
    thread_count: usize,
    started: Instant,
    /// The faults that are left of the warm-up, and when it ended.
    warmup: Option<u64>,
    warm_since: Option<Instant>,
}

impl Core {
    fn new(
        mut settings: Settings,
        journal: Journal,
        harness: Arc<Harness>,
        backing: Backing,
    ) -> Self {
        settings.memory.log_cleared_bits = true;
        Self {
            memory: Memory::new(settings.memory.clone()),
            backing,
            journal,
            pages: pages::Pages::new(settings.page_size, settings.memory.frames),
            spaces: spaces::Spaces::default(),
            jobs: FxHashMap::default(),
            pool: jobs::Pool::default(),
            wires: wiring::Wires::default(),
            sampler: None,
            placement: placement::Placement::find(),
            waiting: Vec::new(),
            freezes: Vec::new(),
            to_hide: Vec::new(),
            wakes: Vec::new(),
            successors: recurrence::Successors::default(),
            incoming: Aligned::default(),
            timers: timers::Timers::default(),
            harness,
            served: 0,
            last_thread: 0,
            thread_count: 0,
            started: Instant::now(),
            warmup: None,
            warm_since: None,
            settings,
        }
    }

    fn page_size(&self) -> u64 {
        self.settings.page_size as u64
    }

    fn job(&mut self, job: Job) -> &mut jobs::JobState {
        self.jobs.get_mut(&job).expect("the job is known")
    }
}
