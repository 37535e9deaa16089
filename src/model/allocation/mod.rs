//! Whose page goes, and who is suspended: the [`Allocation`] trait, and one file per allocation.

mod catalog;
mod clock;
mod load_control;
mod weights;

mod equal;
mod global;
mod knee;
mod pff;
mod priority;
mod proportional;
mod working_set;

pub use catalog::{AllocationError, Definition, Spec};
pub use clock::Clock;
pub use load_control::{RunQueue, Standing};

use super::page::{Job, Page};

/// The table of names.
pub const ALLOCATIONS: &[Definition] = &[
    global::GLOBAL,
    equal::EQUAL,
    proportional::PROPORTIONAL,
    priority::PRIORITY,
    working_set::WORKING_SET,
    pff::PFF,
    knee::KNEE,
];

/// What an allocation must be told of. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Watches {
    /// Jobs that come and go.
    Jobs,
    /// Pages that are touched for the first time, or unmapped.
    Sizes,
    /// Faults, and the passing of each job's own time.
    Faults,
    /// References. A live run sees those to the pages in [`Requests::watch`].
    References,
}

/// How a job has used a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    Hit,
    /// `is_full`: the job has filled its share, so that it would now replace a page.
    Fault {
        is_full: bool,
    },
    /// The page got its frame without a fault, or had it before this allocation began.
    Present,
}

/// The frames to be divided.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub frames: usize,
    /// No running job gets less.
    pub min_frames: usize,
}

/// What is known of a job when the frames are divided.
#[derive(Clone, Copy, Debug)]
pub struct Claim {
    pub job: Job,
    pub priority: u32,
    /// Pages touched and still mapped.
    pub size: u64,
    /// The frames that it must have in order to run: its demand, or the minimum.
    pub need: usize,
}

/// What an allocation asks of the frame table as time passes.
#[derive(Debug, Default)]
pub struct Requests {
    /// Pages whose next reference it must see.
    pub watch: Vec<Page>,
    /// Pages that are to leave memory.
    pub expel: Vec<Page>,
}

/// A way to divide frames among jobs.
///
/// The methods that return `bool` say whether the frames should be divided anew.
pub trait Allocation: Send {
    fn watches(&self) -> Watches {
        Watches::Jobs
    }

    /// Whether a job replaces only its own pages.
    fn is_local(&self) -> bool {
        true
    }

    /// The share of each running job. Their needs are known to fit into the pool.
    fn divide(&mut self, budget: Budget, claims: &[Claim]) -> Vec<usize>;

    /// Under load control, the frames without which the job is better suspended. `wired` of its
    /// pages cannot be watched.
    fn demand(&self, _job: Job, _wired: usize) -> Option<usize> {
        None
    }

    /// Under load control, how long a job stays suspended before it displaces others.
    fn turn(&self, _frames: usize) -> Option<u64> {
        None
    }

    /// Load control suspends the lowest priority first.
    fn heeds_priority(&self) -> bool {
        self.turn(1).is_some()
    }

    fn observe(&mut self, _job: Job, _page: Page, _how: Use) -> bool {
        false
    }

    /// The job has now run for `own_time` in all. The cap is `frames`.
    fn pass_time(&mut self, _job: Job, _own_time: u64, _frames: usize, _: &mut Requests) -> bool {
        false
    }

    /// The page was unmapped, and its number will name another.
    fn forget_page(&mut self, _job: Job, _page: Page) {}

    /// The job has left, and its number will name another.
    fn forget_job(&mut self, _job: Job) {}
}

/// What an allocation keeps for each job.
#[derive(Debug, Default)]
struct PerJob<T>(Vec<T>);

impl<T: Default> PerJob<T> {
    fn get(&self, job: Job) -> Option<&T> {
        self.0.get(job.index())
    }

    fn entry(&mut self, job: Job) -> &mut T {
        if job.index() >= self.0.len() {
            self.0.resize_with(job.index() + 1, T::default);
        }
        &mut self.0[job.index()]
    }

    fn forget(&mut self, job: Job) {
        *self.entry(job) = T::default();
    }
}
