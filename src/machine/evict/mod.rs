//! Eviction: the frame table orders a page out, the agent unmaps it, and the backing saves it.

mod early;
mod writes;

use std::collections::VecDeque;
use std::io;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::backing::Writeback;
use super::evict::early::EarlyUnmaps;
use super::evict::writes::Writes;
use super::inference::Inference;
use super::op::{Incoming, Load, Twin, Work};
use super::space::{SpaceId, Unmap, Unmapped};
use super::tables::{Tables, forks};
use super::{Completion, Counter, Event, Holder, Notice, State};
use crate::model::frames::Order;
use crate::model::page::Page;
use crate::model::trace;

/// The most pages in one operation.
const BATCH: usize = 256;
/// With more writes than this under way, a fault waits for the write of its own victim.
const WRITES_BEHIND: usize = 16;
/// How long a trip to one job's agent may hold up the other jobs.
const TRIP_PATIENCE: Duration = Duration::from_millis(100);

/// How far a page is to be taken out. Each goal includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Goal {
    /// Unmapped, so that its next touch is seen.
    Hide,
    /// Unmapped ahead of its eviction.
    Early,
    /// The page is unmapped, and saved if it is dirty.
    Save,
    /// It also leaves the policy's hands, for the free pool.
    Pool,
    /// It also loses its frame.
    Evict,
}

struct Departure {
    goal: Goal,
    /// Whether the frame table has counted a write-back for it.
    was_dirty: bool,
    waiters: SmallVec<[Completion; 2]>,
}

#[derive(Default)]
pub(super) struct Reclaim {
    /// The pages on their way out. Each is busy, with its departure or with an operation that comes
    /// first.
    leaving: FxHashMap<Page, Departure>,
    /// The departures begun in the present step, for which nobody waits yet.
    unclaimed: Vec<Page>,
    /// Earlier departures that no load has waited for. Some of them have ended since.
    lingering: Vec<Page>,
    /// The completions that waited for a victim that was refused. They must wait for its
    /// replacement.
    heirs: Vec<Completion>,
    /// Pages to hide. That happens with the next eviction, so that they share its trip to the
    /// agent.
    pub to_hide: Vec<Page>,
    /// The same, but only at the next fault, since a thread has yet to use them.
    pub to_hide_later: Vec<Page>,
    /// The pages whose departure the next load waits for, whenever that began.
    pub awaited: Vec<Page>,
    /// The accounts whose bit has been cleared. It is kept only for its allocation.
    cleared: Vec<Page>,
    inference: Inference,
    pub early: EarlyUnmaps,
    /// The spaces that have pages to unmap. `trips` has those whose agent is at work, and since
    /// when.
    due: VecDeque<SpaceId>,
    trips: Vec<(SpaceId, Instant)>,
    writes: Writes,
}

impl Reclaim {
    /// Starts to carry out the frame table's orders. Call this before using the frame table again.
    pub fn obey(&mut self, tables: &mut Tables) {
        self.obey_after(tables, false);
    }

    fn obey_after(&mut self, tables: &mut Tables, mut has_refused: bool) {
        loop {
            let first = self.unclaimed.len();
            let orders: SmallVec<[Order; 4]> = tables.frames.drain_orders().collect();
            if orders.is_empty() {
                break;
            }
            orders.iter().for_each(|&order| self.take(tables, order));
            if let Order::Evict { page: account, .. } | Order::Pool { page: account, .. } =
                orders[0]
            {
                let job = tables.frames.table().job_of(account);
                tables.events.push(Event::Victim(job, tables.wired_frames(job)));
            }
            if let [Order::Evict { page: account, .. }] = orders[..]
                && tables.config.sampling.sees_only_faults()
            {
                let Tables { frames, pages, pins, .. } = &*tables;
                for next in
                    self.early.companions_of(frames.users_of(account)[0], frames, pages, pins)
                {
                    self.aim(tables, next, Goal::Early, false);
                }
            }
            let follows_refusal = std::mem::take(&mut has_refused);
            for at in first..self.unclaimed.len() {
                let page = self.unclaimed[at];
                match self.obstacle(tables, page, follows_refusal) {
                    Some(holder) => has_refused |= self.refuse(tables, page, holder),
                    None => self.advance(tables, page),
                }
            }
        }
        if !self.heirs.is_empty() {
            self.hide(tables);
            self.claim_lingering(tables, self.heirs.len());
            for heir in std::mem::take(&mut self.heirs) {
                // A later load may be waiting for the heir's own page.
                self.add_waiter(tables, heir, |_| true);
                tables.completions.release(heir);
            }
        }
    }

