//! The `SCHED_IDLE` worker, which serves from the program's own core.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use nix::unistd::{Pid, gettid};

use super::harness::POKE;
use super::server::WATCH;
use super::{Served, Worker};
use crate::sys::{procfs, scheduler};

/// After this many rounds in which it had to wait, the follower looks where the program has gone.
const WAITS_BEFORE_LOOKING: u32 = 3;
const ROUNDS_PER_POLL: u32 = 8;

impl<S: Served> Worker<S> {
    pub(super) fn follow(&mut self) {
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
            shared.harness.poke();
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
