//! What all parts of the machine look up and change: frames, pages, spaces, threads and pins.

pub(super) mod accounts;
mod directory;
pub(super) mod forks;
pub(super) mod page_table;
pub(super) mod pins;
pub(super) mod rmap;
mod sharers;
pub(super) mod spaces;
pub(super) mod spares;
pub(super) mod threads;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::address::{Address, Span};
use super::backing::{Backing, Writeback};
use super::completion::Completions;
use super::op::{Load, Op, Work};
use super::space::{AddressSpace, JobError, SpaceId, ThreadId};
use super::tables::accounts::Accounts;
use super::tables::page_table::PageTable;
use super::tables::pins::Pins;
use super::tables::rmap::Rmap;
use super::tables::spaces::{Space, Spaces};
use super::tables::threads::Threads;
use super::{Config, Counter, Entry, Event, Holder, Notice, Progress, State, View, Vma};
use crate::model::page::{Job, Label, Page};
use crate::model::trace;

/// By how many pages `/proc` is wrong about the programs' memory.
#[derive(Clone, Copy, Default)]
pub(crate) struct Miscount {
    /// It lacks the frames that have no page in any program's memory.
    pub hidden: u64,
    /// It shows these beyond the one page that Linux would hold for their frame.
    pub copied: u64,
}

pub(crate) struct Tables {
    pub(super) config: Config,
    /// Decides which pages hold frames. The rest of the machine makes that come true.
    pub(super) frames: Accounts,
    pub(super) pages: PageTable,
    pub(super) spaces: Spaces,
    pub(super) rmap: Rmap,
    /// How many pages the kernel may have, in all spaces.
    pub(super) present: u64,
    pub(super) threads: Threads,
    pub(super) pins: Pins,
    pub(super) completions: Completions<Load>,
    pub(super) backing: Arc<dyn Backing>,
    /// The time, as the driver last set it.
    pub(super) now: Instant,
    /// When the earliest time-out of a waiting fault or a trip expires.
    pub(super) deadline: Option<Instant>,
    pub(super) ops: VecDeque<Op>,
    /// For the sampler `written`: the pages that have become writable since its last pass.
    pub(super) writable: Vec<Page>,
    pub(super) events: Vec<Event>,
    pub(super) notices: Vec<Notice>,
}

/// What drivers and observers may ask.
impl Tables {
    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn frames(&self) -> &Accounts {
        &self.frames
    }

    pub fn entry(&self, page: Page) -> Entry {
        self.pages[page]
    }

    /// Whether the number names a page now.
    pub fn exists(&self, page: Page) -> bool {
        let Entry { space, address, .. } = self.pages[page];
        self.spaces.get(space).is_some_and(|space| space.pages.get(address) == Some(page))
    }

    /// The space's own, or a shared one.
    pub fn find_page(&self, space: SpaceId, address: Address) -> Option<Page> {
        let (space, address) = self.spaces.home(space, address);
        self.spaces[space].pages.get(address)
    }

    pub fn view_at(&self, space: SpaceId, address: Address) -> Option<View> {
        self.spaces.view_at(space, address)
    }

    /// The shared objects that are mapped in `span`, and which part of each.
    pub fn shared_parts(
        &self,
        space: SpaceId,
        span: Span,
    ) -> impl Iterator<Item = (SpaceId, Span)> {
        self.paged_parts(space, span).into_iter().filter_map(move |part| {
            self.view_at(space, part.start).map(|view| (view.object, view.homes(part)))
        })
    }

    /// Whether any process maps the shared object.
    pub fn is_mapped(&self, object: SpaceId) -> bool {
        !self.spaces[object].partners.is_empty()
    }

    /// Whether `address` lies in no range, and the next above it grows down.
    pub fn is_below_stack(&self, space: SpaceId, address: Address) -> bool {
        let Space { vmas, has_stacks, .. } = &self.spaces[space];
        *has_stacks
            && vmas.find(address).is_none()
            && vmas.above(address).is_some_and(|vma| vma.grows_down)
    }

    /// The pages in `span` that have been touched, in order.
    pub fn pages_in(&self, space: SpaceId, span: Span) -> impl Iterator<Item = Page> {
        self.spaces[space].pages.within(span)
    }

