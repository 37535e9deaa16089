//! The lock, and the loop that every worker runs under it: plan, do, commit.

use std::ffi::CStr;
use std::io;
use std::panic::AssertUnwindSafe;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LockResult, OnceLock};
use std::time::{Duration, Instant};

use nix::sys::epoll::{EpollEvent, EpollTimeout};
use smallvec::SmallVec;

use super::errands::{Errand, Helpers};
use super::os::atomic::{AtomicBool, AtomicI32, AtomicU64};
use super::os::{self, Condvar, Mutex, MutexGuard, Thread, catch_unwind};
use super::poller::WAKE_UP;
use super::{Host, Poller, Task};
use crate::linux::sys::scheduler::{self, Cores};
use crate::linux::sys::spawn;
use crate::machine::Wake;
use crate::model::page::Job;

/// Moving this many bytes in or out takes about as long as a fault.
const BYTES_PER_FAULT: usize = 32 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Server,
    Follower,
    Helper,
    Caller(Option<Job>),
}

pub(super) struct Locked<H> {
    pub host: H,
    /// When a serving thread will wake by itself.
    timer: Option<Instant>,
    /// How many callers wait for a change.
    sleepers: usize,
}

pub(super) type Guard<'a, H> = MutexGuard<'a, Locked<H>>;

/// What the server and the follower know of each other.
#[derive(Default)]
pub(super) struct Following {
    pub thread: OnceLock<Thread>,
    pub id: AtomicI32,
    pub is_on: AtomicBool,
    /// Whether it has let go of the lock, and has yet to wake a thread.
    pub is_waking: AtomicBool,
    /// Whether it can be given normal priority again.
    pub can_promote: AtomicBool,
}

pub(super) struct Shared<H: Host> {
    locked: Mutex<Locked<H>>,
    /// Held by whoever is next for the lock. Without it, a worker that never runs out of faults
    /// takes the lock again before a waiter has woken, and requests starve.
    turnstile: Mutex<()>,
    changed: Condvar,
    pub poller: Arc<Poller>,
    pub helpers: Helpers<H::Task>,
    pub follower: Following,
    pub cores: Cores,
    pub is_ending: AtomicBool,
    /// The work done so far, in faults. Bytes moved count too, since a scan makes few faults and a
    /// tick none.
    pub work: AtomicU64,
}

impl<H: Host> Shared<H> {
    pub fn new(host: H, poller: Arc<Poller>) -> Self {
        Self {
            locked: Mutex::new(Locked { host, timer: None, sleepers: 0 }),
            turnstile: Mutex::new(()),
            changed: Condvar::new(),
            poller,
            helpers: Helpers::new(),
            follower: Following::default(),
            cores: Cores::allowed(),
            is_ending: AtomicBool::new(false),
            work: AtomicU64::new(0),
        }
    }

    pub fn spawn(
        self: &Arc<Self>,
        name: &'static CStr,
        work: fn(&Arc<Self>),
    ) -> io::Result<os::Handle> {
        let shared = Arc::clone(self);
        let spawned = os::spawn(name, move || {
            while catch_unwind(AssertUnwindSafe(|| work(&shared))).is_err() {
                let mut guard = shared.lock();
                guard.host.abandon();
                shared.unlock(guard, Role::Helper);
            }
        });
        spawned.map_err(spawn::name_task_limit)
    }

