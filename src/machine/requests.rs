//! What a tracer or a library user asks of the machine.
//!
//! A request that is `Pending` has done nothing, since a page that it needs is busy: ask again
//! after a commit. One that is ready may have set work in motion, which [`Machine::sync`] waits for.

use std::io;
use std::sync::Arc;
use std::task::Poll;

use super::address::{Address, Span};
use super::backing::{Location, Writeback};
use super::fault::{advice, ahead};
use super::layout::{Inheritance, Layout};
use super::op::{Ahead, Client, Source, Wanted, Work};
use super::sampling::Sampling;
use super::space::{AddressSpace, JobError, SpaceId, ThreadId};
use super::tables::spaces::Freeze;
use super::{Change, Holder, Machine, MappingKind, Shortcuts, Sighting, State, View, Vma};
use crate::model::page::{Access, Job, Page};

/// Where a page's bytes are.
pub(crate) enum Contents<'a> {
    Kept(&'a [u8]),
    /// Its slot is shared with the caller, who frees it.
    Stored(Location),
    /// In the space, unless it has never been touched.
    Present,
    NotPaged,
}

/// Spaces and their layout.
impl Machine {
    pub fn add_space(
        &mut self,
        job: Job,
        target: Arc<dyn AddressSpace>,
    ) -> Result<SpaceId, JobError> {
        self.tables.spaces.add(job, target, self.tables.config.page_size)
    }

    /// Adds a piece of shared memory. Once no process maps it, remove it with
    /// [`Self::remove_space`].
    pub fn add_object(
        &mut self,
        job: Job,
        file: Arc<dyn AddressSpace>,
    ) -> Result<SpaceId, JobError> {
        let id = self.add_space(job, file)?;
        (self.tables.spaces[id].is_object, self.tables.spaces.has_objects) = (true, true);
        Ok(id)
    }

    /// The driver registers the range, and has the kernel drop what it has mapped there.
    pub fn map_object(&mut self, space: SpaceId, span: Span, view: View) -> Poll<()> {
        std::task::ready!(self.change(space, Change::Unmapped(span)));
        let vma = Vma { view: Some(view), ..Vma::new(span, MappingKind::Shared) };
        self.tables.spaces.insert_vma(space, vma);
        if let Some(error) = self.tables.failure(view.object).cloned() {
            self.fail(space, error);
        }
        Poll::Ready(())
    }

    /// The kernel has extended the range above `address` down to there.
    pub fn grow_stack(&mut self, space: SpaceId, address: Address) {
        let start = address.round_down(self.tables.page_size());
        self.tables.spaces[space].vmas.grow_down(start);
    }

    /// No thread uses the space any more, so it is served no more, even while this is pending.
    pub fn remove_space(&mut self, space: SpaceId) -> Poll<()> {
        self.stop_serving(space, JobError::Failed("the address space has ended".into()));
        std::task::ready!(self.when_idle(space, Span::EVERYTHING));
        self.layout(space).unmap(Span::EVERYTHING);
        if self.tables.spaces.has_objects {
            self.reclaim.to_hide.extend(self.tables.threads.close_windows_of(space));
            for holder in self.tables.pins.holders_in(space) {
                self.reclaim.release(&mut self.tables, holder);
            }
        }
        self.tables.threads.remove_space(self.tables.spaces[space].job, space);
        self.tables.spaces.remove(space);
        if let Some(prefetching) = &mut self.prefetching {
            self.tables.frames.pass_verdicts(prefetching);
            prefetching.forget(ahead::process_of(space));
        }
        self.faults.forget(|fault| fault.space == space);
        self.freezes.retain(|&(frozen, _)| frozen != space);
        self.faults.retry_deferred();
        Poll::Ready(())
    }

    /// As [`fail`](Self::fail), but without a notice, for a caller who already knows.
    pub fn stop_serving(&mut self, space: SpaceId, error: JobError) {
        self.tables.spaces[space].failure.get_or_insert(error);
    }