    /// Where the space has a page that has been touched: one of its own, or a shared one.
    pub fn touched(&self, space: SpaceId) -> Vec<Address> {
        let of_vma = |&Vma { span, view, .. }: &Vma| {
            let (home, homes) = view.map_or((space, span), |it| (it.object, it.homes(span)));
            let homes = self.pages_in(home, homes).map(|page| self.pages[page].address);
            homes.map(move |home| view.map_or(home, |it| it.address(home)))
        };
        self.vmas(space).flat_map(of_vma).collect()
    }

    /// The parts of `span` that can hold pages.
    pub fn paged_parts(&self, space: SpaceId, span: Span) -> Vec<Span> {
        self.spaces[space].vmas.parts_of(span)
    }

    /// The thread that has frozen a part of `span`.
    pub fn freezer_of(&self, space: SpaceId, span: Span) -> Option<ThreadId> {
        self.spaces[space].freeze.filter(|it| it.span.overlaps(span)).map(|it| it.thread)
    }

    pub fn vmas(&self, space: SpaceId) -> impl Iterator<Item = &Vma> {
        self.spaces[space].vmas.iter()
    }

    /// How many of the space's pages the kernel may have.
    pub fn present(&self, space: SpaceId) -> u64 {
        self.spaces[space].present
    }

    pub fn miscount(&self) -> Miscount {
        let mapped = self.present - self.frames.surplus();
        let hidden = self.frames.held().saturating_sub(mapped);
        Miscount { hidden, copied: self.frames.sharers.copies() }
    }

    /// How many bytes of hidden pages the pager holds in its own memory: now, and at the peak.
    pub fn hidden_bytes(&self) -> (u64, u64) {
        let bytes = |pages: usize| pages as u64 * self.page_size();
        (bytes(self.pages.buffers.len()), bytes(self.pages.spares.most_in_use()))
    }

    pub fn failure(&self, space: SpaceId) -> Option<&JobError> {
        self.spaces[space].failure.as_ref()
    }

    pub fn holders(&self, page: Page) -> impl Iterator<Item = Holder> {
        self.pins.holders(page)
    }

    pub fn progress_of(&self, space: SpaceId, thread: ThreadId) -> Option<&Progress> {
        self.threads.peek(space, thread).map(|thread| &thread.progress)
    }

    /// How many threads have faulted and not ended, and how many faults have been served.
    pub fn threads_and_faults(&self) -> (usize, u64) {
        (self.threads.count(), self.threads.served())
    }
}

impl Tables {
    pub(super) fn page_size(&self) -> u64 {
        self.config.page_size as u64
    }

    pub(super) fn label(&self, address: Address) -> Label {
        address.0 >> self.config.page_size.ilog2()
    }

    pub(super) fn job_of(&self, page: Page) -> Job {
        self.spaces[self.pages[page].space].job
    }

    /// How many frames the job's policy lacks, or would lack if it chose the pages that are always pinned.
    pub(super) fn wired_frames(&self, job: Job) -> u64 {
        self.frames.frames_wired_now(job).max(self.pins.rseq_areas())
    }

    /// Whether the policy has cleared the page's bit, and the sampler has to see its next use.
    pub(super) fn is_watched(&self, page: Page) -> bool {
        let is_clear = |frame| !self.frames.policy_of(self.job_of(page)).1.is_referenced(frame);
        self.config.sampling.hides() && self.frames.frame_of(page).is_some_and(is_clear)
    }

    /// Whether the page is hidden or pooled, and may be mapped with another page's fault.
    pub(super) fn can_return(&self, page: Page) -> bool {
        self.config.shortcuts.returns_in_runs
            && self.pages[page].state == State::Hidden
            && self.frames.held_as(page).is_some()
            && !self.frames.is_shared(page)
    }

    pub(super) fn has_failed(&self, space: SpaceId) -> bool {
        self.spaces[space].failure.is_some()
    }

