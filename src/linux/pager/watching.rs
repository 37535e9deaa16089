//! Leaves to the kernel the pages that a sample does not watch. In a run that only samples, they
//! are mapped as zeros, and the page machine never hears of them.

use std::collections::VecDeque;

use nix::errno::Errno;

use crate::linux::space::program::ProgramSpace;
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::space::{AddressSpace, SpaceError, SpaceId, ThreadId};
use crate::machine::{Event, Fault, Holder, Machine, Tables};
use crate::model::page::{Access, Page};
use crate::model::sample::Watch;
use crate::model::trace;

/// One fault maps all the unwatched pages that share a page table with it.
const NEIGHBOURHOOD: u64 = 2 << 20;

/// The most pages that are filled at once for a program that writes to new pages in order.
const LONGEST_RUN: u64 = 128 << 10;
const MOST_STREAMS: usize = 16;
static ZEROS: [u8; LONGEST_RUN as usize] = [0; LONGEST_RUN as usize];

/// The runs that were filled last. A write just behind one continues it.
///
/// A write over the kernel's page of zeros costs more than a first touch does in a program that runs
/// alone, and a copy of zeros costs less. But a copy takes memory, so runs start small.
#[derive(Default)]
pub(super) struct Streams(VecDeque<(SpaceId, Span)>);

impl Streams {
    /// The pages to fill for a write to `page`, which lies in the paged range `part`.
    fn next_run(&mut self, space: SpaceId, page: Span, part: Span) -> Option<Span> {
        // The page between may be a watched one.
        let is_continued = |&(id, run): &(SpaceId, Span)| {
            id == space && (run.end..=run.end + *PAGE).contains(&page.start)
        };
        let length = match self.0.iter().position(is_continued).and_then(|at| self.0.remove(at)) {
            Some((_, run)) => LONGEST_RUN.min(2 * run.len()),
            None if page.start <= part.start + *PAGE => *PAGE,
            None => return None,
        };
        // A run that was cut short keeps its length for the next.
        let end = part.end.min(page.start + length);
        self.0.truncate(MOST_STREAMS - 1);
        self.0.push_front((space, Span { start: Address(end.0.saturating_sub(length)), end }));
        Some(Span { end, ..page })
    }
}

/// The pages of one space that are left to the kernel.
pub(super) struct Unwatched<'a> {
    watch: &'a Watch,
    tables: &'a Tables,
    space: SpaceId,
    target: &'a ProgramSpace,
}

impl<'a> Unwatched<'a> {
    pub fn of(
        watch: Option<&'a Watch>,
        tables: &'a Tables,
        space: SpaceId,
        target: &'a ProgramSpace,
    ) -> Option<Self> {
        Some(Self { watch: watch.filter(|watch| watch.is_alone())?, tables, space, target })
    }

    /// Maps zeros at a missing page and around it. Returns false if the machine must serve the
    /// fault.
    ///
    /// That includes a fault in a frozen range, where the thread has to wait for the thaw.
    pub fn serve(&self, fault: &Fault, streams: &mut Streams) -> Result<bool, SpaceError> {
        let Fault { address, thread, access, .. } = *fault;
        let page = Span::covering(address, 1);
        let view = self.tables.view_at(self.space, address);
        if self.watch.watches(view.map_or(page.start, |view| view.home(page.start)).0 / *PAGE)
            || self.tables.find_page(self.space, page.start).is_some()
            || self.tables.freezer_of(self.space, page).is_some_and(|freezer| freezer != thread)
        {
            return Ok(false);
        }
        let around = Span::covering(address.round_down(NEIGHBOURHOOD), NEIGHBOURHOOD);
        let around =
            if self.tables.freezer_of(self.space, around).is_some() { page } else { around };
        let parts = self.tables.paged_parts(self.space, around);
        let Some(around) = parts.into_iter().find(|part| part.contains(address)) else {
            return Ok(false);
        };
        if (access, view.is_none()) == (Access::Write, true)
            && let Some(run) = streams.next_run(self.space, page, around)
        {
            let copy = |run: Span| {
                self.target.map(run.start, &ZEROS[..run.len() as usize], false).map(drop)
            };
            return self
                .split(run)
                .0
                .into_iter()
                .try_for_each(copy)
                .or_else(|_| self.fill(page))
                .map(|()| true);
        }
        // Only the faulting page has to be mapped. Its neighbours are filled up to the first that
        // is present.
        let (after, _) = self.split(Span { start: page.start, ..around });
        if view.is_some() {
            // Zeros would take memory here, so only what another process has touched is mapped.
            _ = after.into_iter().try_for_each(|run| self.target.uffd.map_existing(run, false));
            return self.fill(page).map(|()| true);
        }
        match after.into_iter().try_for_each(|run| self.target.uffd.zero(run)) {
            Err((_, at)) if at == page.start => self.fill(page)?,
            _ => {
                let (before, _) = self.split(Span { end: page.start, ..around });
                _ = before.into_iter().rev().try_for_each(|run| self.target.uffd.zero(run));
            }
        }
        Ok(true)
    }

