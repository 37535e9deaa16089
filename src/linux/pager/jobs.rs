//! The pager's jobs: they come, warm up and end.

use std::ops::{Index, IndexMut};
use std::sync::Arc;
use std::time::Instant;

use rustc_hash::{FxHashMap, FxHashSet};

use super::stats::JobStats;
use super::thrashing::OwnClock;
use crate::linux::tracer::link::Notice;
use crate::linux::workers::now;
use crate::machine::Event;
use crate::machine::space::SpaceId;
use crate::model::frames::{Counts, FrameTable, JobView};
use crate::model::page::Job;
use crate::result::figures::TimelinePoint;

/// A job that has less than this share of its peak size may be exiting.
const FULL_SIZE: f64 = 0.9;

/// Passes a notice to a job's tracer, without waiting for it.
pub(crate) type Notifier = Arc<dyn Fn(Notice) + Send + Sync>;

/// Each job's frames at one moment, by its number for users.
type Shares = Arc<FxHashMap<u64, u64>>;

pub(super) struct JobState {
    /// Jobs are numbered from 1 for users, and no number is used twice.
    pub id: u64,
    pub name: String,
    pub notifier: Notifier,
    pub spaces: FxHashSet<SpaceId>,
    pub stats: JobStats,
    /// The peak of the job's pages that are not paged. A shared page counts once for each process.
    pub unpaged_sum: u64,
    pub clock: OwnClock,
    pub started: Instant,
    /// The frame table's view of the job when one of its address spaces last ended.
    pub last_view: JobView,
    /// All jobs' shares when this job last had its full size.
    shares_when_full: Shares,
    /// Whether it was waiting or suspended at the last review.
    pub was_stopped: bool,
    pub ended: Option<Ended>,
}

/// What the frame table knew of a job that it has forgotten.
#[derive(Clone, Copy)]
pub(super) struct Ended {
    pub at: Instant,
    pub counts: Counts,
    pub overdraft: u64,
    pub mean_resident: Option<f64>,
    pub last_sample: TimelinePoint,
}

impl JobState {
    pub fn is_running(&self) -> bool {
        self.ended.is_none()
    }
}

pub(super) struct Jobs {
    /// Includes the jobs that have ended, whose numbers the frame table does not reuse until they
    /// are forgotten.
    all: FxHashMap<Job, JobState>,
    admitted: u64,
    /// The sum of the figures of the jobs that have been forgotten.
    pub departed: JobStats,
    /// The jobs' shares while all of them ran, taken before the first to end began to shrink.
    shares_together: Option<Shares>,
    /// When the pager started.
    pub origin: Instant,
    /// The faults that are left of the warm-up, and whether the last of them has been served.
    warm_up: Option<(u64, bool)>,
    /// When the warm-up ended, and after how many references.
    pub warm_since: Option<(Instant, u64)>,
}

impl Jobs {
    pub fn new() -> Self {
        Self {
            all: FxHashMap::default(),
            admitted: 0,
            departed: JobStats::default(),
            shares_together: None,
            origin: now(),
            warm_up: None,
            warm_since: None,
        }
    }

    pub fn get(&self, job: Job) -> Option<&JobState> {
        self.all.get(&job)
    }

