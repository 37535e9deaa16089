//! Threads that come and go with the need: they wait for devices, so that no fault waits for
//! another's, and they serve faults while the server is held up in an operation.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::errands::{Errand, Helpers};
use super::os::{self, gettid};
use super::shared::{FaultReader, Role, Shared};
use super::{Host, Task};

/// The server is held up if it has begun no round between two looks.
const LOOK_EVERY: Duration = Duration::from_millis(20);

/// The watchdog. It sleeps while the server does.
pub(super) fn watch<H: Host>(shared: &Arc<Shared<H>>) {
    let helpers = &shared.helpers;
    let (mut looked_at, mut rounds) = (os::now(), 0);
    while !shared.is_ending.load(Relaxed) {
        if os::now() - looked_at >= LOOK_EVERY {
            looked_at = os::now();
            helpers.look_at_server(&mut rounds);
        }
        while helpers.hire() {
            if shared.spawn(c"upager-helper", help).is_err() {
                // At the limit on threads, errands are run one at a time.
                helpers.dismiss().into_iter().for_each(|errand| run(shared, errand, &mut None));
            }
        }
        if helpers.is_watching() { os::park_timeout(LOOK_EVERY) } else { os::park() }
    }
}

fn help<H: Host>(shared: &Arc<Shared<H>>) {
    let mut avoided = None;
    while let Some(errand) = shared.helpers.next_errand() {
        let _idle_again = Idle(&shared.helpers);
        run(shared, errand, &mut avoided);
    }
}

/// Counts the helper as idle when dropped, even after a panic, from which the helper starts anew.
struct Idle<'a, T>(&'a Helpers<T>);

impl<T> Drop for Idle<'_, T> {
    fn drop(&mut self) {
        self.0.note_idle();
    }
}

fn run<H: Host>(shared: &Shared<H>, errand: Errand<H::Task>, avoided: &mut Option<usize>) {
    let (Errand::Run(mut task, core) | Errand::RunBehind(mut task, core)) = errand else {
        return stand_in(shared);
    };
    // The program's core looks idle while the follower has it, and would attract this thread.
    if let Some(core) = core.filter(|_| std::mem::replace(avoided, core) != core) {
        shared.cores.without(core).open_to(gettid());
    }
    task.run(true);
    if task.op().is_background {
        shared.helpers.hand_back(task);
        return shared.poller.wake_up();
    }
    let mut guard = shared.lock();
    guard.host.commit(task);
    shared.unlock(shared.run_tasks(guard, Role::Helper).0, Role::Helper);
}

fn stand_in<H: Host>(shared: &Shared<H>) {
    let mut reader = FaultReader::new(shared, Role::Server);
    while !shared.is_ending.load(Relaxed) && !shared.helpers.try_to_leave() {
        let ready = reader.wait(Some(LOOK_EVERY));
        reader.serve(ready);
    }
    // The operation may have set a timer that the server does not know of.
    shared.poller.wake_up();
}
