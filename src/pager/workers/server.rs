//! The worker of normal priority: serves while faults are few, and watches the follower.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use nix::unistd::{Pid, gettid};

use super::{Served, Worker, wake};
use crate::address::{Address, Span};
use crate::sys::{procfs, scheduler};

/// The follower starts after this many faults within one watch, and stops after a watch with
/// fewer than the least.
pub(super) const WATCH: Duration = Duration::from_millis(4);
const FAULTS_TO_FOLLOW: u64 = 16;
const LEAST_FAULTS: u64 = 4;
/// After a short stint the follower rests, twice as long each time.
const SHORT_STINT: u64 = 128;
const LEAST_REST: Duration = Duration::from_millis(2);
const MOST_REST: Duration = Duration::from_millis(500);
const USER_SPACE: Span = Span { start: Address(1 << 16), end: Address((1 << 47) - 4096) };

impl<S: Served> Worker<S> {
    pub(super) fn serve(&mut self, follower: &Thread) {
        let shared = Arc::clone(&self.shared);
        scheduler::shorten_slice(gettid());
        let (mut rest, mut rested_at) = (LEAST_REST, Instant::now());
        let (mut watch_began, mut served_before) = (Instant::now(), 0);
        while !shared.is_ending.load(Relaxed) {
            let ready = self.wait(None);
            self.handle(ready, false);
            let (now, served) = (Instant::now(), shared.harness.work());
            let is_burst = served - served_before >= FAULTS_TO_FOLLOW;
            if is_burst && now - watch_began <= WATCH && now >= rested_at {
                let stint = if self.may_follow() { self.watch(follower) } else { 0 };
                rest = if stint < SHORT_STINT { MOST_REST.min(2 * rest) } else { LEAST_REST };
                rested_at = Instant::now() + rest;
            }
            if is_burst || now - watch_began > WATCH {
                (watch_began, served_before) = (Instant::now(), shared.harness.work());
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
        let first = shared.harness.work();
        shared.is_following.store(true, Relaxed);
        follower.unpark();
        let mut before = first;
        while !shared.is_ending.load(Relaxed) {
            thread::park_timeout(WATCH);
            let served = shared.harness.work();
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
}
