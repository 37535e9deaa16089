//! The worker of normal priority: serves while faults are few, and watches the follower.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use nix::unistd::Pid;

use super::Host;
use super::follower::WATCH;
use super::os::{self, gettid};
use super::shared::{FaultReader, Role, Shared};
use crate::linux::sys::arch::END_OF_MEMORY;
use crate::linux::sys::scheduler;
use crate::machine::address::{Address, PAGE, Span};

/// The follower starts after this many faults within one period of `WATCH`, and stops after a
/// period with too few.
const FAULTS_TO_FOLLOW: u64 = 16;
const LEAST_FAULTS: u64 = 4;
/// After a short stint the follower rests, twice as long each time.
const SHORT_STINT: u64 = 128;
const LEAST_REST: Duration = Duration::from_millis(2);
const MOST_REST: Duration = Duration::from_millis(500);

pub(super) fn serve<H: Host>(shared: &Arc<Shared<H>>) {
    scheduler::shorten_slice(gettid());
    let mut reader = FaultReader::new(shared, Role::Server);
    let (mut rest, mut rested_at) = (LEAST_REST, os::now());
    let (mut watch_began, mut work_before) = (os::now(), 0);
    while !shared.is_ending.load(Relaxed) {
        let ready = reader.wait(None);
        reader.serve(ready);
        let (now, work) = (os::now(), shared.work.load(Relaxed));
        let is_burst = work - work_before >= FAULTS_TO_FOLLOW;
        if is_burst && now - watch_began <= WATCH && now >= rested_at {
            let stint = if may_follow(shared) { watch(shared, &mut reader) } else { 0 };
            rest = if stint < SHORT_STINT { MOST_REST.min(2 * rest) } else { LEAST_REST };
            rested_at = os::now() + rest;
        }
        if is_burst || now - watch_began > WATCH {
            (watch_began, work_before) = (os::now(), shared.work.load(Relaxed));
        }
    }
}

/// Whether it is safe to start the follower. If it starves while it holds the lock or a page, the
/// program stalls, unless it can be given normal priority. The count of runnable tasks includes
/// this thread and the program's.
fn may_follow<H: Host>(shared: &Shared<H>) -> bool {
    shared.follower.can_promote.load(Relaxed)
        || os::runnable_tasks().is_some_and(|tasks| tasks <= scheduler::online_cores().max(2))
}

/// Lets the follower serve for as long as it keeps up, and returns how many faults that was.
fn watch<H: Host>(shared: &Shared<H>, reader: &mut FaultReader<H>) -> u64 {
    let (follower, first) = (&shared.follower, shared.work.load(Relaxed));
    follower.is_on.store(true, Relaxed);
    follower.thread.wait().unpark();
    let mut before = first;
    while !shared.is_ending.load(Relaxed) {
        os::park_timeout(WATCH);
        let work = shared.work.load(Relaxed);
        if work - std::mem::replace(&mut before, work) < LEAST_FAULTS {
            break;
        }
    }
    follower.is_on.store(false, Relaxed);
    if let id @ 1.. = follower.id.load(Relaxed) {
        // The follower may be starving while it holds the lock, or be about to take it.
        shared.cores.open_to(Pid::from_raw(id));
        scheduler::set_idle_class(Pid::from_raw(id), false);
    }
    reader.serve(0);
    // It may also have served faults and not yet woken their threads.
    if follower.is_waking.load(Relaxed) {
        let spaces = shared.lock().host.spaces();
        let everywhere = Span { start: Address(1 << 16), end: Address(*END_OF_MEMORY - *PAGE) };
        spaces.into_iter().for_each(|space| space.wake(everywhere));
    }
    before - first
}
