//! The `SCHED_IDLE` worker, which serves from the program's own core.
//!
//! Waking another core costs more than all the rest of a fault. A core that runs only tasks of this
//! class counts as idle, so the scheduler leaves the program there. But the class starves when the
//! core is busy, and an ordinary user may not leave it. So the server watches the follower, and
//! takes over whenever it falls behind.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Host;
use super::os::{self, gettid};
use super::poller::WAKE_UP;
use super::shared::{FaultReader, Role, Shared};
use crate::linux::sys::{procfs, scheduler};

/// The server looks at the follower this often.
pub(super) const WATCH: Duration = Duration::from_millis(4);
/// After this many rounds in which it had to wait, the follower looks where the program has gone.
const WAITS_BEFORE_LOOKING: u32 = 3;
const ROUNDS_PER_POLL: u32 = 8;

pub(super) fn follow<H: Host>(shared: &Arc<Shared<H>>) {
    let (mut reader, me) = (FaultReader::new(shared, Role::Follower), &shared.follower);
    me.id.store(gettid().as_raw(), Relaxed);
    me.can_promote.store(os::can_leave_idle_class(), Relaxed);
    while !shared.is_ending.load(Relaxed) {
        if !me.is_on.load(Relaxed) {
            os::park();
            continue;
        }
        let mut core = go_to_program(shared, None);
        scheduler::set_idle_class(gettid(), true);
        let (mut waits, mut source, mut streak) = (0, WAKE_UP, 0u32);
        while me.is_on.load(Relaxed) {
            // On the program's core this runs only once the program has faulted again. While
            // all faults come from one space, most rounds need not ask where from.
            if streak >= ROUNDS_PER_POLL && !streak.is_multiple_of(ROUNDS_PER_POLL) {
                streak = if reader.serve(1) > 0 { streak.wrapping_add(1) } else { 0 };
                continue;
            }
            let mut ready = reader.wait(Some(Duration::ZERO));
            if ready == 0 {
                ready = reader.wait(Some(WATCH));
                (waits, source) = (waits + 1, WAKE_UP);
            }
            let next = if ready == 1 { reader.events[0].data() } else { WAKE_UP };
            let is_same = std::mem::replace(&mut source, next) == next && next != WAKE_UP;
            streak = if is_same { streak.wrapping_add(1) } else { 0 };
            if waits >= WAITS_BEFORE_LOOKING {
                (waits, core) = (0, go_to_program(shared, core));
            }
            if me.is_on.load(Relaxed) {
                reader.serve(ready);
            }
        }
        // The follower may have taken a wake-up meant for the server, or set a timer that the
        // server does not know of.
        shared.poller.wake_up();
    }
}

fn go_to_program<H: Host>(shared: &Shared<H>, current: Option<usize>) -> Option<usize> {
    let thread = shared.lock().host.last_thread();
    let core = thread.and_then(procfs::last_core).filter(|&core| shared.cores.contains(core));
    if let Some(core) = core.filter(|_| core != current) {
        scheduler::pin(gettid(), core);
    }
    core.or(current)
}
