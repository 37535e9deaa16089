//! Threads that come and go with the need: they wait for devices, so that no fault waits for
//! another's, and they serve faults while the server is held up in an operation.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use nix::unistd::gettid;

use super::shared::{Listener, Role, Shared};
use super::{Host, Task};
use crate::sys::scheduler;

/// This many operations wait for a device at once. Stand-ins come on top.
const MOST_HELPERS: usize = 32;
/// A helper ends after this long without work.
const LINGER: Duration = Duration::from_millis(500);
/// The server is held up if it has begun no round between two looks.
const LOOK_EVERY: Duration = Duration::from_millis(20);

enum Errand<T> {
    /// With the core that the follower shares with the program.
    Run(T, Option<usize>),
    StandIn,
}

struct Queue<T> {
    errands: VecDeque<Errand<T>>,
    threads: usize,
    /// Those that wait for an errand, or have yet to start.
    idle: usize,
    is_ending: bool,
}

pub(super) struct Helpers<T> {
    queue: Mutex<Queue<T>>,
    arrived: Condvar,
    /// It starts the helpers, which would inherit the class and the core of the follower.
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
        let queue = Queue { errands: VecDeque::new(), threads: 0, idle: 0, is_ending: false };
        Self {
            queue: Mutex::new(queue),
            arrived: Condvar::new(),
            watchdog: OnceLock::new(),
            is_watching: AtomicBool::new(false),
            attending: AtomicUsize::new(1),
            rounds: AtomicU64::new(0),
        }
    }

    pub fn hand_over(&self, task: T, avoids_this_core: bool) {
        let mut queue = self.queue();
        queue.errands.push_back(Errand::Run(task, avoids_this_core.then(scheduler::current_core)));
        let is_short = queue.is_short();
        drop(queue);
        self.arrived.notify_one();
        if is_short {
            self.wake_watchdog();
        }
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

    pub fn end(&self) {
        self.queue().is_ending = true;
        self.arrived.notify_all();
        self.wake_watchdog();
    }

    fn wake_watchdog(&self) {
        self.watchdog.get().into_iter().for_each(Thread::unpark);
    }

    /// For an idle helper, which ends if there is none.
    fn next_errand(&self) -> Option<Errand<T>> {
        let is_dull = |queue: &mut Queue<T>| queue.errands.is_empty() && !queue.is_ending;
        let waited = self.arrived.wait_timeout_while(self.queue(), LINGER, is_dull);
        let (mut queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let errand = queue.errands.pop_front();
        queue.idle -= 1;
        queue.threads -= usize::from(errand.is_none());
        errand
    }

    fn queue(&self) -> MutexGuard<'_, Queue<T>> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Queue<T> {
    fn is_short(&self) -> bool {
        let is_urgent = matches!(self.errands.front(), Some(Errand::StandIn)) && self.idle == 0;
        is_urgent || self.errands.len() > self.idle && self.threads < MOST_HELPERS
    }
}

/// The watchdog. It sleeps while the server does.
pub(super) fn watch<H: Host>(shared: &Arc<Shared<H>>) {
    let helpers = &shared.helpers;
    let (mut looked_at, mut rounds) = (Instant::now(), 0);
    while !shared.is_ending.load(Relaxed) {
        if looked_at.elapsed() >= LOOK_EVERY {
            looked_at = Instant::now();
            if std::mem::replace(&mut rounds, helpers.rounds.load(Relaxed)) == rounds {
                helpers.is_watching.store(false, SeqCst);
                if helpers.attending.compare_exchange(0, 1, SeqCst, SeqCst).is_ok() {
                    helpers.queue().errands.push_front(Errand::StandIn);
                    helpers.arrived.notify_one();
                }
            }
        }
        start_helpers(shared);
        match helpers.is_watching.load(SeqCst) {
            true => thread::park_timeout(LOOK_EVERY),
            false => thread::park(),
        }
    }
}

fn start_helpers<H: Host>(shared: &Arc<Shared<H>>) {
    loop {
        let mut queue = shared.helpers.queue();
        if !queue.is_short() {
            return;
        }
        (queue.threads, queue.idle) = (queue.threads + 1, queue.idle + 1);
        drop(queue);
        if shared.spawn("upager-helper", help).is_err() {
            // At the limit on threads, errands are run one at a time.
            let mut queue = shared.helpers.queue();
            (queue.threads, queue.idle) = (queue.threads - 1, queue.idle - 1);
            let errand = queue.errands.pop_front();
            drop(queue);
            errand.into_iter().for_each(|errand| run(shared, errand, &mut None));
        }
    }
}

fn help<H: Host>(shared: &Arc<Shared<H>>) {
    let mut avoided = None;
    while let Some(errand) = shared.helpers.next_errand() {
        let _idle_again = Idle(&shared.helpers);
        run(shared, errand, &mut avoided);
    }
}

/// Also after a panic, with which the helper starts anew.
struct Idle<'a, T>(&'a Helpers<T>);

impl<T> Drop for Idle<'_, T> {
    fn drop(&mut self) {
        self.0.queue().idle += 1;
    }
}

fn run<H: Host>(shared: &Shared<H>, errand: Errand<H::Task>, avoided: &mut Option<usize>) {
    let Errand::Run(mut task, core) = errand else { return stand_in(shared) };
    // The program's core looks idle while the follower has it, and would attract this thread.
    if let Some(core) = core.filter(|_| std::mem::replace(avoided, core) != core) {
        shared.cores.without(core).open_to(gettid());
    }
    task.run(true);
    let mut guard = shared.lock();
    guard.host.commit(task);
    shared.unlock(shared.run_tasks(guard, Role::Helper).0, Role::Helper);
}

fn stand_in<H: Host>(shared: &Shared<H>) {
    let mut listener = Listener::new(shared, Role::Server);
    let leave = |attending: usize| (attending > 1).then(|| attending - 1);
    while !shared.is_ending.load(Relaxed)
        && shared.helpers.attending.fetch_update(SeqCst, SeqCst, leave).is_err()
    {
        let ready = listener.wait(Some(LOOK_EVERY));
        listener.serve(ready);
    }
    // It may have set a timer behind the server's back.
    shared.poller.wake_up();
}
