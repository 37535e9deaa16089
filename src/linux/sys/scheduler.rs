//! Where upager's own tasks run, and in which class. All of it is tuning, so failures are ignored.

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

/// The cores that upager may use.
#[derive(Clone, Copy)]
pub(crate) struct Cores(CpuSet);

impl Cores {
    pub fn allowed() -> Self {
        Self(sched_getaffinity(Pid::from_raw(0)).unwrap_or_default())
    }

    pub fn contains(&self, core: usize) -> bool {
        self.0.is_set(core) == Ok(true)
    }

    /// The same but for `core`, unless that is the only one.
    pub fn without(mut self, core: usize) -> Self {
        if (0..CpuSet::count()).any(|other| other != core && self.contains(other)) {
            _ = self.0.unset(core);
        }
        self
    }

    /// Lets `task` run on any of them.
    pub fn open_to(&self, task: Pid) {
        _ = sched_setaffinity(task, &self.0);
    }
}

pub(crate) fn online_cores() -> usize {
    nix::unistd::sysconf(nix::unistd::SysconfVar::_NPROCESSORS_ONLN)
        .ok()
        .flatten()
        .map_or(1, |cores| cores as usize)
}

pub(crate) fn current_core() -> usize {
    nix::sched::sched_getcpu().unwrap_or(0)
}

pub(crate) fn pin(task: Pid, core: usize) {
    let mut only = CpuSet::new();
    _ = only.set(core).and_then(|()| sched_setaffinity(task, &only));
}

/// Moves `task` into `SCHED_IDLE` or out of it, and returns whether that was allowed.
/// Anyone may enter the class; leaving takes privilege.
pub(crate) fn set_idle_class(task: Pid, idle: bool) -> bool {
    let class = if idle { libc::SCHED_IDLE } else { libc::SCHED_OTHER };
    // SAFETY: the call reads one int, the priority.
    unsafe { libc::syscall(libc::SYS_sched_setscheduler, task.as_raw(), class, &0i32) == 0 }
}

/// Leaving `SCHED_IDLE` takes the same right as lowering one's nice value, so that is tried on the
/// calling thread.
#[cfg_attr(test, allow(dead_code, reason = "the workers' tests have their own"))]
pub(crate) fn can_leave_idle_class() -> bool {
    // SAFETY: no pointer is passed. For 0, both calls mean the calling thread.
    unsafe {
        let nice = libc::getpriority(libc::PRIO_PROCESS, 0);
        libc::setpriority(libc::PRIO_PROCESS, 0, nice - 1) == 0
            && libc::setpriority(libc::PRIO_PROCESS, 0, nice) == 0
    }
}

/// Since Linux 6.12 a task that has run more than its share stays on the core's queue after it has
/// gone to sleep, until the scheduler next chooses. Meanwhile the core does not count as idle, and
/// the program would be woken on another. Only a `SCHED_IDLE` caller has no turn to lose by this.
pub(crate) fn clear_core_of_sleepers() {
    // SAFETY: no pointer is passed.
    if unsafe { libc::syscall(libc::SYS_sched_getscheduler, 0) } == i64::from(libc::SCHED_IDLE) {
        std::thread::yield_now();
    }
}

/// Asks for the shortest time slice, with which a task that wakes on a busy core runs at once
/// (Linux 6.12). Its share of the core stays the same.
pub(crate) fn shorten_slice(task: Pid) {
    // The fields of `sched_attr`: size and class, flags, nice and priority, slice, and two unused.
    const SIZE: u64 = 48;
    const SLICE_NANOSECONDS: u64 = 100_000;
    let mut attributes = [0u64; 6];
    // SAFETY: the calls fill and read a structure of the size given.
    unsafe {
        if libc::syscall(libc::SYS_sched_getattr, task.as_raw(), attributes.as_mut_ptr(), SIZE, 0)
            == 0
            && attributes[0] >> 32 == libc::SCHED_OTHER as u64
        {
            attributes[3] = SLICE_NANOSECONDS;
            libc::syscall(libc::SYS_sched_setattr, task.as_raw(), attributes.as_ptr(), 0);
        }
    }
}
