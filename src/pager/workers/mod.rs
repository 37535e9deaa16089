//! The two threads that serve faults, and the hand-off between them and the program.
//!
//! Waking another core costs more than all the rest of a fault. So while faults come fast, the
//! *follower* serves them from the program's own core. It is `SCHED_IDLE`: a core that runs only
//! such tasks counts as idle, so the scheduler leaves the program there. But it starves when the
//! core is busy, and an ordinary user may not leave that class. So the *server*, of normal
//! priority, watches it, and takes over whenever it falls behind.

mod follower;
mod harness;
mod server;

use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

pub(super) use harness::Harness;
use harness::POKE;
use nix::sys::epoll::{EpollEvent, EpollTimeout};

use super::Fault;
use super::served::Served;
use crate::address::Span;
use crate::sys::scheduler::Cores;
use crate::sys::uffd::Uffd;

struct Shared<S> {
    core: Mutex<S>,
    /// Held by whoever is next for `core`. Without it, a worker that never runs out of faults
    /// takes the lock again before a waiter has woken, and requests starve.
    turnstile: Mutex<()>,
    harness: Arc<Harness>,
    cores: Cores,
    is_ending: AtomicBool,
    is_following: AtomicBool,
    /// Whether the follower has let go of the lock, and has yet to wake a thread.
    is_waking: AtomicBool,
    last_thread: AtomicI32,
    follower: AtomicI32,
    can_promote: AtomicBool,
}

pub(super) struct Workers<S> {
    shared: Arc<Shared<S>>,
    threads: Vec<JoinHandle<()>>,
}

impl<S: Served> Workers<S> {
    pub fn start(make: impl FnOnce(Arc<Harness>) -> anyhow::Result<S>) -> anyhow::Result<Self> {
        let harness = Arc::new(Harness::new()?);
        let shared = Arc::new(Shared {
            core: Mutex::new(make(Arc::clone(&harness))?),
            turnstile: Mutex::new(()),
            harness,
            cores: Cores::allowed(),
            is_ending: AtomicBool::new(false),
            is_following: AtomicBool::new(false),
            is_waking: AtomicBool::new(false),
            last_thread: AtomicI32::new(0),
            follower: AtomicI32::new(0),
            can_promote: AtomicBool::new(false),
        });
        let follower = Worker::spawn("upager-follower", &shared, Worker::follow)?;
        let parked = follower.thread().clone();
        let server = Worker::spawn("upager-server", &shared, move |worker| worker.serve(&parked))?;
        Ok(Self { shared, threads: vec![server, follower] })
    }

    pub fn with<T>(&self, work: impl FnOnce(&mut S) -> T) -> T {
        let mut core = self.shared.lock();
        let timer = core.next_timer();
        let result = work(&mut core);
        core.settle();
        let is_timer_sooner =
            core.next_timer().is_some_and(|next| timer.is_none_or(|before| next < before));
        let wakes = std::mem::take(core.wakes());
        drop(core);
        wakes.into_iter().for_each(wake);
        if is_timer_sooner {
            self.shared.harness.poke();
        }
        result
    }
}

impl<S> Drop for Workers<S> {
    fn drop(&mut self) {
        self.shared.is_ending.store(true, Relaxed);
        self.shared.harness.poke();
        self.threads.iter().for_each(|thread| thread.thread().unpark());
        // The follower ends by itself, when it next gets a core.
        _ = self.threads.swap_remove(0).join();
    }
}

impl<S> Shared<S> {
    fn lock(&self) -> MutexGuard<'_, S> {
        let _next = self.turnstile.lock();
        self.core.lock().unwrap_or_else(|_| give_up())
    }
}

/// After a panic no fault would be served again. Exiting kills the traced programs too.
fn give_up() -> ! {
    eprintln!("upager: the pager has failed, so the program is ended");
    std::process::exit(125)
}

fn wake((uffd, span): (Arc<Uffd>, Span)) {
    // It fails only for an address space that has gone.
    _ = uffd.wake(span);
}

struct Worker<S> {
    shared: Arc<Shared<S>>,
    next_timer: Option<Instant>,
    events: [EpollEvent; 32],
    faults: Vec<Fault>,
    wakes: Vec<(Arc<Uffd>, Span)>,
}

impl<S: Served> Worker<S> {
    fn spawn(
        name: &str,
        shared: &Arc<Shared<S>>,
        work: impl FnOnce(&mut Self) + Send + 'static,
    ) -> std::io::Result<JoinHandle<()>> {
        let mut worker = Self {
            shared: Arc::clone(shared),
            next_timer: None,
            events: [EpollEvent::empty(); 32],
            faults: Vec::new(),
            wakes: Vec::new(),
        };
        let work = std::panic::AssertUnwindSafe(move || work(&mut worker));
        thread::Builder::new()
            .name(name.into())
            .spawn(|| std::panic::catch_unwind(work).unwrap_or_else(|_| give_up()))
    }

    /// Returns how many events are ready.
    fn wait(&mut self, most: Option<Duration>) -> usize {
        let until_timer =
            || self.next_timer.map(|timer| timer.saturating_duration_since(Instant::now()));
        let timeout = match most {
            Some(Duration::ZERO) => EpollTimeout::ZERO,
            _ => most.into_iter().chain(until_timer()).min().map_or(EpollTimeout::NONE, |time| {
                EpollTimeout::from(
                    u16::try_from(time.as_micros().div_ceil(1000)).unwrap_or(u16::MAX),
                )
            }),
        };
        self.shared.harness.epoll.wait(&mut self.events, timeout).unwrap_or(0)
    }

    /// Returns how many faults there were.
    fn handle(&mut self, ready: usize, is_follower: bool) -> usize {
        let shared = &*self.shared;
        let mut core = shared.lock();
        let now = Instant::now();
        let mut served = 0;
        for event in &self.events[..ready] {
            if event.data() != POKE {
                served += core.serve_ready(event.data(), now, &mut self.faults);
            } else if !shared.is_ending.load(Relaxed) {
                shared.harness.take_poke();
                core.retry();
            }
        }
        core.end_round(now);
        self.next_timer = core.next_timer();
        shared.harness.note_faults(served);
        shared.last_thread.store(core.last_thread() as i32, Relaxed);
        std::mem::swap(&mut self.wakes, core.wakes());
        if is_follower {
            shared.is_waking.store(true, Relaxed);
        }
        drop(core);
        self.wakes.drain(..).for_each(wake);
        if is_follower {
            shared.is_waking.store(false, Relaxed);
        }
        served
    }
}
