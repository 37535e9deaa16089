//! A pool's page machine: one job, and one space in which its regions lie.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::backing::Devices;
use super::counts::{Counts, RegionStats};
use super::progress;
use crate::linux::space::{LocalProcess, LocalSpace};
use crate::linux::store::Device;
use crate::linux::sys::mapping::BUFFER_ADVICE;
use crate::machine::address::{Address, Span};
use crate::machine::sampling::Sampling;
use crate::machine::space::{JobError, SpaceId, ThreadId};
use crate::machine::{
    self, Change, Counter, Event, Haste, Holder, Machine, MappingKind, Notice, Op, Shortcuts, State,
};
use crate::model::frames;

const TICK: Duration = Duration::from_millis(20);
/// A library does not learn that a thread has ended, so it forgets one after this many faults by
/// other threads.
const FORGOTTEN_AFTER: u64 = 4096;

pub(super) struct Settings {
    pub frames: frames::Config,
    pub sampling: Sampling,
    pub page_size: usize,
    pub is_in_thread: bool,
}

struct Mapped {
    span: Span,
    length: u64,
    stats: RegionStats,
}

pub(super) struct Engine {
    pub machine: Machine,
    pub space: SpaceId,
    devices: Arc<Devices>,
    /// The regions, by their start.
    regions: BTreeMap<Address, Mapped>,
    /// The pages of each live guard, by its number, and how many pages they pin in all.
    guards: BTreeMap<u64, Span>,
    pinned: usize,
    issued_guards: u64,
    forced_grants: u64,
    /// The positions of the threads that serve their own faults, and so know their registers.
    pub positions: FxHashMap<ThreadId, u64>,
    /// `None` unless the policy wants ticks.
    next_tick: Option<Instant>,
    /// How many faults had been served when idle threads were last forgotten.
    swept_at: u64,
}

impl Engine {
    pub fn new(settings: Settings, process: Arc<LocalProcess>) -> io::Result<Self> {
        let Settings { frames, sampling, page_size, .. } = settings;
        let (now, devices) = (Instant::now(), Arc::new(Devices::default()));
        let next_tick = frames.policy.build(&frames.setup).wants_ticks().then_some(now + TICK);
        let config = machine::Config {
            page_size,
            sampling,
            shortcuts: Shortcuts::choose(Haste::None, &frames.prefetch, sampling),
            fetches_within_mappings: true,
            zero_page: false,
            writes_behind: false,
            is_recorded: false,
            sees_every_write: false,
            buffer_advice: BUFFER_ADVICE,
        };
        let mut machine = Machine::new(config, frames, devices.clone(), None, now);
        let job = machine.configure(|frames| frames.add_job());
        let space = machine.add_space(job, Arc::new(LocalSpace { process, page_size }));
        Ok(Self {
            machine,
            space: space.map_err(io::Error::other)?,
            devices,
            regions: BTreeMap::new(),
            guards: BTreeMap::new(),
            pinned: 0,
            issued_guards: 0,
            forced_grants: 0,
            positions: FxHashMap::default(),
            next_tick,
            swept_at: 0,
        })
    }

    /// `device` has the first `length` bytes of `span`, which is registered.
    pub fn add_region(&mut self, span: Span, length: u64, device: Arc<dyn Device>) {
        self.devices.add(span.start, length, device);
        self.regions.insert(span.start, Mapped { span, length, stats: RegionStats::default() });
        let mapped = Change::Mapped { span, kind: MappingKind::Anonymous, populated: false };
        assert!(self.machine.change(self.space, mapped).is_ready(), "it has no pages yet");
    }

    pub fn remove_region(&mut self, span: Span) -> Poll<()> {
        ready!(self.machine.change(self.space, Change::Unmapped(span)));
        self.devices.remove(span.start);
        self.regions.remove(&span.start);
        // A guard that was leaked with `mem::forget` still has its pins.
        let forgotten = self.guards.iter().filter(|(_, pages)| pages.overlaps(span));
        Vec::from_iter(forgotten.map(|(&guard, _)| guard))
            .into_iter()
            .for_each(|it| self.unpin(it));
        Poll::Ready(())
    }

    /// The whole pages that hold `length` bytes at `start`, if those lie in one of the regions.
    pub fn pages_around(&self, start: Address, length: u64) -> Option<Span> {
        let (size, end) = (self.page_size(), start + length);
        let region = self.regions.range(..=start).next_back()?.1;
        let is_inside = region.span.contains(start) && end <= region.span.end;
        is_inside.then(|| Span { start: start.round_down(size), end: end.round_up(size) })
    }

    /// The pages that lie wholly within these bytes of a region, whose own last page may be short.
    pub fn pages_within(&self, start: Address, length: u64) -> Option<Span> {
        let (size, end) = (self.page_size(), start + length);
        self.pages_around(start, length)?;
        let region = self.regions.range(..=start).next_back()?.1;
        let is_to_the_end = end >= region.span.start + region.length;
        let end = if is_to_the_end { region.span.end } else { end.round_down(size) };
        Some(Span { start: start.round_up(size), end })
    }

