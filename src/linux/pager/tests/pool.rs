//! One pager with random rules, and what its clients share.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use shuttle::thread;

use super::program::Program;
use crate::linux::pager::store::Store;
use crate::linux::pager::{Instruments, Pager, Settings};
use crate::linux::store::swap::{Savings, StoreOptions};
use crate::linux::tracer::link::NewSpace;
use crate::linux::workers::os;
use crate::machine::Haste;
use crate::machine::address::PAGE_SIZE;
use crate::machine::sampling::Sampling;
use crate::machine::tests::Dice;
use crate::machine::tests::fakes::FakeBacking;
use crate::model::allocation::{self, Clock};
use crate::model::page::Job;
use crate::model::policy::Setup;
use crate::model::prefetch;
use crate::model::{Catalog, Spec, frames};

const POLICIES: &[&str] = &["fifo", "clock", "lru", "lifo", "random", "aging"];
const ALLOCATIONS: &[&str] = &["global", "global", "equal", "proportional", "working-set", "pff"];
const FRAMES: &[usize] = &[4, 8, 16, 32];

/// What is counted, so that a test can tell that it was tried.
#[derive(Clone, Copy, Debug)]
pub enum Deed {
    Job,
    KilledJob,
    FailedJob,
    Fork,
    Touch,
    SharedTouch,
    WiredTouch,
    Peek,
    Locate,
    Fault,
    Refault,
}

impl Deed {
    pub const ALL: [Self; 11] = {
        use Deed::*;
        [
            Job,
            KilledJob,
            FailedJob,
            Fork,
            Touch,
            SharedTouch,
            WiredTouch,
            Peek,
            Locate,
            Fault,
            Refault,
        ]
    };
}

#[derive(Default)]
pub struct Tally([AtomicU64; Deed::ALL.len()]);

impl Tally {
    pub fn add(&self, deed: Deed, count: u64) {
        self.0[deed as usize].fetch_add(count, Relaxed);
    }

    pub fn of(&self, deed: Deed) -> u64 {
        self.0[deed as usize].load(Relaxed)
    }
}

impl Store for FakeBacking {
    /// It takes a while, in which others get on.
    fn trim(&self) {
        (0..8).for_each(|_| thread::yield_now());
    }

    fn savings(&self) -> Option<Savings> {
        None
    }
}

/// The test's own locks and counters are not shuttle's, so they add no steps.
pub struct Pool {
    pub pager: Pager,
    pub tally: Arc<Tally>,
    /// If not, no timer can make up for a lost wake-up, and shuttle finds a deadlock.
    pub time_passes: bool,
    /// Whether the store fails now and then.
    pub is_rough: bool,
    store: Arc<FakeBacking>,
    /// The programs on their way to the pager, by the number that their request gives.
    offered: Arc<Mutex<BTreeMap<u64, Arc<Program>>>>,
    last_number: AtomicU64,
}

fn any_policy(dice: &mut Dice) -> Spec {
    Catalog::with(&[]).parse(POLICIES.choose(dice).unwrap()).unwrap()
}

fn any_allocation(dice: &mut Dice) -> allocation::Spec {
    allocation::Spec::parse(ALLOCATIONS.choose(dice).unwrap(), Clock::Microseconds).unwrap()
}

fn sampling_for(memory: &frames::Config) -> Sampling {
    Sampling::choose(memory.needs(), None, None)
}

