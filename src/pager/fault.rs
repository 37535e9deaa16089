//! A fault's way: event, decision, orders, wake.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Core;
use super::pages::Place;
use crate::address::{Address, Span};
use crate::memory::Outcome;
use crate::page::{Access, Page, Reference};
use crate::process::link::{LinkError, SpaceId, ThreadId};
use crate::space::SpaceError;
use crate::sys::uffd::Message;
use crate::trace::Event;

/// How long a fault waits for a call elsewhere that might hold its victim. After that it goes
/// ahead, with another victim or as overdraft, in case the call is waiting for it.
pub(super) const FREEZE_PATIENCE: Duration = Duration::from_millis(20);
/// A thread that faults this often in a row where nothing is to be done is checked on.
const NEEDLESS_FAULTS: u32 = 256;

#[derive(Clone, Copy, Debug)]
pub(super) struct Fault {
    pub space: SpaceId,
    pub thread: ThreadId,
    /// The very byte that was touched.
    pub address: Address,
    pub access: Access,
    pub was_protected: bool,
    pub received: Instant,
    /// Whether the check for progress has passed it already.
    pub is_checked: bool,
}

impl Fault {
    pub fn new(space: SpaceId, message: Message, received: Instant) -> Self {
        let Message { address, access, was_protected, thread } = message;
        Self { space, thread, address, access, was_protected, received, is_checked: false }
    }
}

impl Core {
    /// Serves the faults that wait in `space`, and returns how many there were.
    pub(super) fn serve_space(
        &mut self,
        space: SpaceId,
        received: Instant,
        faults: &mut Vec<Fault>,
    ) -> usize {
        let Some(state) = self.spaces.get(space) else { return 0 };
        let read =
            state.inside.uffd().read(|message| faults.push(Fault::new(space, message, received)));
        if let Err(errno) = read {
            _ = self.harness.epoll.delete(state.inside.uffd());
            self.break_space(space, SpaceError::on("read faults", Address(0))(errno));
        }
        faults.iter().for_each(|fault| self.end_hold(fault));
        faults.drain(..).map(|fault| self.serve(fault)).count()
    }

    pub(super) fn serve(&mut self, fault: Fault) {
        if self.spaces[fault.space].failure.is_some() {
            return;
        }
        if self.must_wait(&fault) {
            return self.put_off(fault);
        }
        if let Err(error) = self.resolve(fault) {
            self.break_space(fault.space, error);
        }
    }

    fn resolve(&mut self, mut fault: Fault) -> Result<(), LinkError> {
        let address = fault.address.round_down(self.page_size());
        let space = &self.spaces[fault.space];
        let (job, known) = (space.job, space.pages.get(address));
        let place = known.map_or(Place::Absent, |page| self.pages[page].place);
        tracing::trace!("{fault:?}: {place:?}");

        // A message may be stale or come twice, so what counts is the state of the page.
        if let Some(page) = known.filter(|_| fault.was_protected && place.is_mapped()) {
            self.make_dirty(page)?;
            self.extend_write(fault.space, address)?;
            return self.finish(&fault);
        }
        if fault.was_protected
            || place.is_mapped()
            || known.is_none() && space.areas.find(address).is_none()
        {
            return self.dismiss(&fault);
        }
        if !self.check_progress(&mut fault) {
            return Ok(());
        }
        let mut plan = self.plan_loads(&fault, address, known);
        match self.fetch(fault.space, &plan, self.thread_count == 1) {
            Ok(true) => {}
            Ok(false) => {
                self.put_off(fault);
                return Ok(());
            }
            Err(error) if !self.backing.has_homes() => return Err(error),
            Err(error) if !self.salvage(&mut plan, &error)? => return Ok(()),
            Err(_) => {}
        }

        let page = known.unwrap_or_else(|| self.page_at(fault.space, address));
        let place = self.pages[page].place;
        self.admit_ahead(fault.space, &mut plan);
        let next_use = self.note_reference(page, fault.access);
        let outcome =
            self.memory.reference(Reference { next_use, ..Reference::new(page, fault.access) });
        match (outcome, place) {
            (Outcome::Hit, Place::Early) => self.job(job).measured.figures.early_touches += 1,
            (Outcome::Hit, _) => self.memory.count_soft_fault(page),
            (Outcome::Reclaimed, _) => {}
            (Outcome::FirstTouch | Outcome::Refault, _) => {
                self.note_fault(&fault, address);
                self.extend_trail(&fault, page, &plan);
            }
        }
        self.grant_if_stuck(&fault, page);
        self.enter_window(&fault, page);
        self.carry_out(Some(page));
        self.put_in_near(&fault, &plan)?;
        self.settle_new_pages();
        self.finish(&fault)
    }