    pub fn lock(&self) -> Guard<'_, H> {
        let _next = self.turnstile.lock();
        self.recover(self.locked.lock())
    }

    fn recover<'a>(&self, locked: LockResult<Guard<'a, H>>) -> Guard<'a, H> {
        locked.unwrap_or_else(|poisoned| {
            let mut guard = poisoned.into_inner();
            guard.host.abandon();
            self.locked.clear_poison();
            guard
        })
    }

    /// Carries out all that can be planned. Returns whether it let go of the lock for that.
    pub fn run_tasks<'a>(&'a self, mut guard: Guard<'a, H>, role: Role) -> (Guard<'a, H>, bool) {
        let mut has_run = false;
        while let Some(mut task) = guard.host.next_task() {
            let op = task.op();
            let is_anothers =
                matches!(role, Role::Caller(job) if op.is_trip() && job != Some(op.job));
            let (stays, may_block) = (!op.is_background && !is_anothers, op.may_block);
            self.note_work(op.transfer() / BYTES_PER_FAULT);
            self.announce(&mut guard);
            drop(guard);
            let away = (role == Role::Server).then(|| self.helpers.note_server_away());
            let done = if stays && task.run(may_block) {
                Some(task)
            } else {
                let core = (role == Role::Follower).then(scheduler::current_core);
                let errand = if task.op().is_background { Errand::RunBehind } else { Errand::Run };
                self.helpers.hand_over(errand(task, core));
                None
            };
            drop(away);
            (guard, has_run) = (self.lock(), true);
            done.into_iter().for_each(|task| guard.host.commit(task));
        }
        if has_run {
            self.announce(&mut guard);
        }
        (guard, has_run)
    }

    /// Tells those who sleep that things have changed.
    fn announce(&self, guard: &mut Guard<H>) {
        if guard.sleepers > 0 {
            self.changed.notify_all();
        }
        self.advance_timer(guard);
    }

    fn advance_timer(&self, guard: &mut Guard<H>) {
        let next = guard.host.next_timer();
        if next.is_some_and(|next| guard.timer.is_none_or(|timer| next < timer)) {
            guard.timer = next;
            self.poller.wake_up();
        }
    }

    /// Threads are woken only now, since they may take over the waker's core.
    pub fn unlock(&self, mut guard: Guard<H>, role: Role) {
        self.announce(&mut guard);
        let wakes: SmallVec<[Wake; 4]> = guard.host.wakes().drain(..).collect();
        if role == Role::Follower {
            self.follower.is_waking.store(true, Relaxed);
        }
        drop(guard);
        wakes.into_iter().for_each(|(space, span)| space.wake(span));
        if role == Role::Follower {
            self.follower.is_waking.store(false, Relaxed);
        }
    }

    pub fn wait_for_change<'a>(&'a self, mut guard: Guard<'a, H>) -> Guard<'a, H> {
        if !guard.host.wakes().is_empty() {
            self.unlock(guard, Role::Helper);
            return self.lock();
        }
        self.advance_timer(&mut guard);
        guard.sleepers += 1;
        let mut guard = self.recover(self.changed.wait(guard));
        guard.sleepers -= 1;
        guard
    }

    fn note_work(&self, faults: usize) {
        if faults > 0 {
            self.work.fetch_add(faults as u64, Relaxed);
        }
    }
}

/// A thread that hears of faults.
pub(super) struct FaultReader<'a, H: Host> {
    shared: &'a Shared<H>,
    role: Role,
    timer: Option<Instant>,
    pub events: [EpollEvent; 32],
}

impl<'a, H: Host> FaultReader<'a, H> {
    pub fn new(shared: &'a Shared<H>, role: Role) -> Self {
        Self { shared, role, timer: None, events: [EpollEvent::empty(); 32] }
    }

    /// Returns how many events are ready.
    pub fn wait(&mut self, most: Option<Duration>) -> usize {
        let until_timer = || self.timer.map(|timer| timer.saturating_duration_since(os::now()));
        let timeout = match most {
            Some(Duration::ZERO) => EpollTimeout::ZERO,
            _ => most.into_iter().chain(until_timer()).min().map_or(EpollTimeout::NONE, |time| {
                u16::try_from(time.as_micros().div_ceil(1000)).unwrap_or(u16::MAX).into()
            }),
        };
        self.shared.poller.epoll.wait(&mut self.events, timeout).unwrap_or(0)
    }

    /// Serves the first `ready` events, and the timers. Returns how many faults there were.
    pub fn serve(&mut self, ready: usize) -> usize {
        let shared = self.shared;
        let mut guard = shared.lock();
        let (now, mut faults) = (os::now(), 0);
        for event in &self.events[..ready] {
            if event.data() != WAKE_UP {
                faults += guard.host.read_faults(event.data(), now);
            } else if !shared.is_ending.load(Relaxed) {
                shared.poller.clear_wake_up();
            }
        }
        shared.helpers.take_finished().into_iter().for_each(|task| guard.host.commit(task));
        if guard.host.next_timer().is_some_and(|timer| timer <= now) {
            guard.host.run_timers(now);
        }
        guard.timer = guard.host.next_timer();
        if self.role == Role::Server {
            shared.helpers.note_round();
        }
        shared.note_work(faults);
        guard = shared.run_tasks(guard, self.role).0;
        guard.timer = guard.host.next_timer();
        self.timer = guard.timer;
        shared.unlock(guard, self.role);
        faults
    }
}
