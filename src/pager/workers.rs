//! The two threads that serve faults, and the hand-off between them and the program.
//!
//! Waking another core costs more than all the rest of a fault. So while faults come fast, the
//! *follower* serves them from the program's own core. It is `SCHED_IDLE`: a core that runs only
//! such tasks counts as idle, so the scheduler leaves the program there. But it starves when the
//! core is busy, and an ordinary user may not leave that class. So the *server*, of normal
//! priority, watches it, and takes over whenever it falls behind.

use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::unistd::{Pid, gettid};

use super::Fault;
use super::served::Served;
use crate::address::{Address, Span};
use crate::sys::procfs;
use crate::sys::scheduler::{self, Cores};
use crate::sys::uffd::Uffd;

/// Among the spaces' numbers in the epoll set.
const POKE: u64 = u64::MAX;
/// The follower starts after this many faults within one watch, and stops after a watch with
/// fewer than the least.
const WATCH: Duration = Duration::from_millis(4);
const FAULTS_TO_FOLLOW: u64 = 16;
const LEAST_FAULTS: u64 = 4;
/// After a short stint the follower rests, twice as long each time.
const SHORT_STINT: u64 = 128;
const LEAST_REST: Duration = Duration::from_millis(2);
const MOST_REST: Duration = Duration::from_millis(500);
/// After this many rounds in which it had to wait, the follower looks where the program has gone.
const WAITS_BEFORE_LOOKING: u32 = 3;
const ROUNDS_PER_POLL: u32 = 8;
const USER_SPACE: Span = Span { start: Address(1 << 16), end: Address((1 << 47) - 4096) };

struct Shared<S> {
    core: Mutex<S>,
    /// Held by whoever is next for `core`. Without it, a worker that never runs out of faults
    /// takes the lock again before a waiter has woken, and requests starve.
    turnstile: Mutex<()>,
    epoll: Arc<Epoll>,
    poke: Arc<EventFd>,
    cores: Cores,
    is_ending: AtomicBool,
    is_following: AtomicBool,
    /// Whether the follower has let go of the lock, and has yet to wake a thread.
    is_waking: AtomicBool,
    served: AtomicU64,
    last_thread: AtomicI32,
    follower: AtomicI32,
    can_promote: AtomicBool,
}

pub(super) struct Workers<S> {
    shared: Arc<Shared<S>>,
    threads: Vec<JoinHandle<()>>,
}

impl<S: Served> Workers<S> {
    /// `make` gets the epoll set, and a way to have the waiting faults looked at again.
    pub fn start(
        make: impl FnOnce(Arc<Epoll>, Arc<dyn Fn() + Send + Sync>) -> anyhow::Result<S>,
    ) -> anyhow::Result<Self> {
        let epoll = Arc::new(Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?);
        let poke = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?);
        epoll.add(&*poke, EpollEvent::new(EpollFlags::EPOLLIN, POKE))?;
        let poker = Arc::clone(&poke);
        let shared = Arc::new(Shared {
            core: Mutex::new(make(Arc::clone(&epoll), Arc::new(move || _ = poker.write(1)))?),
            turnstile: Mutex::new(()),
            epoll,
            poke,
            cores: Cores::allowed(),
            is_ending: AtomicBool::new(false),
            is_following: AtomicBool::new(false),
            is_waking: AtomicBool::new(false),
            served: AtomicU64::new(0),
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
            _ = self.shared.poke.write(1);
        }
        result
    }
}