    /// Serves the space no more.
    pub fn fail(&mut self, space: SpaceId, error: impl Into<JobError>) {
        self.tables.fail(space, error);
    }

    pub fn fail_all(&mut self, error: &JobError) {
        self.tables.spaces.ids().into_iter().for_each(|space| self.fail(space, error.clone()));
    }

    pub fn remove_thread(&mut self, space: SpaceId, id: ThreadId) {
        let tables = &mut self.tables;
        self.faults.forget(|fault| (fault.space, fault.thread) == (space, id));
        if let Some(mut thread) = tables.threads.remove(tables.spaces[space].job, space, id) {
            self.reclaim.to_hide.extend(thread.window.close());
        }
        for holder in [Holder::Call, Holder::Rseq, Holder::Grant] {
            self.reclaim.release(tables, holder(space, id));
        }
    }

    /// `thread` is about to change `span`, and may do so [when that is idle](Self::when_idle).
    pub fn freeze(&mut self, space: SpaceId, span: Span, thread: ThreadId) {
        // Faults that the call itself raises pass the freeze, so an older fault of this thread must
        // not be mistaken for one. The thread can have left that fault through a signal, or a wake
        // that was meant for another thread.
        self.faults.forget(|fault| (fault.space, fault.thread) == (space, thread));
        let state = &mut self.tables.spaces[space];
        state.freeze = Some(Freeze { span, thread });
        if state.pages.within(span).chain(state.shared.within(span)).next().is_some() {
            self.freezes.push((space, self.tables.now));
        }
    }

    pub fn when_idle(&self, space: SpaceId, span: Span) -> Poll<()> {
        if self.tables.is_idle(space, span) { Poll::Ready(()) } else { Poll::Pending }
    }

    /// The driver registers a range that is newly mapped, before it runs another operation.
    pub fn change(&mut self, space: SpaceId, change: Change) -> Poll<()> {
        for (space, span) in self.layout(space).reach(change) {
            std::task::ready!(self.when_idle(space, span));
        }
        self.layout(space).apply(change);
        Poll::Ready(())
    }

    /// The kernel has filled these pages of a range that has just been mapped.
    pub fn adopt(&mut self, space: SpaceId, present: impl IntoIterator<Item = Address>) {
        present.into_iter().for_each(|address| self.layout(space).adopt(address));
    }

    pub fn thaw(&mut self, space: SpaceId) {
        if self.tables.spaces[space].freeze.take().is_some() {
            self.freezes.retain(|&(frozen, _)| frozen != space);
            self.reclaim.obey(&mut self.tables);
            self.reclaim.resume(&mut self.tables, space, Holder::Freeze(space));
            self.faults.retry_deferred();
        }
    }

    /// Gives the new `child` the pages of `parent`, which must be frozen and idle, and thaws the
    /// parent.
    pub fn fork(&mut self, parent: SpaceId, child: SpaceId) -> Inheritance {
        let inheritance = self.layout(child).inherit(parent);
        self.thaw(parent);
        self.reclaim.obey(&mut self.tables);
        inheritance
    }

    fn layout(&mut self, space: SpaceId) -> Layout<'_> {
        Layout { tables: &mut self.tables, reclaim: &mut self.reclaim, space }
    }
}