    /// An order names an account, and is for all the pages that share it.
    fn take(&mut self, tables: &mut Tables, order: Order) {
        let (account, goal, was_dirty) = match order {
            Order::Evict { page, dirty } => (page, Goal::Evict, dirty),
            Order::Pool { page, dirty } => (page, Goal::Pool, dirty),
            Order::Release(page) => (page, Goal::Evict, false),
            Order::WriteBack(page) => (page, Goal::Save, false),
        };
        if tables.config.sampling.infers()
            && matches!(order, Order::Evict { .. } | Order::Pool { .. })
        {
            self.inference.note_departure(account);
        }
        for page in SmallVec::<[Page; 2]>::from_slice(tables.frames.users_of(account)) {
            match goal {
                Goal::Save if tables.pins.is_pinned(page) => tables.frames.set_dirty(page, true),
                _ => self.aim(tables, page, goal, was_dirty),
            }
        }
    }

    fn aim(&mut self, tables: &mut Tables, page: Page, goal: Goal, was_dirty: bool) {
        let entry = tables.pages[page];
        if matches!(entry.state, State::Reading | State::Poisoned) {
            // It is neither mapped nor dirty, so there is nothing to do.
            if goal == Goal::Evict {
                self.note_evicted(tables, page, was_dirty);
            }
            return;
        }
        let new = || Departure { goal, was_dirty, waiters: SmallVec::new() };
        let departure = self.leaving.entry(page).or_insert_with(new);
        departure.goal = departure.goal.max(goal);
        departure.was_dirty |= was_dirty;
        self.unclaimed.push(page);
    }

    fn obstacle(&self, tables: &Tables, page: Page, follows_refusal: bool) -> Option<Holder> {
        let entry = tables.pages[page];
        let is_admitted = entry.state == State::Admitted;
        if !is_admitted && !entry.state.may_be_present() || !self.leaving.contains_key(&page) {
            return None;
        }
        // The page may be the very one that the refused victim was to make room for.
        let arriving = (is_admitted && follows_refusal).then_some(Holder::Kernel);
        tables.obstacle(page).or(arriving)
    }

    /// Calls off the page's departure. If it was a victim, `holder` pins it and the policy chooses
    /// another. Returns whether it was a victim.
    fn refuse(&mut self, tables: &mut Tables, page: Page, holder: Holder) -> bool {
        let Departure { goal, was_dirty, waiters } = self.leaving.remove(&page).expect("it leaves");
        let entry = tables.pages[page];
        self.heirs.extend(waiters);
        match goal {
            Goal::Evict | Goal::Pool => {
                // The other pages of its account go on leaving, or one of them has come back.
                forks::unshare_resident(tables, page);
                if tables.frames.is_ordered_out(page) {
                    tables.frames.refuse(page, was_dirty);
                }
                tables.pin(page, holder);
                tables.count(entry.space, Counter::RefusedEvictions, 1);
            }
            Goal::Save => tables.frames.set_dirty(page, true),
            Goal::Early => self.early.note_touched(page),
            Goal::Hide if holder == Holder::Kernel => {
                forks::unshare_resident(tables, page);
                tables.pin(page, holder);
            }
            Goal::Hide => tables.spaces[entry.space].to_hide.push(entry.address),
        }
        if entry.state == State::Unmapping {
            // Its trip cannot be called off, so it will be hidden.
            let hidden = Departure { goal: Goal::Hide, was_dirty: false, waiters: SmallVec::new() };
            self.leaving.insert(page, hidden);
        }
        goal >= Goal::Pool
    }

    /// A thread has faulted on the page, which `is_back` if it had been ordered out.
    pub fn note_fault(&mut self, tables: &Tables, page: Page, is_back: bool) {
        self.to_hide.append(&mut self.to_hide_later);
        if is_back && tables.config.sampling.infers() {
            let frames = tables.frames.room_of(tables.job_of(page)).frames;
            self.inference.note_return(tables.frames.account_of(page), frames);
        }
    }

