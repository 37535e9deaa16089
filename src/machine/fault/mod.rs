//! The path of a fault, from top to bottom: it is received, checked, read, given a frame, mapped,
//! and its thread woken.

pub(super) mod advice;
pub(super) mod ahead;
pub(super) mod load;
pub(super) mod progress;
pub(super) mod wait_queue;
pub(super) mod write_guess;

use std::io;
use std::time::Duration;

use super::address::{Address, Span};
use super::fault::progress::MOST_PAGES;
use super::fault::wait_queue::Waiter;
use super::op::{Ahead, Client, Incoming, Load, Wanted, Work};
use super::references::{self, Sighting};
use super::space::{JobError, SpaceId, ThreadId, UNKNOWN_POSITION};
use super::tables::forks;
use super::{Counter, Event, Fault, Holder, Machine, Notice, State};
use crate::model::frames::{Admission, Outcome};
use crate::model::page::{Access, Page, Reference};
use crate::model::trace;

/// How long a fault waits for a freeze elsewhere, which might hold its victim. After that it goes
/// ahead with another victim or as overdraft, in case the frozen call is waiting for this thread.
const FREEZE_PATIENCE: Duration = Duration::from_millis(20);
/// How long a fault waits to learn its thread's position. A thread that the kernel keeps from
/// stopping never reports one.
pub(super) const LOCATE_PATIENCE: Duration = Duration::from_secs(1);
/// A thread that faults this often in a row where nothing is to be done is checked on.
const NEEDLESS_FAULTS: u32 = 256;

impl Machine {
    /// Queues a fault. Its message must have been read since the last call to the machine.
    /// Otherwise it could be older than a freeze or a pin, and be taken for newer.
    pub fn fault(&mut self, fault: Fault) {
        // A fault in user code means that the thread has left its system call, so that call's
        // buffers are unpinned. A write-protection fault does not count: it needs no frame, and
        // whether it happens differs between policies.
        if !fault.was_protected
            && let Some(thread) = self.tables.threads.find(fault.space, fault.thread)
            && std::mem::take(&mut thread.is_in_call)
        {
            self.reclaim.release(&mut self.tables, Holder::Call(fault.space, fault.thread));
        }
        self.faults.push(Waiter { fault, is_checked: false });
    }

    pub(super) fn serve(&mut self, waiter @ Waiter { fault, is_checked }: Waiter) {
        let space = &self.tables.spaces[fault.space];
        if space.failure.is_some() {
            return;
        }
        let address = fault.address.round_down(self.tables.page_size());
        let (home, at) = self.tables.spaces.home(fault.space, address);
        let page = self.tables.spaces[home].pages.get(at);
        let state = page.map_or(State::Absent, |page| self.tables.pages[page].state);
        tracing::trace!("{fault:?}: {state:?}");

        // A message may be stale or come twice, so what counts is the state of the page.
        match (page, state) {
            _ if self.must_defer(&fault) => self.defer(waiter),
            (Some(page), _) if state.is_busy() => self.faults.block_on(page, waiter),
            (Some(page), State::Mapped) if home != fault.space => self.minor_fault(fault, page),
            (Some(page), State::Mapped) if fault.was_protected => self.first_write(fault, page),
            (_, State::Poisoned) => self.wake(&fault),
            (Some(page), State::Zero) if fault.was_protected => self.write_over_zeros(fault, page),
            (_, State::Mapped | State::Zero) => self.dismiss(&fault),
            _ if fault.was_protected => self.dismiss(&fault),
            (None, _) if space.vmas.find(address).is_none_or(|vma| vma.is_guard) => {
                self.dismiss(&fault)
            }
            _ if !is_checked => self.check_progress(fault),
            _ if self.tables.config.zero_page
                && fault.access == Access::Read
                && home == fault.space
                && page.is_none() =>
            {
                let page = self.tables.page_at(home, address);
                self.tables.set_state(page, State::Zeroing);
                self.tables.submit(home, Work::Zero { page, address, was_missing: true, fault });
            }
            _ => {
                let ahead = if home == fault.space {
                    self.plan_ahead(&fault, address)
                } else {
                    self.tables.claim(fault.space, address);
                    Ahead::default()
                };
                let wanted = (Some(Wanted::new(at, fault.access)), ahead);
                let client = Client::Thread(fault);
                let at_hand = self.loader.begin(&mut self.tables, home, wanted, client, None);
                at_hand.into_iter().for_each(|load| self.admit(load));
            }
        }
    }

