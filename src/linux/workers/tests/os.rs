//! The operating system of the unit tests. Threads are shuttle's, which run one at a time in the
//! order that a test chooses, and time passes only when the test says so.

use std::cell::{Cell, RefCell};
use std::ffi::CStr;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::rc::Rc;
use std::sync::{Arc, LockResult};
use std::time::{Duration, Instant};

use nix::sys::epoll::{self, EpollCreateFlags, EpollEvent, EpollTimeout};
use nix::sys::eventfd::{self, EfdFlags};
use nix::unistd::Pid;
pub(crate) use shuttle::sync::{Mutex, MutexGuard, atomic};

/// No task has this id, so what is asked of the real kernel about it fails. A much larger one
/// would overflow in the number of its CPU clock, and name this process's own.
pub(crate) const NOBODY: Pid = Pid::from_raw(1 << 23);

/// What the threads of one execution share.
struct Machine {
    now: Cell<Instant>,
    /// The waits that have a time-out.
    alarms: RefCell<Vec<(Instant, Condvar)>>,
    /// Notified whenever a descriptor may have become readable.
    polled: (Mutex<()>, Condvar),
    is_privileged: bool,
}

// All of shuttle's threads run on one real thread, and so share this.
thread_local!(static MACHINE: RefCell<Option<Rc<Machine>>> = const { RefCell::new(None) });
shuttle::thread_local!(static CURRENT: RefCell<Thread> = RefCell::default());

fn machine() -> Rc<Machine> {
    MACHINE.with_borrow(Clone::clone).expect("a unit test with workers calls `boot` under shuttle")
}

/// Call this first in each execution. The machine is busy, so the follower serves only with privilege.
pub(crate) fn boot(is_privileged: bool) {
    let (now, alarms, polled) = (Cell::new(Instant::now()), Default::default(), Default::default());
    MACHINE.set(Some(Rc::new(Machine { now, alarms, polled, is_privileged })));
}

pub(crate) fn now() -> Instant {
    machine().now.get()
}

/// Moves the clock on by `most`, or to the next time-out if that is sooner.
pub(crate) fn pass_time(most: Duration) {
    let (machine, before) = (machine(), now());
    let alarms = machine.alarms.borrow().clone();
    let later = alarms.iter().map(|alarm| alarm.0).filter(|&at| at > before);
    machine.now.set(later.fold(before + most, Instant::min));
    // An alarm rings until it is taken down, since its thread may not have been asleep yet.
    alarms.iter().filter(|alarm| alarm.0 <= now()).for_each(|alarm| alarm.1.notify_all());
}

pub(crate) fn sleep(time: Duration) {
    Thread::default().park(Some(time));
}

pub(crate) fn can_leave_idle_class() -> bool {
    machine().is_privileged
}

pub(crate) fn runnable_tasks() -> Option<usize> {
    Some(usize::MAX)
}

pub(crate) fn gettid() -> Pid {
    NOBODY
}

/// A panic fails the test.
pub(crate) fn catch_unwind<T>(work: impl FnOnce() -> T) -> std::thread::Result<T> {
    Ok(work())
}

/// Shuttle's own never times out.
#[derive(Clone, Default)]
pub(crate) struct Condvar(Arc<shuttle::sync::Condvar>);

impl Condvar {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn notify_one(&self) {
        self.0.notify_one();
    }

    pub fn notify_all(&self) {
        self.0.notify_all();
    }

    pub fn wait<'a, T>(&self, guard: MutexGuard<'a, T>) -> LockResult<MutexGuard<'a, T>> {
        self.0.wait(guard)
    }

    pub fn wait_timeout_while<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        most: Duration,
        waits: impl FnMut(&mut T) -> bool,
    ) -> LockResult<(MutexGuard<'a, T>, ())> {
        Ok((self.wait_while(guard, Some(most), waits), ()))
    }

    pub fn wait_while<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        most: Option<Duration>,
        mut waits: impl FnMut(&mut T) -> bool,
    ) -> MutexGuard<'a, T> {
        let (machine, end) = (machine(), most.map(|most| now() + most));
        machine.alarms.borrow_mut().extend(end.map(|end| (end, self.clone())));
        let guard = self.0.wait_while(guard, |it| waits(it) && end.is_none_or(|end| now() < end));
        let mut alarms = machine.alarms.borrow_mut();
        if let Some(own) = alarms.iter().position(|it| Some(it.0) == end && it.1.is(self)) {
            alarms.remove(own);
        }
        guard.unwrap()
    }

    fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

/// Shuttle's own `park` may return at any time, which would hide an `unpark` that is missing.
#[derive(Clone, Default)]
pub(crate) struct Thread(Arc<(Mutex<bool>, Condvar)>);

impl Thread {
    pub fn unpark(&self) {
        *self.0.0.lock().unwrap() = true;
        self.0.1.notify_one();
    }

    fn park(&self, most: Option<Duration>) {
        let (has_token, unparked) = &*self.0;
        *unparked.wait_while(has_token.lock().unwrap(), most, |has_token| !*has_token) = false;
    }
}

pub(crate) fn park() {
    CURRENT.with(|it| it.borrow().clone()).park(None);
}

pub(crate) fn park_timeout(most: Duration) {
    CURRENT.with(|it| it.borrow().clone()).park(Some(most));
}

pub(crate) struct Handle {
    pub thread: Thread,
    handle: shuttle::thread::JoinHandle<()>,
}

impl Handle {
    pub fn join(self) {
        self.handle.join().unwrap();
    }
}

pub(crate) fn spawn(name: &CStr, work: impl FnOnce() + Send + 'static) -> io::Result<Handle> {
    let thread = Thread::default();
    let own = thread.clone();
    let handle =
        shuttle::thread::Builder::new().name(name.to_string_lossy().into()).spawn(|| {
            CURRENT.with(|it| it.replace(own));
            work()
        })?;
    Ok(Handle { thread, handle })
}

/// A real one, but the wait is shuttle's. It watches only [`EventFd`]s.
pub(crate) struct Epoll(epoll::Epoll);

impl Epoll {
    pub fn new(flags: EpollCreateFlags) -> nix::Result<Self> {
        epoll::Epoll::new(flags).map(Self)
    }

    pub fn add(&self, source: impl AsFd, event: EpollEvent) -> nix::Result<()> {
        self.0.add(source, event).map(|()| machine().polled.1.notify_all())
    }

    pub fn delete(&self, source: impl AsFd) -> nix::Result<()> {
        self.0.delete(source)
    }

    pub fn wait(&self, events: &mut [EpollEvent], timeout: EpollTimeout) -> nix::Result<usize> {
        let (machine, mut ready) = (machine(), Ok(0));
        let (lock, changed) = &machine.polled;
        drop(changed.wait_while(
            lock.lock().unwrap(),
            timeout.is_some().then(|| timeout.duration()).flatten(),
            |()| {
                ready = self.0.wait(events, EpollTimeout::ZERO);
                ready == Ok(0)
            },
        ));
        ready
    }
}

pub(crate) struct EventFd(eventfd::EventFd);

impl EventFd {
    pub fn from_flags(flags: EfdFlags) -> nix::Result<Self> {
        eventfd::EventFd::from_flags(flags).map(Self)
    }

    pub fn write(&self, count: u64) -> nix::Result<usize> {
        let machine = machine();
        let written = machine.polled.0.lock().map(|_guard| self.0.write(count)).unwrap();
        machine.polled.1.notify_all();
        written
    }

    pub fn read(&self) -> nix::Result<u64> {
        machine().polled.0.lock().map(|_guard| self.0.read()).unwrap()
    }
}

impl AsFd for EventFd {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
