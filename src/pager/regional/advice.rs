//! What a region's user knows of its future: will need, done with, sequential, pin.

use std::io;

use crate::address::{Address, Span};
use crate::page::{Access, Page};
use crate::pager::Core;
use crate::pager::loading::{Load, Plan};
use crate::pager::pages::Place;
use crate::process::link::LinkError;
use crate::space::SpaceError;

/// One read takes in this much, or two pages, but at most one frame in `FRAMES_PER_AHEAD`.
const BYTES_AHEAD: usize = 512 << 10;
const FRAMES_PER_AHEAD: usize = 8;

impl Core {
    /// The whole pages that hold `length` bytes at `start`, if those lie in one of the regions.
    pub fn pages_around(&mut self, start: Address, length: u64) -> Option<Span> {
        let (size, end) = (self.page_size(), start + length);
        let region = self.spaces[Self::own_space()].areas.find(start)?.span;
        (end <= region.end).then(|| Span { start: start.round_down(size), end: end.round_up(size) })
    }

    /// Loads the first pages of `span`, as many as fit. One that cannot be loaded is left to its fault.
    pub fn will_need(&mut self, span: Span) {
        let size = self.page_size();
        let room = self.settings.memory.frames.saturating_sub(self.backing.homes().pinned);
        let (mut start, end) =
            (span.start, span.end.min(span.start + (room as u64).saturating_mul(size)));
        while start < end {
            let loads = self.absent_run(Span { start, end }, Access::Read);
            start = start + loads.len().max(1) as u64 * size;
            // No page is at address 0.
            let mut plan = Plan { loads, demanded: Address(0) };
            if !plan.loads.is_empty() && self.fetch(Self::own_space(), &plan, true).is_ok() {
                self.admit_ahead(Self::own_space(), &mut plan);
                self.carry_out(None);
                if let Err(error) = self.put_in(Self::own_space(), &plan) {
                    return self.break_space(Self::own_space(), error);
                }
            }
        }
    }

    /// Evicts the pages that lie wholly within these bytes.
    pub fn done_with(&mut self, start: Address, length: u64) {
        let (size, home) = (self.page_size(), self.home(start));
        let is_to_the_end = home.extent(start + length, 1).1 == 0;
        let end = if is_to_the_end { home.span.end } else { (start + length).round_down(size) };
        let span = Span { start: start.round_up(size), end };
        let pages = self.spaces[Self::own_space()].pages_in(span);
        let resident: Vec<Page> =
            pages.filter(|&page| self.pages[page].place != Place::Absent).collect();
        for batch in resident.chunks(self.most_ahead()) {
            batch.iter().for_each(|&page| self.memory.expel(page));
            self.evict_as_ordered();
        }
    }

    pub fn set_sequential(&mut self, span: Span, is_sequential: bool) {
        let spans = &mut self.home(span.start).sequential;
        let rests = spans.iter().flat_map(|&old| {
            [
                Span { end: old.end.min(span.start), ..old },
                Span { start: old.start.max(span.end), ..old },
            ]
        });
        let mut parts: Vec<_> =
            rests.chain(is_sequential.then_some(span)).filter(|part| !part.is_empty()).collect();
        parts.sort_unstable_by_key(|part| part.start);
        *spans = Span::runs(parts);
    }

    pub(in crate::pager) fn plan_as_advised(&mut self, address: Address, access: Access) -> Plan {
        let mut plan = Plan::only(address, self.page_of(address), access);
        if let Some(rest) = self.sequential_from(address) {
            // A page that is mapped writable counts as dirty, which a hidden one need not.
            let ahead = if self.settings.sampling.window.is_some() { Access::Read } else { access };
            plan.loads.extend(self.absent_run(rest, ahead).into_iter().skip(1));
        }
        plan
    }

    /// A sequential run that has written to two pages in a row will write to the next ones too.
    pub(in crate::pager) fn extend_advised_write(
        &mut self,
        address: Address,
    ) -> Result<(), SpaceError> {
        let Some(rest) = self.sequential_from(address) else { return Ok(()) };
        let size = self.page_size();
        if !self.page_of(Address(address.0 - size)).is_some_and(|page| self.pages[page].is_dirty) {
            return Ok(());
        }
        let mapped =
            |address| self.page_of(address).filter(|&page| self.pages[page].place.is_mapped());
        let run: Vec<Page> = rest.pages(size).take(self.most_ahead()).map_while(mapped).collect();
        let span = Span::covering(address, run.len() as u64 * size);
        let unprotected = self.backing.homes().here.uffd.unprotect(span);
        unprotected.map_err(SpaceError::on("unprotect the page", address))?;
        run.into_iter().for_each(|page| self.note_dirty(page));
        Ok(())
    }

    /// The rest of the sequential range that `address` lies in.
    fn sequential_from(&mut self, address: Address) -> Option<Span> {
        let spans = &self.home(address).sequential;
        let span = spans.get(spans.partition_point(|span| span.end <= address))?;
        span.contains(address).then_some(Span { start: address, ..*span })
    }

    /// The pages at the start of `span` that hold no frame, as many as one read takes.
    fn absent_run(&self, span: Span, access: Access) -> Vec<Load> {
        let mut touched = self.spaces[Self::own_space()].pages_in(span).peekable();
        let loads = span.pages(self.page_size()).map(|address| {
            let page = touched.next_if(|&page| self.pages[page].address == address);
            Load { address, page, access }
        });
        let is_absent =
            |load: &Load| load.page.is_none_or(|page| self.pages[page].place == Place::Absent);
        loads.take(self.most_ahead()).take_while(is_absent).collect()
    }

    fn most_ahead(&self) -> usize {
        let most = (BYTES_AHEAD / self.settings.page_size).max(2);
        (self.settings.memory.frames / FRAMES_PER_AHEAD).clamp(1, most)
    }

    /// Wires all of `span`, or none of it.
    pub fn pin(&mut self, span: Span, access: Access) -> io::Result<()> {
        let (size, cap) = (self.page_size(), self.settings.memory.frames);
        let (wanted, pinned) = ((span.len() / size) as usize, self.backing.homes().pinned);
        if pinned + wanted > cap {
            let message = format!(
                "cannot pin {wanted} pages, since the cap is {cap} and {pinned} are pinned already; pin less at a time, or raise the cap"
            );
            return Err(io::Error::new(io::ErrorKind::QuotaExceeded, message));
        }
        for address in span.pages(size) {
            let page = self.page_at(Self::own_space(), address);
            if let Err(error) = self.wire_present(page, access) {
                self.fail_pin(page, &error);
                self.unpin(Span { end: address, ..span });
                return Err(io::Error::other(error.to_string()));
            }
            self.backing.homes().pinned += 1;
            self.home(address).pinned += 1;
        }
        Ok(())
    }

    /// A page that could not be fetched has no frame. One that has could not be mapped.
    fn fail_pin(&mut self, page: Page, error: &LinkError) {
        if self.wires.holds(page) {
            self.break_space(Self::own_space(), error.clone());
        }
    }

    pub fn unpin(&mut self, span: Span) {
        let pages: Vec<Page> = self.spaces[Self::own_space()].pages_in(span).collect();
        self.backing.homes().pinned -= pages.len();
        self.home(span.start).pinned -= pages.len();
        self.unwire_all(pages);
    }
}