    fn plan_ahead(&mut self, fault: &Fault, address: Address) -> Ahead {
        let advised = advice::for_fault(&self.tables, fault, address);
        let guessed = || Some(ahead::plan(self.prefetching.as_mut()?, &mut self.tables, fault));
        advised.or_else(guessed).unwrap_or_default()
    }

    fn must_defer(&self, fault: &Fault) -> bool {
        let (tables, space) = (&self.tables, &self.tables.spaces[fault.space]);
        match space.freeze {
            Some(freeze) if freeze.thread == fault.thread => return false,
            Some(freeze) if freeze.span.contains(fault.address) => return true,
            _ => {}
        }
        let is_recent = |since| tables.now < since + FREEZE_PATIENCE;
        let victim_may_be_frozen = || {
            self.freezes.iter().any(|&(_, since)| is_recent(since))
                && is_recent(fault.received)
                && tables.frames.is_tight(space.job)
        };
        !tables.frames.is_running(space.job) || !fault.was_protected && victim_may_be_frozen()
    }

    fn defer(&mut self, waiter: Waiter) {
        self.faults.defer(waiter);
        if !self.freezes.is_empty() {
            self.tables.look_again_in(FREEZE_PATIENCE);
        }
    }

    /// Nothing is to be done: the thread need only try again.
    fn dismiss(&mut self, fault: &Fault) {
        let needless = &mut self.tables.threads.get(fault.space, fault.thread).needless;
        *needless = (fault.address, if needless.0 == fault.address { needless.1 + 1 } else { 1 });
        if needless.1.is_multiple_of(NEEDLESS_FAULTS) && !fault.was_protected {
            self.tables.notices.push(Notice::Spinning(fault.space, fault.address));
        }
        self.wake(fault);
    }

    fn first_write(&mut self, fault: Fault, page: Page) {
        let address = self.tables.pages[page].address;
        let mut pages = advice::writes_ahead(&self.tables, fault.space, address);
        pages.retain(|&page| !self.tables.frames.is_shared(page));
        pages.insert(0, page);
        self.tables.threads.get(fault.space, fault.thread);
        if self.tables.frames.is_shared(page) {
            forks::unshare(&mut self.tables, page);
            self.unprotect_in_new_frame(fault, pages);
        } else {
            self.tables.spaces[fault.space].write_guess.note_write();
            self.unprotect(fault.space, pages, Client::Thread(fault));
        }
        self.note_use(page, Access::Read, Sighting::FirstWrite(fault.space));
    }

    /// This write is the page's first touch.
    fn write_over_zeros(&mut self, fault: Fault, page: Page) {
        self.tables.note_mapped(page);
        self.reference(Fault { access: Access::Write, ..fault }, page);
        self.unprotect_in_new_frame(fault, vec![page]);
    }

    /// The thread goes on only when the victims have left, or it could still touch one unseen. It
    /// waits as a load of no pages, for which its space counts as busy.
    fn unprotect_in_new_frame(&mut self, fault: Fault, pages: Vec<Page>) {
        let room = self.tables.completions.open();
        let client = Client::Caller(self.tables.completions.hold(room));
        self.unprotect(fault.space, pages, client);
        self.reclaim.make_room(&mut self.tables, room, &[]);
        self.tables.spaces[fault.space].busy += 1;
        self.tables.completions.park(room, Load::of_nothing(fault));
    }

    /// A shared page has its frame, and this process has yet to map it or to write to it.
    fn minor_fault(&mut self, fault: Fault, page: Page) {
        let (space, address) = (fault.space, fault.address.round_down(self.tables.page_size()));
        self.tables.threads.get(space, fault.thread);
        self.map_shared(page, (space, address), fault.access, Client::Thread(fault));
        if !fault.was_protected {
            self.note_use(page, fault.access, Sighting::MinorFault(space, fault.thread));
        }
    }

    pub(super) fn map_shared(
        &mut self,
        page: Page,
        (space, address): (SpaceId, Address),
        access: Access,
        client: Client,
    ) {
        let tables = &mut self.tables;
        let was_dirty = tables.claim(space, address).is_dirty;
        if access == Access::Write {
            tables.set_dirty(page, true);
            tables.trace_page(page, trace::Event::Dirtied);
        }
        tables.set_state(page, State::Mapping);
        let protected = access == Access::Read && (!was_dirty || tables.config.sees_every_write);
        tables.submit(space, Work::MapShared { page, address, protected, client });
    }