    /// Sets out to hide what the sampler wants hidden. Returns whether there was anything.
    pub fn hide(&mut self, tables: &mut Tables) -> bool {
        let sampling = tables.config.sampling;
        self.cleared.extend(tables.frames.drain_cleared_bits());
        for account in self.cleared.drain(..) {
            if sampling.hides() {
                self.to_hide.extend(tables.frames.users_of(account));
            } else if sampling.infers() && self.inference.vouches_for(account) {
                tables.frames.table().presume_use(account);
            }
        }
        let mut pages = std::mem::take(&mut self.to_hide);
        let has_any = !pages.is_empty();
        for page in pages.drain(..) {
            let entry = tables.pages[page];
            if !entry.state.may_be_present()
                || tables.frames.frame_of(page).is_none()
                || tables.pins.is_pinned(page)
            {
                continue;
            }
            if tables.obstacle(page).is_some() {
                tables.spaces[entry.space].to_hide.push(entry.address);
            } else {
                self.aim(tables, page, Goal::Hide, false);
                self.advance(tables, page);
            }
        }
        self.to_hide = pages;
        has_any
    }

    /// Makes `caller` wait for the departures begun in this step.
    pub fn wait_for(&mut self, tables: &mut Tables, caller: Completion) {
        self.obey(tables);
        self.hide(tables);
        self.add_waiter(tables, caller, |_| false);
        self.disown();
    }

    /// Makes a load wait for the departures begun in this step, except for those of its own pages.
    pub fn make_room(&mut self, tables: &mut Tables, room: Completion, pages: &[Incoming]) {
        self.obey(tables);
        self.hide(tables);
        self.claim_lingering(tables, pages.len());
        // These pages will still be mapped before they leave. This load must wait for them, or the
        // cap would be exceeded.
        let is_due = |page: &mut Page| tables.pages[*page].state == State::Admitted;
        self.unclaimed.extend(self.lingering.extract_if(.., is_due));
        self.unclaimed.append(&mut self.awaited);
        self.add_waiter(tables, room, |page| pages.iter().any(|own| own.page == page));
        self.unclaimed.clear();
    }

    /// A load's own victims have left, but a refusal may have given their frames to pages that were
    /// mapped since. Returns what to wait for, if its pages would not fit yet.
    pub fn room_for(&mut self, tables: &mut Tables, load: &Load) -> Option<Completion> {
        let wanted = tables.present - tables.frames.surplus() + load.pages.len() as u64;
        let allowed = || tables.frames.held().max(tables.frames.config().frames as u64);
        if self.leaving.is_empty() || wanted <= allowed() {
            return None;
        }
        let on_its_way = self.leaving.iter_mut().find(|(page, departure)| {
            let entry = tables.pages[**page];
            departure.goal == Goal::Evict
                && entry.state.may_be_present()
                && !tables.spaces[entry.space].is_stalled
        });
        let Some((_, departure)) = on_its_way else {
            // The page's frame has gone to a page that cannot leave, but its thread needs it for a
            // moment. That counts as overdraft.
            if load.demanded.is_some_and(|page| tables.frames.held_as(page).is_none()) {
                tables.frames.note_extra_page();
            }
            return None;
        };
        let room = tables.completions.open();
        departure.waiters.push(tables.completions.hold(room));
        Some(room)
    }

    /// A free frame may belong to a page that has not left yet. If the present step has fewer
    /// victims than `frames`, this adds such pages to it.
    fn claim_lingering(&mut self, tables: &Tables, frames: usize) {
        let is_evicted =
            |page: &Page| self.leaving.get(page).is_some_and(|it| it.goal == Goal::Evict);
        let is_there = |page: &Page| {
            let state = tables.pages[*page].state;
            is_evicted(page) && (state.may_be_present() || state == State::Admitted)
        };
        if !self.lingering.is_empty() {
            let own = self.unclaimed.iter().filter(|page| is_evicted(page)).count();
            let others = std::iter::from_fn(|| self.lingering.pop()).filter(is_there);
            self.unclaimed.extend(others.take(frames.saturating_sub(own)));
        }
    }

    /// Ends the present step: its departures go on, with no load waiting for them.
    pub fn disown(&mut self) {
        self.lingering.append(&mut self.unclaimed);
        if self.leaving.is_empty() {
            self.lingering.clear();
        }
    }

    fn add_waiter(
        &mut self,
        tables: &mut Tables,
        waiter: Completion,
        skips: impl Fn(Page) -> bool,
    ) {
        let is_behind = self.may_write_behind(tables);
        for &page in &self.unclaimed {
            let Some(departure) = self.leaving.get_mut(&page) else { continue };
            let entry = tables.pages[page];
            let is_awaited = match entry.state {
                State::Unmapping => !tables.spaces[entry.space].is_stalled,
                State::Admitted => departure.goal >= Goal::Pool && !skips(page),
                State::Writing => !is_behind,
                _ => true,
            };
            if is_awaited && !departure.waiters.contains(&waiter) {
                departure.waiters.push(tables.completions.hold(waiter));
            }
        }
    }