    /// Makes sure that the kernel's pages in `span` are there, and returns the others.
    pub fn set_aside(&self, span: Span) -> Result<Vec<Span>, SpaceError> {
        let (runs, watched) = self.split(span);
        runs.into_iter().try_for_each(|run| self.fill(run))?;
        Ok(watched.into_iter().map(|address| Span::covering(address, *PAGE)).collect())
    }

    fn fill(&self, mut run: Span) -> Result<(), SpaceError> {
        if self.tables.view_at(self.space, run.start).is_some() {
            return run.pages(*PAGE).try_for_each(|at| self.target.map_shared(at, false));
        }
        while let Err((errno, at)) = self.target.uffd.zero(run) {
            // The run may cross from one mapping into the next.
            match if errno == Errno::EEXIST {
                Ok(())
            } else {
                self.target.uffd.zero(Span::covering(at, *PAGE))
            } {
                Ok(()) | Err((Errno::EEXIST, _)) => run.start = at + *PAGE,
                Err((errno, _)) => return Err(SpaceError::on("map zeros", at)(errno)),
            }
            if run.is_empty() {
                break;
            }
        }
        Ok(())
    }

    /// Splits `span` into the unwatched runs and the watched pages between them. `mremap` can move
    /// a watched page to an address that the sample would not choose, so the machine is asked too.
    fn split(&self, span: Span) -> (Vec<Span>, Vec<Address>) {
        let view = self.tables.view_at(self.space, span.start);
        let (home, homes) = view.map_or((self.space, span), |it| (it.object, it.homes(span)));
        let chosen = self.watch.watched_in(homes.start.0 / *PAGE..homes.end.0 / *PAGE);
        let known = self.tables.pages_in(home, homes).map(|it| self.tables.entry(it).address);
        let watched = chosen.map(|label| Address(label * *PAGE)).chain(known);
        let mut watched = Vec::from_iter(watched.map(|at| view.map_or(at, |it| it.address(at))));
        watched.sort_unstable();
        watched.dedup();
        let runs = watched.iter().copied().chain([span.end]).scan(span.start, |start, end| {
            Some(Span { start: std::mem::replace(start, end + *PAGE), end })
        });
        (runs.filter(|run| !run.is_empty()).collect(), watched)
    }
}

/// Pins the pages that have left the sample, so that they fault no more. A busy or frozen page is
/// skipped, and is mapped at its next fault. So is one that is shared since a fork, which a pin would
/// copy.
pub(super) fn give_back(watch: &mut Watch, machine: &mut Machine) {
    let is_alone = watch.is_alone();
    let (frames, accounts) =
        (machine.tables().frames(), watch.drain_dropped().filter(|_| is_alone));
    for page in Vec::from_iter(accounts.flat_map(|it| frames.users_of(it)).copied()) {
        let (tables, entry) = (machine.tables(), machine.tables().entry(page));
        if tables.exists(page)
            && !tables.frames().is_shared(page)
            && tables.failure(entry.space).is_none()
            && tables.freezer_of(entry.space, Span::EVERYTHING).is_none()
        {
            _ = machine.pin(entry.space, entry.address, Access::Write, Holder::User(0));
        }
    }
    machine.detach();
}

/// The account that the event brings in, and the thread that waits for it, in a fault or in a call.
pub(super) fn toucher(tables: &Tables, event: Event) -> Option<(Page, SpaceId, ThreadId)> {
    match event {
        Event::Fault(_, fault) => {
            let page = tables.find_page(fault.space, fault.address.round_down(*PAGE))?;
            Some((tables.frames().account_of(page), fault.space, fault.thread))
        }
        Event::Trace(trace::Event::Wire(account, _)) => {
            tables.holders(tables.frames().users_of(account)[0]).find_map(|it| match it {
                Holder::Call(space, thread) => Some((account, space, thread)),
                _ => None,
            })
        }
        _ => None,
    }
}