impl Pool {
    pub fn start(dice: &mut Dice, tally: Arc<Tally>) -> Self {
        let (frames, is_fast) = (*FRAMES.choose(dice).unwrap(), dice.random_ratio(1, 3));
        let memory = frames::Config {
            allocation: any_allocation(dice),
            free_pool: if is_fast { 2 } else { 0 },
            prefetch: prefetch::Spec::built_in(if is_fast { "stream:n=4" } else { "none" }),
            min_frames: dice.random_range(1..=3),
            ..frames::Config::new(frames, any_policy(dice), Setup::default())
        };
        let settings = Settings {
            sampling: sampling_for(&memory),
            memory,
            interval: Duration::from_millis(20),
            haste: if is_fast { Haste::Fast } else { Haste::None },
            zero_page: false,
            store: StoreOptions::default(),
            page_size: *PAGE_SIZE,
        };
        let store = Arc::new(FakeBacking::default());
        store.disk().is_slow = dice.random();
        let offered = Arc::<Mutex<BTreeMap<_, Arc<Program>>>>::default();
        let programs = Arc::clone(&offered);
        let open = move |new: &NewSpace, _| {
            Ok(programs.lock().unwrap().remove(&new.uffd_number).unwrap() as _)
        };
        let pager =
            Pager::start_on(settings, Instruments::default(), store.clone(), Box::new(open));
        Self {
            pager: pager.unwrap(),
            tally,
            time_passes: dice.random(),
            is_rough: dice.random_ratio(1, 4),
            store,
            offered,
            last_number: AtomicU64::new(0),
        }
    }

    /// A number that has not been given before.
    pub fn new_number(&self) -> u64 {
        self.last_number.fetch_add(1, Relaxed) + 1
    }

    /// Returns the number by which the pager will open it.
    pub fn offer(&self, program: &Arc<Program>) -> u64 {
        let number = self.new_number();
        self.offered.lock().unwrap().insert(number, Arc::clone(program));
        number
    }

    /// What `status` and `set` do.
    pub fn operate(&self, dice: &mut Dice) {
        let fails = self.is_rough && dice.random();
        self.store.disk().is_failing = fails;
        let report = self.pager.with(|programs| programs.report());
        self.store.disk().is_failing = false;
        let running = report.jobs.iter().filter(|job| !job.has_ended);
        assert_eq!(running.map(|job| job.view.held).sum::<u64>(), report.held);
        self.pager.with(|programs| {
            let job = report.jobs.choose(dice).and_then(|job| programs.find_job(job.id));
            programs.change(|memory| match (dice.random_range(0..8), job) {
                (0, _) => memory.set_frames(*FRAMES.choose(dice).unwrap()),
                (1, _) => memory.set_policy(any_policy(dice)),
                (2, _) => memory.set_allocation(any_allocation(dice)),
                (3, Some(job)) => memory.set_max_frames(job, FRAMES.choose(dice).copied()),
                _ => {}
            });
            programs.set_sampling(sampling_for);
        });
    }

    /// Call this when every job has been retired.
    pub fn check_that_nothing_is_left(&self) {
        self.pager.with(|programs| {
            let (report, tables) = (programs.report(), programs.machine.tables());
            let mut jobs = (0..self.tally.of(Deed::Job) as usize).map(Job::new);
            assert!(report.jobs.is_empty() && programs.processes.is_empty(), "a job is left");
            assert!(!jobs.any(|job| programs.objects.has_any(job)), "shared memory is left");
            assert_eq!(tables.threads_and_faults().0, 0, "threads are left");
            assert_eq!(programs.machine.waiting().count(), 0, "faults are left");
            assert_eq!(report.held, 0, "frames are left");
            assert_eq!(report.counts.faults(), self.tally.of(Deed::Fault), "the total is wrong");
        });
        assert_eq!(self.store.disk().slots.len(), 0, "slots are left");
    }

    /// Starts a thread with dice of its own.
    pub fn spawn(
        self: &Arc<Self>,
        name: &str,
        dice: &mut Dice,
        work: impl FnOnce(Arc<Self>, Dice) + Send + 'static,
    ) -> thread::JoinHandle<()> {
        let (pool, dice) = (Arc::clone(self), Dice::from_rng(dice));
        thread::Builder::new().name(name.into()).spawn(|| work(pool, dice)).unwrap()
    }

    /// Keeps the time, if it passes, until no other thread has the pool.
    pub fn keep_time(self: &Arc<Self>, dice: &mut Dice) {
        while self.time_passes && Arc::strong_count(self) > 1 {
            os::pass_time(Duration::from_millis(*[1, 10, 200].choose(dice).unwrap()));
            thread::yield_now();
        }
    }
}
