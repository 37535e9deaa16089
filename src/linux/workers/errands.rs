//! The queue of work for the helper threads, and how many of those there are.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{OnceLock, PoisonError};
use std::time::Duration;

use super::os::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use super::os::{Condvar, Mutex, MutexGuard, Thread};

/// The most operations that wait for a device at once. Helpers that stand in for the server do not
/// count.
const MOST_HELPERS: usize = 32;
/// A helper ends after this long without work.
const LINGER: Duration = Duration::from_millis(500);

pub(super) enum Errand<T> {
    /// An operation, and the core to avoid because the follower shares it with the program.
    Run(T, Option<usize>),
    /// The same, but no fault waits for it, and a serving thread commits it.
    RunBehind(T, Option<usize>),
    StandIn,
}

struct Queue<T> {
    errands: VecDeque<Errand<T>>,
    threads: usize,
    /// How many helpers wait for an errand, or have yet to start.
    idle: usize,
    /// How many errands that run behind are queued, and how many are under way.
    queued_behind: usize,
    running_behind: usize,
    finished: Vec<T>,
    is_ending: bool,
}

pub(super) struct Helpers<T> {
    queue: Mutex<Queue<T>>,
    arrived: Condvar,
    has_finished: AtomicBool,
    /// The thread that starts the helpers. If the follower did, they would inherit its class and
    /// its core.
    pub watchdog: OnceLock<Thread>,
    is_watching: AtomicBool,
    /// How many of the server and its stand-ins are in no operation, and the rounds that they have begun.
    attending: AtomicUsize,
    rounds: AtomicU64,
}

/// The server is in an operation until this is dropped.
pub(super) struct Away<'a>(&'a AtomicUsize);

impl Drop for Away<'_> {
    fn drop(&mut self) {
        self.0.fetch_add(1, SeqCst);
    }
}

impl<T> Helpers<T> {
    pub fn new() -> Self {
        let queue = Queue {
            errands: VecDeque::new(),
            threads: 0,
            idle: 0,
            queued_behind: 0,
            running_behind: 0,
            finished: Vec::new(),
            is_ending: false,
        };
        Self {
            queue: Mutex::new(queue),
            arrived: Condvar::new(),
            has_finished: AtomicBool::new(false),
            watchdog: OnceLock::new(),
            is_watching: AtomicBool::new(false),
            attending: AtomicUsize::new(1),
            rounds: AtomicU64::new(0),
        }
    }

    pub fn hand_over(&self, errand: Errand<T>) {
        let mut queue = self.queue();
        queue.queued_behind += usize::from(matches!(errand, Errand::RunBehind(..)));
        queue.errands.push_back(errand);
        let is_short = queue.is_short();
        drop(queue);
        self.arrived.notify_one();
        if is_short {
            self.wake_watchdog();
        }
    }

    /// Returns a finished operation to a serving thread. A commit from this core would drag the
    /// machine's tables between caches.
    pub fn hand_back(&self, task: T) {
        let mut queue = self.queue();
        queue.running_behind -= 1;
        queue.finished.push(task);
        self.has_finished.store(true, Relaxed);
    }

    pub fn take_finished(&self) -> Vec<T> {
        if !self.has_finished.load(Relaxed) {
            return Vec::new();
        }
        let mut queue = self.queue();
        self.has_finished.store(false, Relaxed);
        std::mem::take(&mut queue.finished)
    }

    pub fn note_round(&self) {
        self.rounds.fetch_add(1, Relaxed);
    }

    pub fn note_server_away(&self) -> Away<'_> {
        self.attending.fetch_sub(1, SeqCst);
        if !self.is_watching.load(SeqCst) {
            self.is_watching.store(true, SeqCst);
            self.wake_watchdog();
        }
        Away(&self.attending)
    }

    /// Calls for a stand-in if the server has begun no round since `rounds`, and is in an operation.
    pub fn look_at_server(&self, rounds: &mut u64) {
        if std::mem::replace(rounds, self.rounds.load(Relaxed)) == *rounds {
            self.is_watching.store(false, SeqCst);
            if self.attending.compare_exchange(0, 1, SeqCst, SeqCst).is_ok() {
                self.queue().errands.push_front(Errand::StandIn);
                self.arrived.notify_one();
            }
        }
    }

    pub fn is_watching(&self) -> bool {
        self.is_watching.load(SeqCst)
    }

    /// Returns whether a stand-in may stop serving, which it may once another thread serves.
    pub fn try_to_leave(&self) -> bool {
        let leave = |attending: usize| (attending > 1).then(|| attending - 1);
        self.attending.fetch_update(SeqCst, SeqCst, leave).is_ok()
    }

    /// Returns whether one more helper is needed, and counts it if so.
    pub fn hire(&self) -> bool {
        let mut queue = self.queue();
        let is_short = queue.is_short();
        queue.threads += usize::from(is_short);
        queue.idle += usize::from(is_short);
        is_short
    }

    /// The helper that was hired could not start. Returns the errand that it would have run.
    pub fn dismiss(&self) -> Option<Errand<T>> {
        let mut queue = self.queue();
        (queue.threads, queue.idle) = (queue.threads - 1, queue.idle - 1);
        queue.pop()
    }

    pub fn note_idle(&self) {
        self.queue().idle += 1;
    }

    pub fn end(&self) {
        self.queue().is_ending = true;
        self.arrived.notify_all();
        self.wake_watchdog();
    }

    fn wake_watchdog(&self) {
        self.watchdog.get().into_iter().for_each(Thread::unpark);
    }

    /// The next errand for an idle helper, which ends if there is none.
    pub fn next_errand(&self) -> Option<Errand<T>> {
        let is_dull = |queue: &mut Queue<T>| queue.errands.is_empty() && !queue.is_ending;
        let waited = self.arrived.wait_timeout_while(self.queue(), LINGER, is_dull);
        let (mut queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let errand = queue.pop();
        queue.idle -= 1;
        queue.threads -= usize::from(errand.is_none());
        // This helper may have been counted on for a different errand, which then needs another
        // helper.
        if queue.is_short() {
            self.wake_watchdog();
        }
        errand
    }

    fn queue(&self) -> MutexGuard<'_, Queue<T>> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Queue<T> {
    fn pop(&mut self) -> Option<Errand<T>> {
        let errand = self.errands.pop_front()?;
        if let Errand::RunBehind(..) = errand {
            self.queued_behind -= 1;
            self.running_behind += 1;
        }
        Some(errand)
    }

    /// Whether more helpers are needed. Background writes need at most one, since writes to one
    /// file gain nothing from a second thread.
    fn is_short(&self) -> bool {
        let is_urgent = matches!(self.errands.front(), Some(Errand::StandIn)) && self.idle == 0;
        let needs_writer = self.queued_behind > 0 && self.running_behind == 0;
        let wanted = self.errands.len() - self.queued_behind + usize::from(needs_writer);
        is_urgent || wanted > self.idle && self.threads < MOST_HELPERS
    }
}
