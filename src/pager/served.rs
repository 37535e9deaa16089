//! What the workers drive: one [`Core`], or the many of a library user's pools.

use std::sync::Arc;
use std::time::Instant;

use super::{Core, Fault};
use crate::address::Span;
use crate::process::link::{SpaceId, ThreadId};
use crate::sys::uffd::Uffd;

pub(super) trait Served: Send + 'static {
    /// Serves the faults behind a number in the epoll set, and returns how many there were.
    fn serve_ready(&mut self, number: u64, now: Instant, faults: &mut Vec<Fault>) -> usize;

    /// A reason to wait may have ended.
    fn retry(&mut self);

    fn end_round(&mut self, _now: Instant) {}

    /// Carries out what a caller has ordered.
    fn settle(&mut self) {}

    fn next_timer(&self) -> Option<Instant> {
        None
    }

    fn wakes(&mut self) -> &mut Vec<(Arc<Uffd>, Span)>;

    fn last_thread(&self) -> ThreadId;

    /// Those whose threads may be woken.
    fn userfaultfds(&self) -> Vec<Arc<Uffd>>;
}

impl Served for Core {
    fn serve_ready(&mut self, number: u64, now: Instant, faults: &mut Vec<Fault>) -> usize {
        self.serve_space(SpaceId::new(number as usize), now, faults)
    }

    fn retry(&mut self) {
        self.retry_waiting();
    }

    fn end_round(&mut self, now: Instant) {
        self.retry_stuck_now_and_then();
        self.run_timers(now);
        if !self.to_hide.is_empty() {
            self.carry_out(None);
        }
    }

    fn settle(&mut self) {
        self.carry_out(None);
    }

    fn next_timer(&self) -> Option<Instant> {
        self.timers.next()
    }

    fn wakes(&mut self) -> &mut Vec<(Arc<Uffd>, Span)> {
        &mut self.wakes
    }

    fn last_thread(&self) -> ThreadId {
        self.last_thread
    }

    fn userfaultfds(&self) -> Vec<Arc<Uffd>> {
        let served = self.spaces.iter().filter(|(_, space)| space.failure.is_none());
        served.map(|(_, space)| Arc::clone(space.inside.uffd())).collect()
    }
}