/// Pins, and the sampler.
impl Machine {
    /// Makes the page present, and for a write also writable, until `holder` lets go.
    pub fn pin(
        &mut self,
        space: SpaceId,
        address: Address,
        access: Access,
        holder: Holder,
    ) -> Poll<()> {
        let (home, at) = self.tables.spaces.home(space, address);
        let page = self.tables.page_at(home, at);
        let entry = self.tables.pages[page];
        match entry.state {
            state if state.is_busy() => return Poll::Pending,
            State::Poisoned => {
                let caller = self.caller();
                self.tables.completions.fail(caller, io::Error::other("an earlier load failed"));
            }
            // It counts as written, since another thread may have done so before it was protected.
            State::Zero => {
                let client = self.client();
                self.tables.note_mapped(page);
                self.wire(page, Access::Write, holder);
                self.unprotect(space, vec![page], client);
            }
            State::Mapped if home != space => {
                let client = self.client();
                self.wire(page, access, holder);
                self.map_shared(page, (space, address), access, client);
            }
            State::Mapped => {
                let may_be_protected = !entry.is_dirty
                    || self.tables.config.sees_every_write
                    || self.tables.pages.was_forked[page.index()]
                    || self.tables.pins.holders(page).any(|holder| holder == Holder::Kernel);
                self.wire(page, access, holder);
                if access == Access::Write && may_be_protected {
                    let client = self.client();
                    self.unprotect(space, vec![page], client);
                }
            }
            _ => {
                self.tables.claim(space, address);
                let (wanted, client) =
                    ((Some(Wanted::new(at, access)), Ahead::default()), self.client());
                let at_hand =
                    self.loader.begin(&mut self.tables, home, wanted, client, Some(holder));
                at_hand.into_iter().for_each(|load| self.admit(load));
            }
        }
        Poll::Ready(())
    }

    /// `holder` lets go of its pages, but for those that `keeps` picks by their address.
    pub fn unpin(&mut self, holder: Holder, keeps: impl Fn(Address) -> bool) {
        let pages = self.tables.pins.pages_of(holder);
        let is_kept = |page| match self.tables.rmap.places(page) {
            [] => keeps(self.tables.pages[page].address),
            places => places.iter().any(|&(_, address)| keeps(address)),
        };
        let pages = pages.filter(|&page| !is_kept(page)).collect();
        self.reclaim.unpin(&mut self.tables, holder, pages);
    }

    /// The thread's pins for its call end at its next fault. Returns how many there are.
    pub fn pin_until_fault(&mut self, space: SpaceId, thread: ThreadId) -> usize {
        let count = self.tables.pins.pages_of(Holder::Call(space, thread)).count();
        self.tables.threads.get(space, thread).is_in_call = count > 0;
        count
    }

    /// Whether a touch of the page would be a soft fault.
    pub fn is_hidden(&self, page: Page) -> bool {
        self.tables.pages[page].state == State::Hidden
            && self.tables.frames.frame_of(page).is_some()
            && !self.reclaim.early.is_unmapped(page)
    }

    /// A resident page was used. Returns whether the policy was told of it.
    ///
    /// A timer sampler reports each use as a read, since only write-protection tells which pages
    /// are dirty.
    pub fn note_use(&mut self, page: Page, access: Access, sighting: Sighting) -> bool {
        let was_seen = self.tell_policy(page, access, sighting).is_some();
        if was_seen {
            self.reclaim.obey(&mut self.tables);
        }
        was_seen
    }

    /// Has the pages of these accounts unmapped, so that their next touch is seen. Pinned ones stay.
    /// The next load waits for that, or a program could run on for long while its agent gets no core.
    pub fn hide(&mut self, accounts: impl Iterator<Item = Page>) {
        for &page in accounts.flat_map(|it| self.tables.frames.users_of(it)) {
            self.reclaim.to_hide.push(page);
            self.reclaim.awaited.push(page);
        }
    }

    pub fn set_sampling(&mut self, sampling: Sampling, shortcuts: Shortcuts) {
        self.tables.config.shortcuts = shortcuts;
        if std::mem::replace(&mut self.tables.config.sampling, sampling).window != sampling.window {
            // The windows start empty, so every page lies outside them.
            self.tables.threads.close_windows();
            for space in self.tables.spaces.iter_mut().filter(|_| sampling.window.is_some()) {
                self.reclaim.to_hide.extend(space.pages.within(Span::EVERYTHING));
            }
        }
    }