impl<S> Drop for Workers<S> {
    fn drop(&mut self) {
        self.shared.is_ending.store(true, Relaxed);
        _ = self.shared.poke.write(1);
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
        self.shared.epoll.wait(&mut self.events, timeout).unwrap_or(0)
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
                _ = shared.poke.read();
                core.retry();
            }
        }
        core.end_round(now);
        self.next_timer = core.next_timer();
        shared.served.fetch_add(served as u64, Relaxed);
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

    fn serve(&mut self, follower: &Thread) {
        let shared = Arc::clone(&self.shared);
        scheduler::shorten_slice(gettid());
        let (mut rest, mut rested_at) = (LEAST_REST, Instant::now());
        let (mut watch_began, mut served_before) = (Instant::now(), 0);
        while !shared.is_ending.load(Relaxed) {
            let ready = self.wait(None);
            self.handle(ready, false);
            let (now, served) = (Instant::now(), shared.served.load(Relaxed));
            let is_burst = served - served_before >= FAULTS_TO_FOLLOW;
            if is_burst && now - watch_began <= WATCH && now >= rested_at {
                let stint = if self.may_follow() { self.watch(follower) } else { 0 };
                rest = if stint < SHORT_STINT { MOST_REST.min(2 * rest) } else { LEAST_REST };
                rested_at = Instant::now() + rest;
            }
            if is_burst || now - watch_began > WATCH {
                (watch_began, served_before) = (Instant::now(), shared.served.load(Relaxed));
            }
        }
    }

    /// A follower that starves with the lock in its hand stalls the program, unless it can be
    /// given normal priority. The runnable tasks include this thread and the program's.
    fn may_follow(&self) -> bool {
        self.shared.can_promote.load(Relaxed)
            || procfs::runnable_tasks()
                .is_some_and(|tasks| tasks <= scheduler::online_cores().max(2))
    }

    /// Lets the follower serve for as long as it keeps up, and returns how many faults that was.
    fn watch(&mut self, follower: &Thread) -> u64 {
        let shared = Arc::clone(&self.shared);
        let first = shared.served.load(Relaxed);
        shared.is_following.store(true, Relaxed);
        follower.unpark();
        let mut before = first;
        while !shared.is_ending.load(Relaxed) {
            thread::park_timeout(WATCH);
            let served = shared.served.load(Relaxed);
            if served - std::mem::replace(&mut before, served) < LEAST_FAULTS {
                break;
            }
        }
        shared.is_following.store(false, Relaxed);
        self.take_over();
        before - first
    }

    fn take_over(&mut self) {
        let shared = Arc::clone(&self.shared);
        let follower = Pid::from_raw(shared.follower.load(Relaxed));
        if follower.as_raw() != 0 {
            // It may be starving with the lock in its hand, or be about to take it.
            shared.cores.open_to(follower);
            scheduler::set_idle_class(follower, false);
        }
        let core = shared.lock();
        self.next_timer = core.next_timer();
        // It may also have served faults and not yet woken their threads.
        let unwoken = core.userfaultfds();
        drop(core);
        if shared.is_waking.load(Relaxed) {
            unwoken.into_iter().for_each(|uffd| wake((uffd, USER_SPACE)));
        }
    }

    fn follow(&mut self) {
        let shared = Arc::clone(&self.shared);
        shared.follower.store(gettid().as_raw(), Relaxed);
        shared.can_promote.store(scheduler::can_leave_idle_class(), Relaxed);
        while !shared.is_ending.load(Relaxed) {
            if !shared.is_following.load(Relaxed) {
                thread::park();
                continue;
            }
            let mut core = self.go_to_program(None);
            scheduler::set_idle_class(gettid(), true);
            let (mut waits, mut source, mut streak) = (0, POKE, 0u32);
            while shared.is_following.load(Relaxed) {
                // On the program's core this runs only once the program has faulted again. While
                // all faults come from one space, most rounds need not ask where from.
                if streak >= ROUNDS_PER_POLL && !streak.is_multiple_of(ROUNDS_PER_POLL) {
                    streak = if self.handle(1, true) > 0 { streak.wrapping_add(1) } else { 0 };
                    continue;
                }
                let mut ready = self.wait(Some(Duration::ZERO));
                if ready == 0 {
                    ready = self.wait(Some(WATCH));
                    (waits, source) = (waits + 1, POKE);
                }
                let before = std::mem::replace(
                    &mut source,
                    if ready == 1 { self.events[0].data() } else { POKE },
                );
                streak =
                    if source == before && source != POKE { streak.wrapping_add(1) } else { 0 };
                if waits >= WAITS_BEFORE_LOOKING {
                    (waits, core) = (0, self.go_to_program(core));
                }
                if shared.is_following.load(Relaxed) {
                    self.handle(ready, true);
                }
            }
            // It may have been woken in the server's place, or have set a timer behind its back.
            _ = shared.poke.write(1);
        }
    }

    fn go_to_program(&self, current: Option<usize>) -> Option<usize> {
        let thread = Pid::from_raw(self.shared.last_thread.load(Relaxed));
        let core = procfs::last_core(thread).filter(|&core| self.shared.cores.contains(core));
        if let Some(core) = core.filter(|_| core != current) {
            scheduler::pin(gettid(), core);
        }
        core.or(current)
    }
}
