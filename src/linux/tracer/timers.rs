//! Lets a thread move on although its timer is faster than upager.
//!
//! Each signal stops a traced thread, and its handler may wait for pages. If the timer always fires
//! again before the handler has returned, the thread runs nothing but handlers. So now and then a
//! handler is followed to its return. If the next *tick* is pending by then, the thread gets a
//! *respite*: ticks are blocked for some times as long as the handler took. The respite ends before
//! any call that could tell, so to the program the tick is only late.

use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::error::Result;
use super::restarts::Restarts;
use crate::linux::sys::arch::{Registers, calls};
use crate::linux::sys::procfs;
use crate::linux::sys::ptrace::{Delivery, Status, Tracee};

/// While a thread keeps up, the handler of one tick in so many is followed.
const TICKS_PER_CHECK: u32 = 16;
/// A handler that stops more often than this is taken to have left by a jump.
const MOST_STOPS: u32 = 512;
/// A respite is this many times as long as the handler took, up to this limit.
const RESPITE: (u32, Duration) = (4, Duration::from_millis(100));
/// The calls that a respite outlasts. None of them uses the mask or changes what a tick does. The
/// sleeps must be among them: if a tick were pending at each entry, their time would never run out.
#[rustfmt::skip]
const UNAWARE: &[i64] = &[
    libc::SYS_nanosleep, libc::SYS_clock_nanosleep, calls::SYS_select, calls::SYS_poll,
    calls::SYS_epoll_wait, libc::SYS_futex, libc::SYS_wait4, libc::SYS_waitid, libc::SYS_accept,
    libc::SYS_accept4, libc::SYS_read, libc::SYS_readv, libc::SYS_pread64, libc::SYS_recvfrom,
    libc::SYS_recvmsg, libc::SYS_write, libc::SYS_writev, libc::SYS_pwrite64, libc::SYS_sendto,
    libc::SYS_sendmsg, libc::SYS_mmap, libc::SYS_munmap, libc::SYS_mremap, libc::SYS_mprotect,
    libc::SYS_madvise, libc::SYS_brk,
];

struct Ticks {
    /// The signals that timers have sent to the thread, as a mask.
    signals: u64,
    until_check: u32,
}

enum Phase {
    InHandler { since: Instant, stops: u32 },
    Returning { since: Instant },
    Respite(Respite),
}

struct Respite {
    /// The program's own mask.
    blocked: u64,
    /// `None` once the thread has been interrupted to end it.
    end: Option<Instant>,
}

#[derive(Default)]
pub(super) struct Timers {
    ticks: FxHashMap<Tracee, Ticks>,
    followed: FxHashMap<Tracee, Phase>,
}

impl Timers {
    /// Whether the task must stop at the entry and the exit of each call.
    pub fn follows(&self, tracee: Tracee) -> bool {
        self.followed.contains_key(&tracee)
    }

    pub fn on_signal(&mut self, tracee: Tracee, delivery: Delivery) {
        if !is_tick(delivery) {
            return;
        }
        let first = || Ticks { signals: 0, until_check: TICKS_PER_CHECK };
        let ticks = self.ticks.entry(tracee).or_insert_with(first);
        ticks.signals |= 1 << (delivery.signal - 1);
        ticks.until_check -= 1;
        if ticks.until_check == 0 {
            ticks.until_check = TICKS_PER_CHECK;
            self.followed.insert(tracee, Phase::InHandler { since: Instant::now(), stops: 0 });
        }
    }

    /// Comes before all else that is done at a stop.
    pub fn on_stop(&mut self, tracee: Tracee, status: Status) -> Result {
        let Some(phase) = self.followed.remove(&tracee) else { return Ok(()) };
        let is_entry = status == Status::Call && tracee.event_message()? == Tracee::AT_ENTRY;
        let entered = is_entry.then(|| tracee.registers()).transpose()?;
        let next = match phase {
            Phase::InHandler { since, .. }
                if entered.is_some_and(|call| call.call_number() == libc::SYS_rt_sigreturn) =>
            {
                Some(Phase::Returning { since })
            }
            Phase::InHandler { since, stops } => {
                (stops < MOST_STOPS).then_some(Phase::InHandler { since, stops: stops + 1 })
            }
            Phase::Returning { since } if status == Status::Call => {
                self.respite_if_behind(tracee, since.elapsed())?.map(Phase::Respite)
            }
            Phase::Returning { .. } => Some(phase),
            Phase::Respite(Respite { end: Some(_), .. })
                if matches!(status, Status::Paused | Status::Filtered | Status::Call)
                    && entered.as_ref().is_none_or(is_unaware) =>
            {
                Some(phase)
            }
            Phase::Respite(Respite { blocked, .. }) => {
                tracee.swap_signal_mask(blocked)?;
                None
            }
        };
        self.followed.extend(next.map(|next| (tracee, next)));
        Ok(())
    }

    /// The task has just returned from a handler that took so long.
    fn respite_if_behind(&mut self, tracee: Tracee, took: Duration) -> Result<Option<Respite>> {
        let ticks = self.ticks.get_mut(&tracee).expect("a followed task has had ticks");
        let status = procfs::status(tracee.0)?;
        if (status.sigpnd | status.shdpnd) & !status.sigblk & ticks.signals == 0 {
            return Ok(None);
        }
        ticks.until_check = 1;
        let blocked = tracee.swap_signal_mask(status.sigblk | ticks.signals)?;
        let end = Instant::now() + (took * RESPITE.0).min(RESPITE.1);
        Ok(Some(Respite { blocked, end: Some(end) }))
    }

    /// Stops the tasks whose respite is over. Returns when the next one's is.
    pub fn wake_overdue(&mut self, restarts: &mut Restarts) -> Option<Instant> {
        let ends = self.followed.iter_mut().filter_map(|(&tracee, phase)| {
            let Phase::Respite(Respite { end, .. }) = phase else { return None };
            if end.take_if(|end| *end <= Instant::now()).is_some() {
                restarts.interrupt(tracee);
            }
            *end
        });
        ends.min()
    }

    pub fn forget(&mut self, tracee: Tracee) {
        self.ticks.remove(&tracee);
        self.followed.remove(&tracee);
    }
}

fn is_tick(Delivery { signal, code, .. }: Delivery) -> bool {
    let of_interval_timer = matches!(signal, libc::SIGALRM | libc::SIGVTALRM | libc::SIGPROF);
    code == libc::SI_TIMER || code == libc::SI_KERNEL && of_interval_timer
}

fn is_unaware(call: &Registers) -> bool {
    // These take a mask, unless it is null.
    match call.call_number() {
        libc::SYS_ppoll => call.arguments()[3] == 0,
        libc::SYS_epoll_pwait => call.arguments()[4] == 0,
        libc::SYS_pselect6 => call.arguments()[5] == 0,
        number => UNAWARE.contains(&number),
    }
}