    /// The page at `address`, which is added if it was never touched.
    pub(super) fn page_at(&mut self, space: SpaceId, address: Address) -> Page {
        if let Some(page) = self.spaces[space].pages.get(address) {
            return page;
        }
        let (job, label) = (self.spaces[space].job, self.label(address));
        let account = self.new_account(job, label);
        let page = self.frames.add_user(account);
        self.enter(
            page,
            Entry { address, slot: None, space, state: State::Absent, is_dirty: false },
        );
        page
    }

    fn new_account(&mut self, job: Job, label: Label) -> Page {
        let page = self.frames.table().add_page(job, label);
        self.trace(trace::Event::NewPage { page, job, label });
        page
    }

    fn enter(&mut self, page: Page, entry: Entry) {
        self.pages.insert(page, Entry { state: State::Absent, ..entry });
        self.spaces[entry.space].pages.insert(entry.address, page);
        match entry.state {
            State::Mapped => self.note_mapped(page),
            state => self.set_state(page, state),
        }
    }

    pub(super) fn set_state(&mut self, page: Page, state: State) {
        let entry = &mut self.pages[page];
        let (space, old) =
            (&mut self.spaces[entry.space], std::mem::replace(&mut entry.state, state));
        space.busy = space.busy + usize::from(state.is_busy()) - usize::from(old.is_busy());
        space.present += u64::from(state.may_be_present());
        space.present -= u64::from(old.may_be_present());
        self.present =
            self.present + u64::from(state.may_be_present()) - u64::from(old.may_be_present());
        if state.may_be_present() != old.may_be_present() && self.frames.is_shared(page) {
            let copies = self.frames.sharers.note_presence(page, state.may_be_present());
            self.events.extend(copies.map(|copies| Event::Copies(space.job, copies)));
        }
        if space.is_object && matches!(state, State::Absent | State::Hidden | State::Poisoned) {
            self.rmap.remove_page(&mut self.spaces, page);
        }
    }

    /// Returns the entry of the page at `address`, which is idle and about to be mapped there. A
    /// shared page gets this place in its reverse map.
    pub(super) fn claim(&mut self, space: SpaceId, address: Address) -> Entry {
        let (home, at) = self.spaces.home(space, address);
        let page = self.page_at(home, at);
        if home != space {
            self.rmap.add(&mut self.spaces, page, (space, address));
        }
        self.pages[page]
    }

    /// What keeps the page from being unmapped for now.
    pub(super) fn obstacle(&self, page: Page) -> Option<Holder> {
        let Entry { space, address, .. } = self.pages[page];
        let (own, state) = ([(space, address)], &self.spaces[space]);
        let places = if state.is_object { self.rmap.places(page) } else { &own };
        let frozen = places.iter().find(|&&(id, at)| self.spaces.is_frozen(id, at));
        frozen.map(|it| Holder::Freeze(it.0)).or(state.is_stalled.then_some(Holder::Stall(space)))
    }

    /// The page has just come into its space.
    pub(super) fn note_mapped(&mut self, page: Page) {
        self.set_state(page, State::Mapped);
        if self.config.sampling.is_timed() {
            self.events.push(Event::Mapped(page));
        }
    }

    pub(super) fn set_dirty(&mut self, page: Page, is_dirty: bool) {
        self.pages[page].is_dirty = is_dirty;
        self.frames.set_dirty(page, is_dirty);
        if is_dirty && self.config.sampling.protects_again() {
            self.writable.push(page);
        }
    }

    /// Takes a hidden page's bytes, for a write.
    pub(super) fn begin_write(&mut self, page: Page) -> Writeback {
        let bytes = self.pages.buffers.remove(&page).expect("a dirty page's bytes are kept");
        Writeback { location: self.pages[page].location(), bytes }
    }

    /// Ends that write. If it has failed, the page keeps its bytes, with a frame or without.
    pub(super) fn note_written(&mut self, page: Page, write: Writeback, has_succeeded: bool) {
        let has_frame = self.frames.held_as(page).is_some();
        (self.pages[page].slot, self.pages[page].is_dirty) = (write.location.slot, !has_succeeded);
        if !has_succeeded || has_frame && !self.backing.is_cached(write.location) {
            self.pages.buffers.insert(page, write.bytes);
        } else {
            self.pages.spares.give_back([write.bytes]);
        }
        self.set_state(
            page,
            if has_frame || !has_succeeded { State::Hidden } else { State::Absent },
        );
    }

