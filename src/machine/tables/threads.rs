//! What the machine remembers of the threads that have faulted.

use rustc_hash::FxHashMap;

use crate::machine::Progress;
use crate::machine::address::Address;
use crate::machine::sampling::Window;
use crate::machine::space::{SpaceId, ThreadId};
use crate::model::page::{Job, Page};

/// A thread loses its grants and its window once others have made this many faults without it.
const STALE_AFTER: u64 = 256;

#[derive(Default)]
pub(crate) struct Thread {
    pub progress: Progress,
    pub window: Window,
    /// Whether the pins for its call end at its next fault.
    pub is_in_call: bool,
    /// [`Threads::served`] at its last fault.
    pub last_served: u64,
    /// The last fault that needed nothing done, and how often it has come.
    pub needless: (Address, u32),
}

#[derive(Default)]
pub(crate) struct Threads {
    by_space: FxHashMap<SpaceId, FxHashMap<ThreadId, Thread>>,
    count: usize,
    /// Counts the faults served, and so is the clock by which threads grow stale.
    served: u64,
    /// The thread of each job that entered its window last.
    last_in_window: FxHashMap<Job, (SpaceId, ThreadId)>,
}

impl Threads {
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn served(&self) -> u64 {
        self.served
    }

    /// A thread is added when it is first asked for.
    pub fn get(&mut self, space: SpaceId, id: ThreadId) -> &mut Thread {
        self.by_space.entry(space).or_default().entry(id).or_insert_with(|| {
            self.count += 1;
            Thread::default()
        })
    }

    pub fn find(&mut self, space: SpaceId, id: ThreadId) -> Option<&mut Thread> {
        self.by_space.get_mut(&space)?.get_mut(&id)
    }

    pub fn peek(&self, space: SpaceId, id: ThreadId) -> Option<&Thread> {
        self.by_space.get(&space)?.get(&id)
    }

    pub fn of(&self, space: SpaceId) -> impl Iterator<Item = (ThreadId, &Thread)> {
        self.by_space.get(&space).into_iter().flatten().map(|(&id, thread)| (id, thread))
    }

    pub fn remove(&mut self, job: Job, space: SpaceId, id: ThreadId) -> Option<Thread> {
        let thread = self.by_space.get_mut(&space)?.remove(&id)?;
        self.count -= 1;
        if self.last_in_window.get(&job) == Some(&(space, id)) {
            self.last_in_window.remove(&job);
        }
        Some(thread)
    }

    pub fn remove_space(&mut self, job: Job, space: SpaceId) {
        self.count -= self.by_space.remove(&space).map_or(0, |threads| threads.len());
        if self.last_in_window.get(&job).is_some_and(|last| last.0 == space) {
            self.last_in_window.remove(&job);
        }
    }

    pub fn note_served(&mut self, space: SpaceId, id: ThreadId) {
        self.served += 1;
        let served = self.served;
        if let Some(thread) = self.find(space, id) {
            (thread.last_served, thread.needless.1) = (served, 0);
        }
    }

    /// Notes that a page has entered this thread's window. Returns whether the job's last such
    /// entry was by another living thread.
    pub fn note_in_window(&mut self, job: Job, space: SpaceId, id: ThreadId) -> bool {
        self.last_in_window.insert(job, (space, id)).is_some_and(|last| last != (space, id))
    }

    pub fn close_windows(&mut self) {
        let threads = self.by_space.values_mut().flat_map(|threads| threads.values_mut());
        threads.for_each(|thread| thread.window.close().for_each(drop));
    }

    /// Empties the windows of the space's threads, and returns the pages that were in them.
    pub fn close_windows_of(&mut self, space: SpaceId) -> impl Iterator<Item = Page> {
        let threads = self.by_space.get_mut(&space).into_iter().flat_map(|it| it.values_mut());
        threads.flat_map(|thread| thread.window.close())
    }

    /// Every so many faults, returns the threads that have stopped faulting, and adds the pages of
    /// their windows to `to_hide`.
    pub fn sweep(
        &mut self,
        job_of: impl Fn(SpaceId) -> Job,
        to_hide: &mut Vec<Page>,
    ) -> Vec<(SpaceId, ThreadId)> {
        let period = STALE_AFTER.max(self.count.next_power_of_two() as u64);
        let mut stale = Vec::new();
        if self.count <= 1 || !self.served.is_multiple_of(period) {
            return stale;
        }
        for (&space, threads) in &mut self.by_space {
            for (&id, thread) in threads {
                if self.served - thread.last_served >= STALE_AFTER {
                    stale.push((space, id));
                    // The thread of a job that faulted last keeps its window, whatever other jobs do.
                    if self.last_in_window.get(&job_of(space)) != Some(&(space, id)) {
                        to_hide.extend(thread.window.close());
                    }
                }
            }
        }
        stale
    }
}