    fn may_write_behind(&self, tables: &Tables) -> bool {
        tables.config.writes_behind && self.writes.under_way() < WRITES_BEHIND
    }

    /// Takes the next step with a page that may be leaving. Call this whenever one falls idle.
    pub fn advance(&mut self, tables: &mut Tables, page: Page) {
        let (entry, is_behind) = (tables.pages[page], self.may_write_behind(tables));
        if entry.state.is_busy() || self.leaving.is_empty() {
            return;
        }
        let Some(departure) = self.leaving.get_mut(&page) else { return };
        let saves = match departure.goal {
            Goal::Hide => false,
            // Writing a page early pays only if the backing can join it with other writes.
            Goal::Early => tables.backing.clusters_writes(),
            _ => true,
        };
        if tables.has_failed(entry.space) {
            // The space has failed, so the page need not be saved.
            tables.pages[page].is_dirty = false;
            tables.set_state(page, State::Hidden);
        } else if entry.state == State::Mapped {
            tables.set_state(page, State::Unmapping);
            let queue = &mut tables.spaces[entry.space].to_unmap;
            self.due.extend(queue.is_empty().then_some(entry.space));
            return queue.push_back(page);
        } else if entry.is_dirty && saves {
            if is_behind {
                departure.waiters.drain(..).for_each(|waiter| tables.completions.release(waiter));
            }
            tables.set_state(page, State::Writing);
            return self.writes.push(page);
        }
        self.finish(tables, page);
    }

    fn finish(&mut self, tables: &mut Tables, page: Page) {
        let Some(departure) = self.leaving.remove(&page) else { return };
        departure.waiters.into_iter().for_each(|waiter| tables.completions.release(waiter));
        if departure.goal == Goal::Early {
            self.early.note_unmapped(page);
        } else if departure.goal == Goal::Evict {
            self.note_evicted(tables, page, departure.was_dirty);
            if !tables.pages[page].is_dirty {
                tables.set_state(page, State::Absent);
                tables.pages.drop_buffer(page);
            }
        }
    }

    fn note_evicted(&mut self, tables: &mut Tables, page: Page, was_dirty: bool) {
        let entry = tables.pages[page];
        let (address, is_unsaved) = (entry.address, entry.is_dirty);
        tables.events.push(Event::PagedOut { page, address, was_dirty, is_unsaved });
        self.early.forget(page);
    }

    pub fn discard(&mut self, tables: &mut Tables, page: Page) {
        if !self.leaving.is_empty() {
            let waiters = self.leaving.remove(&page).into_iter().flat_map(|it| it.waiters);
            waiters.for_each(|waiter| tables.completions.release(waiter));
        }
        self.early.forget(page);
        self.inference.forget(tables.frames.account_of(page));
        tables.discard(page);
    }

    /// Releases `holder`'s pins on these pages. If the policy chose one as a victim meanwhile, it
    /// gets that page back as a new load.
    pub fn unpin(&mut self, tables: &mut Tables, holder: Holder, pages: Vec<Page>) {
        for page in pages {
            tables.note_lock(page, holder, false);
            if tables.pins.remove(page, holder) {
                tables.frames.unwire(page);
                tables.trace_page(page, trace::Event::Unwire);
                self.to_hide.extend(would_be_hidden(tables, page).then_some(page));
                self.obey(tables);
            }
        }
    }

    pub fn release(&mut self, tables: &mut Tables, holder: Holder) {
        let pages = tables.pins.pages_of(holder).collect();
        self.unpin(tables, holder, pages);
    }

    /// A freeze or a stall of the space has ended.
    pub fn resume(&mut self, tables: &mut Tables, id: SpaceId, holder: Holder) {
        for id in [id].into_iter().chain(tables.spaces[id].partners.clone()) {
            let space = &mut tables.spaces[id];
            self.to_hide.extend(space.to_hide.drain(..).filter_map(|at| space.pages.get(at)));
        }
        self.release(tables, holder);
    }

    /// Turns the pages that wait for a write or a trip into operations.
    pub fn submit(&mut self, tables: &mut Tables) {
        self.writes.submit(tables);
        while let Some(id) = self.due.pop_front() {
            let is_on_trip = self.trips.iter().any(|trip| trip.0 == id);
            if !is_on_trip && tables.spaces.get(id).is_some_and(|it| !it.to_unmap.is_empty()) {
                self.submit_trip(tables, id);
            }
        }
    }