    /// As much of the start of `span` as fits into the frames that are not pinned.
    pub fn part_that_fits(&self, span: Span) -> Span {
        let room = self.cap().saturating_sub(self.pinned) as u64;
        Span { end: span.end.min(span.start + room.saturating_mul(self.page_size())), ..span }
    }

    /// Returns the number of a new guard, which is to pin all of `span`.
    pub fn add_guard(&mut self, span: Span) -> io::Result<u64> {
        let (wanted, cap, pinned) =
            ((span.len() / self.page_size()) as usize, self.cap(), self.pinned);
        if pinned + wanted > cap {
            let message = format!(
                "cannot pin {wanted} pages, since the cap is {cap} and {pinned} are pinned already; pin less at a time, or raise the cap"
            );
            return Err(io::Error::new(io::ErrorKind::QuotaExceeded, message));
        }
        (self.pinned, self.issued_guards) = (pinned + wanted, self.issued_guards + 1);
        self.guards.insert(self.issued_guards, span);
        Ok(self.issued_guards)
    }

    pub fn unpin(&mut self, guard: u64) {
        let span = self.guards.remove(&guard).unwrap_or_default();
        self.pinned -= (span.len() / self.page_size()) as usize;
        self.machine.unpin(Holder::User(guard), |_| false);
    }

    /// The dirty pages of the region at `start`, in order: all of them, or only the evicted ones.
    pub fn dirty_pages(&self, start: Address, with_resident: bool) -> Vec<Address> {
        self.regions[&start].stats.dirty_pages(self.machine.tables(), with_resident)
    }

    pub fn pool_counts(&mut self) -> Counts {
        let tables = self.machine.tables();
        let unsaved = self.regions.values_mut().map(|it| it.stats.counts(tables).unsaved).sum();
        Counts { unsaved, forced_grants: self.forced_grants, ..Counts::of(tables.frames()) }
    }

    /// The counts of the region at `start`.
    pub fn region_counts(&mut self, start: Address) -> Counts {
        let stats = &mut self.regions.get_mut(&start).expect("the region is known").stats;
        Counts { forced_grants: self.forced_grants, ..stats.counts(self.machine.tables()) }
    }

    /// Whether the page could not be read.
    pub fn is_lost(&self, address: Address) -> bool {
        let tables = self.machine.tables();
        let page = tables.find_page(self.space, address.round_down(self.page_size()));
        page.is_some_and(|page| tables.entry(page).state == State::Poisoned)
    }

    pub fn next_op(&mut self) -> Option<Op> {
        loop {
            let op = self.machine.next_op();
            // There can be new work only if a notice was answered.
            if !self.observe() || op.is_some() {
                return op;
            }
        }
    }

    pub fn commit(&mut self, op: Op) {
        self.machine.commit(op);
        self.observe();
    }

    /// Returns whether there was a notice.
    fn observe(&mut self) -> bool {
        self.machine.drain_events(|tables, event| match event {
            Event::Count(_, Counter::ForcedGrants, grants) => self.forced_grants += grants,
            Event::PagedIn { address, .. } | Event::PagedOut { address, .. } => {
                let region = self.regions.range_mut(..=address).next_back();
                region.expect("the page lies in a region").1.stats.observe(tables, &event);
            }
            _ => {}
        });
        let mut has_heard = false;
        while let Some(notice) = self.machine.next_notice() {
            match notice {
                Notice::Locate(fault) => {
                    let known = self.positions.get(&fault.thread).copied();
                    let position =
                        known.unwrap_or_else(|| progress::position(self.machine.tables(), &fault));
                    self.machine.located(fault.space, fault.thread, position);
                }
                Notice::Spinning(space, address) if !LocalProcess::is_present(address) => {
                    let cause = format!(
                        "its page at {address:?} was dropped by something other than the pager"
                    );
                    self.machine.fail(space, JobError::Failed(cause));
                }
                // A flush tells of unsaved pages, and the server looks for a failure itself.
                Notice::Spinning(..) | Notice::Unsaved(..) | Notice::Failed(..) => {}
            }
            has_heard = true;
        }
        has_heard
    }

    /// Ticks come only with faults and requests, so that an idle pool costs nothing.
    pub fn pass_time(&mut self, now: Instant) {
        self.machine.set_time(now);
        if self.next_tick.is_some_and(|tick| tick <= now) {
            self.machine.tick();
            self.next_tick = Some(Instant::now() + TICK);
        }
        let (_, served) = self.machine.tables().threads_and_faults();
        if served - self.swept_at >= FORGOTTEN_AFTER {
            for thread in
                self.machine.idle_threads(self.space, std::mem::replace(&mut self.swept_at, served))
            {
                self.machine.remove_thread(self.space, thread);
                self.positions.remove(&thread);
            }
        }
    }

    fn page_size(&self) -> u64 {
        self.machine.tables().config().page_size as u64
    }

    fn cap(&self) -> usize {
        self.machine.tables().frames().config().frames
    }
}