    pub(super) fn unprotect(&mut self, space: SpaceId, pages: Vec<Page>, client: Client) {
        let tables = &mut self.tables;
        for &page in &pages {
            tables.set_dirty(page, true);
            tables.pages.was_forked[page.index()] = false;
            tables.set_state(page, State::Mapping);
            tables.trace_page(page, trace::Event::Dirtied);
        }
        let span = |&page: &Page| Span::covering(tables.pages[page].address, tables.page_size());
        let spans = Span::runs(pages.iter().map(span));
        tables.submit(space, Work::Protect { pages, spans, protected: false, client });
    }

    fn check_progress(&mut self, fault: Fault) {
        if let Some(other) = self.faults.take_locating(fault.space, fault.thread) {
            // The thread may be waiting in either fault, so it is woken from the earlier one.
            if other.address != fault.address {
                self.wake(&other);
            }
            // The thread has faulted again instead of stopping, so the fault comes from inside the
            // kernel.
            self.note_position(fault.space, fault.thread, UNKNOWN_POSITION);
        } else if self
            .tables
            .threads
            .get(fault.space, fault.thread)
            .progress
            .suspects(fault.address)
        {
            self.faults.await_location(fault);
            self.tables.look_again_in(LOCATE_PATIENCE);
            return self.tables.notices.push(Notice::Locate(fault));
        }
        self.serve(Waiter { fault, is_checked: true });
    }

    /// Answers [`Notice::Locate`]. Two equal positions mean that the thread has not moved on.
    pub fn located(&mut self, space: SpaceId, thread: ThreadId, position: u64) {
        if let Some(fault) = self.faults.take_locating(space, thread) {
            self.note_position(space, thread, position);
            self.faults.push(Waiter { fault, is_checked: true });
        }
    }

    fn note_position(&mut self, space: SpaceId, thread: ThreadId, position: u64) {
        let progress = &mut self.tables.threads.get(space, thread).progress;
        progress.is_at(position);
        if !progress.is_stuck {
            self.reclaim.release(&mut self.tables, Holder::Grant(space, thread));
        }
    }

    pub(super) fn read_failed(&mut self, mut load: Load, cause: io::Error) {
        let had_company = load.pages.len() > 1;
        load::narrow(&mut self.tables, &mut self.reclaim, &mut load);
        match (load.demanded, load.client) {
            // A page that cannot be read ahead is left to its own fault.
            (None, _) => self.end(load),
            _ if had_company => self.tables.submit(load.space, Work::Read(load)),
            (_, Client::Thread(_)) => self.tables.submit(load.space, Work::Poison(load, cause)),
            (_, Client::Caller(caller)) => {
                self.tables.completions.fail(caller, cause);
                self.end(load);
            }
        }
    }

    /// The bytes are there, so the frame table decides. The load goes on when its victims have left.
    pub(super) fn admit(&mut self, mut load: Load) {
        let is_written =
            |it: &&Incoming| Some(it.page) == load.demanded && it.access == Access::Write;
        load.pages
            .iter()
            .filter(is_written)
            .for_each(|it| forks::unshare(&mut self.tables, it.page));
        load::admit(&mut self.tables, &mut load);
        let demanded = load.pages.iter().find(|it| Some(it.page) == load.demanded);
        match (demanded, load.client, load.holder) {
            (Some(it), Client::Thread(fault), _) => self.reference(fault, it.page),
            (Some(it), _, Some(holder)) => self.wire(it.page, it.access, holder),
            _ => {}
        }
        if !load.ahead.wanted.is_empty() {
            load::fetch(&mut self.tables, &mut load);
            // Their evictions may have cleared the bit of the page that the thread waits for.
            self.reclaim
                .to_hide_later
                .extend(load.demanded.filter(|&it| self.tables.is_watched(it)));
        }
        let room = self.tables.completions.open();
        self.reclaim.make_room(&mut self.tables, room, &load.pages);
        self.tables.completions.park(room, load);
    }

    fn reference(&mut self, fault: Fault, page: Page) {
        let was_early = self.reclaim.early.comes_back(page);
        let sighting = Sighting::Fault(fault.space, fault.thread);
        let outcome = self.tell_policy(page, fault.access, sighting);
        match outcome.expect("every sampler sees faults") {
            Outcome::Hit if was_early => self.tables.count(fault.space, Counter::EarlyTouches, 1),
            Outcome::Hit => self.tables.frames.count_soft_fault(page),
            Outcome::Reclaimed => {}
            Outcome::FirstTouch | Outcome::Refault => {
                let space = &mut self.tables.spaces[fault.space];
                space.vmas.find_mut(fault.address).into_iter().for_each(|vma| vma.faults += 1);
                self.tables.events.push(Event::Fault(space.job, fault));
            }
        }
        let is_back = matches!(outcome, Some(Outcome::Reclaimed | Outcome::Refault));
        self.reclaim.note_fault(&self.tables, page, is_back);
        self.grant_if_stuck(&fault, page);
    }