    fn submit_trip(&mut self, tables: &mut Tables, id: SpaceId) {
        let queue = &mut tables.spaces[id].to_unmap;
        let mut pages = Vec::from_iter(queue.drain(..queue.len().min(BATCH)));
        pages.sort_unstable_by_key(|&page| tables.pages[page].address);
        let unmap = |page: &Page| {
            let entry = tables.pages[*page];
            let is_wanted = entry.is_dirty
                || self.leaving[page].goal < Goal::Evict
                    && !tables.backing.is_cached(entry.location());
            Unmap::new(entry.address, entry.is_dirty, is_wanted.then(|| tables.pages.spares.take()))
        };
        let unmaps = pages.iter().map(unmap).collect();
        self.trips.push((id, tables.now));
        if tables.spaces.have_several_jobs() {
            tables.look_again_in(TRIP_PATIENCE);
        }
        tables.submit(id, Work::Unmap(pages, unmaps));
    }

    pub fn unmapped(
        &mut self,
        tables: &mut Tables,
        id: SpaceId,
        pages: Vec<Page>,
        unmaps: Vec<Unmap>,
    ) {
        self.trips.retain(|trip| trip.0 != id);
        self.due.push_back(id);
        let mut has_refused = false;
        for (page, unmap) in pages.into_iter().zip(unmaps) {
            if unmap.outcome == Some(Unmapped::Refused) {
                tables.pages.spares.give_back(unmap.bytes);
                tables.set_state(page, State::Mapped);
                has_refused |= self.refuse(tables, page, Holder::Kernel);
            } else {
                tables.pages.buffers.extend(unmap.bytes.map(|bytes| (page, bytes)));
                tables.set_state(page, State::Hidden);
                self.advance(tables, page);
            }
        }
        if tables.has_failed(id) {
            for page in std::mem::take(&mut tables.spaces[id].to_unmap) {
                tables.set_state(page, State::Hidden);
                self.advance(tables, page);
            }
        }
        self.obey_after(tables, has_refused);
        if std::mem::take(&mut tables.spaces[id].is_stalled) {
            self.resume(tables, id, Holder::Stall(id));
        }
    }

    /// Takes back the victims of the spaces whose trips have lasted too long, so that other jobs'
    /// faults find others.
    pub fn check_trips(&mut self, tables: &mut Tables) {
        for (id, since) in self.trips.clone() {
            if since + TRIP_PATIENCE > tables.now {
                tables.look_again_at(since + TRIP_PATIENCE);
            } else if tables.spaces.have_several_jobs() && !tables.spaces[id].is_stalled {
                tables.spaces[id].is_stalled = true;
                let is_held_up = |page: &&Page| {
                    tables.pages[**page].space == id
                        && self.obstacle(tables, **page, false).is_some()
                };
                for page in Vec::from_iter(self.leaving.keys().filter(is_held_up).copied()) {
                    self.refuse(tables, page, Holder::Stall(id));
                }
                self.obey_after(tables, true);
            }
        }
    }

    pub fn compared(
        &mut self,
        tables: &mut Tables,
        pages: Vec<Page>,
        writes: Vec<Writeback>,
        twins: Vec<Twin>,
    ) {
        for page in self.writes.compared(tables, pages, writes, twins) {
            self.finish(tables, page);
        }
    }

    pub fn written(
        &mut self,
        tables: &mut Tables,
        pages: Vec<Page>,
        writes: Vec<Writeback>,
        error: Option<io::Error>,
    ) {
        self.writes.end(tables, &pages, &writes, error.is_none());
        let space = tables.pages[pages[0]].space;
        for (page, write) in pages.into_iter().zip(writes) {
            tables.note_written(page, write, error.is_none());
            self.finish(tables, page);
        }
        tables.notices.extend(error.map(|error| Notice::Unsaved(space, error)));
    }
}

/// Whether the sampler would have hidden the page, had it not been pinned.
fn would_be_hidden(tables: &Tables, page: Page) -> bool {
    let (sampling, space) = (tables.config.sampling, tables.pages[page].space);
    let is_outside_windows = || tables.threads.of(space).all(|(_, it)| !it.window.contains(page));
    tables.is_watched(page) || sampling.window.is_some() && is_outside_windows()
}
