//! The faults that have been heard of and are not being served yet, by what they wait for.

use std::collections::VecDeque;

use crate::machine::Fault;
use crate::machine::space::{SpaceId, ThreadId};
use crate::model::page::Page;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Waiter {
    pub fault: Fault,
    /// Whether the check for progress has passed it already.
    pub is_checked: bool,
}

#[derive(Default)]
pub(crate) struct WaitQueue {
    ready: VecDeque<Waiter>,
    /// These wait for a thaw, or for their suspended job to run again.
    deferred: Vec<Waiter>,
    /// These wait for a busy page.
    blocked: Vec<(Page, Waiter)>,
    /// These wait to learn their thread's position.
    locating: Vec<Fault>,
}

/// Whether these are one fault. With a signal pending, the kernel sends a fault over and over.
fn repeats(a: &Fault, b: &Fault) -> bool {
    (a.space, a.thread, a.address, a.was_protected)
        == (b.space, b.thread, b.address, b.was_protected)
}

impl WaitQueue {
    pub fn push(&mut self, waiter: Waiter) {
        self.ready.push_back(waiter);
    }

    pub fn pop(&mut self, is_busy: impl Fn(Page) -> bool) -> Option<Waiter> {
        match self.blocked.iter().position(|&(page, _)| !is_busy(page)) {
            Some(at) => Some(self.blocked.remove(at).1),
            None => self.ready.pop_front(),
        }
    }

    pub fn defer(&mut self, waiter: Waiter) {
        if !self.deferred.iter().any(|other| repeats(&other.fault, &waiter.fault)) {
            self.deferred.push(waiter);
        }
    }

    /// Queues the deferred faults again. Call it whenever a reason to defer may have ended.
    pub fn retry_deferred(&mut self) {
        self.ready.extend(self.deferred.drain(..));
    }

    pub fn block_on(&mut self, page: Page, waiter: Waiter) {
        if !self.blocked.iter().any(|(_, other)| repeats(&other.fault, &waiter.fault)) {
            self.blocked.push((page, waiter));
        }
    }

    pub fn await_location(&mut self, fault: Fault) {
        self.locating.push(fault);
    }

    pub fn locating(&self) -> &[Fault] {
        &self.locating
    }

    pub fn take_locating(&mut self, space: SpaceId, thread: ThreadId) -> Option<Fault> {
        let at = self.locating.iter().position(|it| (it.space, it.thread) == (space, thread))?;
        Some(self.locating.swap_remove(at))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Fault> {
        let waiters = self.ready.iter().chain(&self.deferred);
        let waiters = waiters.chain(self.blocked.iter().map(|(_, waiter)| waiter));
        waiters.map(|waiter| &waiter.fault).chain(&self.locating)
    }

    /// Drops the faults whose threads are about to be woken. One that is being located stays, so
    /// that the check for progress goes on.
    pub fn drop_woken(&mut self, is_one: impl Fn(&Fault) -> bool) {
        self.ready.retain(|waiter| !is_one(&waiter.fault));
        self.deferred.retain(|waiter| !is_one(&waiter.fault));
        self.blocked.retain(|(_, waiter)| !is_one(&waiter.fault));
    }

    /// Drops the faults whose threads are known to wait for no page.
    pub fn forget(&mut self, is_one: impl Fn(&Fault) -> bool) {
        self.drop_woken(&is_one);
        self.locating.retain(|fault| !is_one(fault));
    }
}