    /// Includes the jobs that have ended but are not yet forgotten.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Job, &JobState)> {
        self.all.iter().map(|(&job, state)| (job, state))
    }

    pub fn running(&self) -> Vec<Job> {
        self.iter().filter(|(_, state)| state.is_running()).map(|(job, _)| job).collect()
    }

    pub fn add(&mut self, job: Job, name: String, notifier: Notifier, frames: &FrameTable) {
        self.admitted += 1;
        let state = JobState {
            id: self.admitted,
            unpaged_sum: 0,
            name,
            notifier,
            spaces: FxHashSet::default(),
            stats: JobStats::default(),
            clock: OwnClock::default(),
            started: now(),
            last_view: frames.view_of(job),
            shares_when_full: Shares::default(),
            was_stopped: false,
            ended: None,
        };
        self.all.insert(job, state);
    }

    /// Records the job's final counts, so call it while the frame table still has the job.
    pub fn end(&mut self, job: Job, frames: &FrameTable) {
        let ended = self.end_as_of_now(job, frames);
        self.shares_together.get_or_insert_with(|| Arc::clone(&self.all[&job].shares_when_full));
        let state = &mut self[job];
        let JobView { suspensions, max_frames, .. } = frames.view_of(job);
        state.last_view = JobView { suspensions, max_frames, ..state.last_view };
        state.stats.figures.wired_frames = frames.wired_frames(job);
        state.ended = Some(ended);
    }

    pub fn end_as_of_now(&self, job: Job, frames: &FrameTable) -> Ended {
        Ended {
            at: now(),
            counts: frames.counts_of(job),
            overdraft: frames.overdraft_of(job),
            mean_resident: frames.mean_resident(job),
            last_sample: self.sample(job, frames),
        }
    }

    pub fn forget(&mut self, job: Job) -> JobState {
        let state = self.all.remove(&job).expect("the job is known");
        self.departed.add(&state.stats);
        // These two figures describe memory in use, and a job that has left uses none.
        let figures = &mut self.departed.figures;
        (figures.unpaged_bytes, figures.wired_frames) = (0, 0);
        (figures.unpaged_shared_bytes, figures.unpaged_stack_bytes) = (0, 0);
        self.shares_together = None;
        state
    }

    pub fn observe(&mut self, event: &Event) {
        let Some(job) = event.job() else { return };
        let origin = self.origin;
        self[job].stats.observe(event, origin);
        match (event, &mut self.warm_up) {
            (Event::Fault(..), Some((left, _))) => *left = left.saturating_sub(1),
            (Event::Served(..), Some((0, is_over))) => *is_over = true,
            _ => {}
        }
    }

    pub fn warm_up_for(&mut self, faults: u64) {
        self.warm_up = Some((faults, faults == 0));
    }

    /// Returns true only once, when the last fault of the warm-up has been served.
    pub fn warm_up_is_over(&mut self) -> bool {
        self.warm_up.take_if(|&mut (_, is_over)| is_over).is_some()
    }

    pub fn restart_counts(&mut self, references: u64) {
        self.warm_since = Some((now(), references));
        for state in self.all.values_mut().filter(|state| state.is_running()) {
            state.stats.restart();
            state.started = now();
        }
    }

    pub fn sample(&self, job: Job, frames: &FrameTable) -> TimelinePoint {
        let seconds = (now() - self.origin).as_secs_f32();
        TimelinePoint {
            seconds,
            faults: frames.counts_of(job).faults(),
            frames: frames.held_by(job),
        }
    }

    /// Remembers the shares. An exiting job gives its frames to the others, so the result reports
    /// the shares from before that.
    pub fn note_shares(&mut self, frames: &FrameTable) {
        let views =
            Vec::from_iter(self.running().into_iter().map(|job| (job, frames.view_of(job))));
        let shares = views.iter().map(|(job, view)| (self[*job].id, view.frames));
        let shares = Shares::new(shares.collect());
        for (job, view) in views {
            if view.size as f64 >= FULL_SIZE * view.peak_size as f64 {
                self[job].shares_when_full = Arc::clone(&shares);
            }
        }
    }

    /// The share to report for a job that has ended.
    pub fn last_share(&self, job: Job) -> u64 {
        let state = &self[job];
        let mut shares = self.shares_together.iter().chain([&state.shares_when_full]);
        shares.find_map(|shares| shares.get(&state.id).copied()).unwrap_or(state.last_view.frames)
    }
}

impl Index<Job> for Jobs {
    type Output = JobState;

    fn index(&self, job: Job) -> &JobState {
        self.get(job).expect("the job is known")
    }
}

impl IndexMut<Job> for Jobs {
    fn index_mut(&mut self, job: Job) -> &mut JobState {
        self.all.get_mut(&job).expect("the job is known")
    }
}