    /// Tells where the page is, without touching it. For a shared page, ask its object.
    pub fn contents(&self, space: SpaceId, address: Address) -> Poll<Contents<'_>> {
        let (tables, space) = (&self.tables, &self.tables.spaces[space]);
        let Some(page) = space.pages.get(address) else {
            let is_paged = space.is_object || space.vmas.find(address).is_some();
            return Poll::Ready(if is_paged { Contents::Present } else { Contents::NotPaged });
        };
        Poll::Ready(match (tables.pages[page], tables.pages.buffers.get(&page)) {
            (entry, _) if entry.state.is_busy() => return Poll::Pending,
            (entry, _) if matches!(entry.state, State::Mapped | State::Zero) => Contents::Present,
            (_, Some(bytes)) => Contents::Kept(bytes),
            (entry, None) => {
                entry.slot.into_iter().for_each(|slot| tables.backing.share(slot));
                Contents::Stored(entry.location())
            }
        })
    }
}

/// Advice, from a program that knows its own future.
impl Machine {
    /// Loads the pages at the start of `span` that one read takes. Returns where to go on.
    pub fn prefetch(&mut self, space: SpaceId, span: Span) -> Address {
        let (run, size) = (advice::absent_run(&self.tables, space, span), self.tables.page_size());
        if !run.is_empty() {
            let wanted = (None, advice::whole(run, size, Access::Read));
            let client = self.client();
            self.loader.begin(&mut self.tables, space, wanted, client, None);
        }
        run.end.max(span.start + size)
    }

    /// Evicts the first few pages of `span` that have frames and no pins. Returns where to go on.
    pub fn page_out(&mut self, space: SpaceId, span: Span) -> Address {
        let (size, tables) = (self.tables.page_size(), &mut self.tables);
        let resident = tables.spaces[space].pages.within(span);
        let resident = resident.filter(|&page| tables.frames.held_as(page).is_some());
        let batch = Vec::from_iter(resident.take((advice::advised_length(tables) / size) as usize));
        batch.iter().for_each(|&page| tables.frames.expel(page));
        self.reclaim.obey(tables);
        batch.last().map_or(span.end, |&last| tables.pages[last].address + size)
    }

    pub fn set_sequential(&mut self, space: SpaceId, span: Span, is_sequential: bool) {
        self.layout(space).mark(span, |vma| vma.is_sequential = is_sequential);
        self.tables.spaces[space].vmas.merge(span);
    }

    /// Writes back the dirty pages among the ascending `addresses`, and leaves them resident. Busy
    /// pages stay in the list for another call. Returns `Pending` if only those are left.
    pub fn clean(&mut self, space: SpaceId, addresses: &mut Vec<Address>) -> Poll<()> {
        let (tables, mut dirty) = (&self.tables, Vec::new());
        addresses.retain(|&address| {
            let Some(page) = tables.spaces[space].pages.get(address) else { return false };
            dirty.push(match tables.pages[page].state {
                _ if !tables.pages[page].is_dirty => return false,
                State::Mapped if tables.pins.is_pinned(page) => (page, address, Source::Pinned),
                State::Mapped => (page, address, Source::Mapped),
                State::Hidden => (page, address, Source::Hidden),
                _ => return true,
            });
            false
        });
        let size = tables.page_size();
        for run in dirty.chunk_by(|a, b| (a.1 + size, a.2) == (b.1, b.2)) {
            let (caller, source) = (self.caller(), run[0].2);
            let (tables, pages) = (&mut self.tables, Vec::from_iter(run.iter().map(|it| it.0)));
            let write = |&page: &Page| {
                if source == Source::Hidden {
                    tables.set_state(page, State::Writing);
                    return tables.begin_write(page);
                }
                tables.set_state(page, State::Cleaning);
                Writeback {
                    location: tables.pages[page].location(),
                    bytes: tables.pages.spares.take(),
                }
            };
            let writes = pages.iter().map(write).collect();
            tables.completions.hold(caller);
            tables.submit(space, Work::Clean { pages, writes, source, caller });
        }
        if dirty.is_empty() && !addresses.is_empty() { Poll::Pending } else { Poll::Ready(()) }
    }

    fn client(&mut self) -> Client {
        let caller = self.caller();
        Client::Caller(self.tables.completions.hold(caller))
    }
}