    /// The page ceases to exist.
    pub(super) fn discard(&mut self, page: Page) {
        self.set_state(page, State::Absent);
        let Entry { space, address, slot, .. } = self.pages[page];
        self.spaces[space].pages.remove(address);
        self.pages.drop_buffer(page);
        self.pins.forget(page);
        slot.into_iter().for_each(|slot| self.backing.free(slot));
        if !forks::leave(self, page) {
            let account = self.frames.account_of(page);
            self.frames.table().discard(account);
            self.trace(trace::Event::Discard(account));
        }
        self.frames.remove_user(page);
    }

    /// Returns whether it is the page's first pin.
    pub(super) fn pin(&mut self, page: Page, holder: Holder) -> bool {
        self.frames.wire(page);
        self.note_lock(page, holder, true);
        self.pins.add(page, holder)
    }

    pub(super) fn note_lock(&mut self, page: Page, holder: Holder, is_locked: bool) {
        if holder == Holder::Kernel && self.config.is_recorded {
            self.events.push(Event::Locked(self.frames.account_of(page), is_locked));
        }
    }

    /// Whether no operation owns a page in `span`.
    pub(super) fn is_idle(&self, space: SpaceId, span: Span) -> bool {
        let (space, is_busy) = (&self.spaces[space], |page| self.pages[page].state.is_busy());
        let may_wait = space.partners.iter().any(|&object| self.spaces[object].busy > 0);
        (space.busy == 0 || span != Span::EVERYTHING && !space.pages.within(span).any(is_busy))
            && !(may_wait && space.shared.within(span).any(is_busy))
    }

    /// Whether no other thread could be held up by waiting for a device.
    pub(super) fn may_block(&self) -> bool {
        self.threads.count() <= 1
    }

    pub(super) fn submit(&mut self, space: SpaceId, work: Work) {
        let place = |&page: &Page| (page, self.pages[page].address);
        let fanout =
            |pages: &[Page]| self.rmap.fanout(&self.spaces, space, pages.iter().map(place));
        let target: Arc<dyn AddressSpace> = match (self.spaces[space].is_object, &work) {
            (true, Work::Map(load)) => Arc::new(fanout(&[load.pages[0].page])),
            (true, Work::Unmap(pages, _)) => Arc::new(fanout(pages)),
            _ => Arc::clone(&self.spaces[space].target),
        };
        self.ops.push_back(Op {
            space,
            is_background: self.config.writes_behind && matches!(work, Work::Write(..)),
            work,
            failure: None,
            target,
            backing: Arc::clone(&self.backing),
            page_size: self.config.page_size,
            job: self.spaces[space].job,
            may_block: self.may_block(),
        });
    }

    pub(super) fn fail(&mut self, space: SpaceId, error: impl Into<JobError>) {
        let (state, error) = (&mut self.spaces[space], error.into());
        if state.failure.is_some() {
            return;
        }
        state.failure = Some(error.clone());
        if state.is_object {
            state.partners.clone().into_iter().for_each(|user| self.fail(user, error.clone()));
        } else {
            self.notices.push(Notice::Failed(space, error));
        }
    }

    pub(super) fn look_again_in(&mut self, patience: Duration) {
        self.look_again_at(self.now + patience);
    }

    pub(super) fn look_again_at(&mut self, time: Instant) {
        self.deadline = Some(self.deadline.map_or(time, |sooner| sooner.min(time)));
    }

    pub(super) fn count(&mut self, space: SpaceId, counter: Counter, amount: u64) {
        if amount > 0 {
            self.events.push(Event::Count(self.spaces[space].job, counter, amount));
        }
    }

    /// Records an event about the page's account.
    pub(super) fn trace_page(&mut self, page: Page, event: impl FnOnce(Page) -> trace::Event) {
        self.trace(event(self.frames.account_of(page)));
    }

    pub(super) fn trace(&mut self, event: trace::Event) {
        if self.config.is_recorded {
            self.events.push(Event::Trace(event));
        }
    }
}