    /// Passes the use on to [`references::note`]. The caller must then carry out the frame table's
    /// orders.
    pub(super) fn tell_policy(
        &mut self,
        page: Page,
        access: Access,
        how: Sighting,
    ) -> Option<Outcome> {
        let to_hide = &mut self.reclaim.to_hide;
        references::note(&mut self.tables, &mut self.oracle, to_hide, (page, access), how)
    }

    /// The page takes a frame without a fault, and keeps it.
    pub(super) fn wire(&mut self, page: Page, access: Access, holder: Holder) {
        self.reclaim.early.comes_back(page);
        forks::unshare(&mut self.tables, page);
        self.tables.frames.admit(Reference::new(page, access), Admission::Wiring);
        self.tables.pin(page, holder);
        self.tables.trace_page(page, |it| trace::Event::Wire(it, access));
        // A page that had its frame already is not loaded, so a replay must hear of the write.
        if access == Access::Write && self.tables.frames.held_as(page) == Some(Access::Read) {
            self.tables.frames.set_dirty(page, true);
            self.tables.trace_page(page, trace::Event::Dirtied);
        }
    }

    fn grant_if_stuck(&mut self, fault: &Fault, page: Page) {
        let (tables, holder) = (&mut self.tables, Holder::Grant(fault.space, fault.thread));
        let size = tables.page_size();
        let progress = &mut tables.threads.get(fault.space, fault.thread).progress;
        let before = progress.last_page.replace(fault.address.round_down(size));
        if !progress.is_stuck {
            return;
        }
        forks::unshare_resident(tables, page);
        // The same instruction faulted on the page before this one. If that is still there, it stays.
        let before = before.and_then(|address| tables.find_page(fault.space, address));
        let before = before.filter(|&page| {
            tables.pages[page].state == State::Mapped
                && tables.frames.frame_of(page).is_some()
                && !tables.frames.is_shared(page)
        });
        for page in before.into_iter().chain([page]) {
            if !tables.pins.holders(page).any(|it| it == holder) && tables.pin(page, holder) {
                tables.trace_page(page, trace::Event::Grant);
            }
        }
        // A long system call looks stuck all the way through its buffer, so only its latest pages
        // stay pinned.
        let mut oldest = Vec::from_iter(tables.pins.pages_of(holder));
        oldest.truncate(oldest.len().saturating_sub(MOST_PAGES));
        self.reclaim.unpin(tables, holder, oldest);
        tables.count(fault.space, Counter::ForcedGrants, 1);
    }

    pub(super) fn end(&mut self, load: Load) {
        let client = load.client;
        self.loader.end(&mut self.tables, &mut self.reclaim, load);
        self.answer(client);
    }

    pub(super) fn answer(&mut self, client: Client) {
        if let Some(failure) = self.tables.frames.take_policy_failure() {
            self.fail_all(&JobError::Failed(failure.to_string()));
        }
        let fault = match client {
            Client::Caller(caller) => return self.tables.completions.release(caller),
            Client::Thread(fault) if self.tables.has_failed(fault.space) => return,
            Client::Thread(fault) => fault,
        };
        let tables = &mut self.tables;
        tables.threads.note_served(fault.space, fault.thread);
        tables.events.push(Event::Served(tables.spaces[fault.space].job, fault));
        let job_of = |space| tables.spaces[space].job;
        for (space, thread) in tables.threads.sweep(job_of, &mut self.reclaim.to_hide) {
            self.reclaim.release(tables, Holder::Grant(space, thread));
        }
        if self.kernel_retry.is_due(&tables.pins) {
            self.reclaim.release(tables, Holder::Kernel);
        }
        self.wake(&fault);
    }

    fn wake(&mut self, fault: &Fault) {
        let size = self.tables.page_size();
        let span = Span::covering(fault.address.round_down(size), size);
        // This wakes all who wait there. To serve their faults later would count loads that no one asked for.
        self.faults.drop_woken(|other| other.space == fault.space && span.contains(other.address));
        self.wakes.push((self.tables.spaces[fault.space].target.clone(), span));
    }
}