    fn must_wait(&self, fault: &Fault) -> bool {
        let space = &self.spaces[fault.space];
        match &space.freeze {
            Some(freeze) if freeze.thread == fault.thread => return false,
            Some(freeze) if freeze.span.contains(fault.address) => return true,
            _ => {}
        }
        let is_recent = |since: Instant| since.elapsed() < FREEZE_PATIENCE;
        let victim_may_be_frozen = || {
            self.freezes.iter().any(|&(_, since)| is_recent(since))
                && is_recent(fault.received)
                && self.memory.is_tight(space.job)
        };
        !self.memory.is_running(space.job) || !fault.was_protected && victim_may_be_frozen()
    }

    fn put_off(&mut self, fault: Fault) {
        // With a signal pending, the kernel sends one fault over and over.
        match self
            .waiting
            .iter_mut()
            .find(|other| (other.space, other.thread) == (fault.space, fault.thread))
        {
            Some(other)
                if (other.address, other.was_protected) == (fault.address, fault.was_protected) => {
            }
            Some(other) => *other = fault,
            None => self.waiting.push(fault),
        }
        if !self.freezes.is_empty() {
            self.timers.retry_by(Instant::now() + FREEZE_PATIENCE);
        }
    }

    /// For a thread that is known to wait for no page. A signal, or a wake that was meant for
    /// another thread, may have taken it out of a fault that was put off.
    pub(super) fn forget_faults_of(&mut self, space: SpaceId, thread: ThreadId) {
        self.waiting.retain(|fault| (fault.space, fault.thread) != (space, thread));
        if let Some(state) = self.spaces[space].threads.get_mut(&thread) {
            state.locating = None;
        }
    }

    /// Call this whenever a reason to wait may have ended.
    pub(super) fn retry_waiting(&mut self) {
        for fault in std::mem::take(&mut self.waiting) {
            self.serve(fault);
        }
    }

    /// The first write to a page that was mapped for a read.
    pub(super) fn make_dirty(&mut self, page: Page) -> Result<(), SpaceError> {
        let entry = self.pages[page];
        let span = Span::covering(entry.address, self.page_size());
        self.spaces[entry.space]
            .inside
            .uffd()
            .unprotect(span)
            .map_err(SpaceError::on("unprotect the page", entry.address))?;
        self.note_dirty(page);
        Ok(())
    }

    pub(super) fn note_dirty(&mut self, page: Page) {
        self.pages[page].is_dirty = true;
        self.memory.set_dirty(page, true);
        self.journal.note(Event::Dirtied(page));
    }

    /// Nothing is to be done: the thread need only try again.
    fn dismiss(&mut self, fault: &Fault) -> Result<(), LinkError> {
        let needless = &mut self.thread(fault.space, fault.thread).needless;
        *needless = (fault.address, if needless.0 == fault.address { needless.1 + 1 } else { 1 });
        let space = &self.spaces[fault.space];
        let is_suspect = space.threads[&fault.thread].needless.1.is_multiple_of(NEEDLESS_FAULTS);
        if is_suspect && !fault.was_protected && space.inside.read(fault.address, &mut [0]).is_err()
        {
            return Err(LinkError::Failed(format!(
                "its memory at {:?} changed in a way that upager cannot follow, such as madvise through io_uring",
                fault.address
            )));
        }
        self.wake(fault);
        Ok(())
    }

    fn finish(&mut self, fault: &Fault) -> Result<(), LinkError> {
        self.served += 1;
        self.last_thread = fault.thread;
        let served = self.served;
        let thread = self.thread(fault.space, fault.thread);
        (thread.last_served, thread.needless.1) = (served, 0);
        self.sweep_now_and_then();
        self.job(self.spaces[fault.space].job).measured.add_stall(fault.received.elapsed());
        self.end_warmup_if_due();
        self.wake(fault);
        Ok(())
    }

    fn wake(&mut self, fault: &Fault) {
        let span = Span::covering(fault.address.round_down(self.page_size()), self.page_size());
        // This wakes all who wait there. To serve their faults later would count loads that no one asked for.
        self.waiting.retain(|other| other.space != fault.space || !span.contains(other.address));
        self.wakes.push((Arc::clone(self.spaces[fault.space].inside.uffd()), span));
    }

    fn enter_window(&mut self, fault: &Fault, page: Page) {
        let Some(size) = self.settings.sampling.window else { return };
        let hidden = self.thread(fault.space, fault.thread).window.enter(page, size);
        self.to_hide.extend(hidden);
        let (job, owner) = (self.job(self.spaces[fault.space].job), (fault.space, fault.thread));
        job.has_shared_windows |=
            job.window_owner.replace(owner).is_some_and(|before| before != owner);
    }
}
