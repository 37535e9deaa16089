//! Keeps the pager's picture of an address space in step with the program's calls.

use std::time::Instant;

use super::Core;
use super::areas::Area;
use super::pages::Place;
use super::spaces::Freeze;
use crate::address::{Address, Span};
use crate::memory::Admission;
use crate::page::{Access, Page, Reference};
use crate::process::link::{Change, LinkError, SpaceId, ThreadId};
use crate::space::SpaceError;
use crate::sys::procfs;
use crate::trace::Event;

impl Core {
    pub(super) fn freeze(&mut self, space: SpaceId, span: Span, thread: ThreadId) {
        // The call's own faults pass the freeze, and an older one must not be taken for one of those.
        self.forget_faults_of(space, thread);
        let state = &mut self.spaces[space];
        state.freeze = Some(Freeze { span, thread, to_hide: Vec::new(), victims: Vec::new() });
        if state.pages_in(span).next().is_some() {
            self.freezes.push((space, Instant::now()));
        }
    }

    pub(super) fn thaw(&mut self, space: SpaceId, changes: &[Change]) -> Result<(), LinkError> {
        changes.iter().try_for_each(|&change| self.apply(space, change))?;
        self.lift_freeze(space);
        self.retry_waiting();
        Ok(())
    }

    pub(super) fn lift_freeze(&mut self, space: SpaceId) {
        self.freezes.retain(|&(frozen, _)| frozen != space);
        if let Some(freeze) = self.spaces[space].freeze.take() {
            self.to_hide.extend(
                freeze.to_hide.iter().filter_map(|&address| self.spaces[space].pages.get(address)),
            );
            self.unwire_all(freeze.victims);
        }
    }

    fn apply(&mut self, space: SpaceId, change: Change) -> Result<(), LinkError> {
        match change {
            Change::Mapped { span, .. } if span.is_empty() => {}
            Change::Mapped { span, kind, populated } => {
                self.unmap(space, span);
                self.spaces[space]
                    .inside
                    .uffd()
                    .register(span)
                    .map_err(SpaceError::on("register memory", span.start))?;
                self.spaces[space].areas.insert(Area::new(span, kind));
                if populated {
                    self.adopt_present_pages(space, span)?;
                }
            }
            Change::Unmapped(span) => self.unmap(space, span),
            Change::Zeroed(span) => self.discard_span(space, span),
            Change::Moved { from, to, keeps_old_mapping } => {
                self.move_span(space, from, to, keeps_old_mapping)
            }
            Change::LeftOutOfForks(span, is) => self.spaces[space]
                .areas
                .within(span)
                .for_each(|area| area.is_left_out_of_forks = is),
            Change::WipedOnFork(span, is) => {
                self.spaces[space].areas.within(span).for_each(|area| area.is_wiped_on_fork = is)
            }
            Change::AllLocked => self.spaces[space].inside.unlock_annex()?,
            Change::Guarded(..) => {}
            Change::KeyUsed(key) => self.spaces[space].inside.note_key(key),
        }
        Ok(())
    }

    pub(super) fn unmap(&mut self, space: SpaceId, span: Span) {
        self.discard_span(space, span);
        let job = self.spaces[space].job;
        for area in self.spaces[space].areas.cut(span) {
            self.job(job).measured.note_area(&area);
        }
    }

    pub(super) fn discard_span(&mut self, space: SpaceId, span: Span) {
        // In batches, so that unmapping much is not the peak of the pager's own memory.
        const BATCH: usize = 1024;
        loop {
            let pages = self.cut_pages(space, span, BATCH);
            pages.iter().for_each(|&page| self.discard(page));
            if pages.len() < BATCH {
                break;
            }
        }
    }

    fn cut_pages(&mut self, space: SpaceId, span: Span, most: usize) -> Vec<Page> {
        let state = &mut self.spaces[space];
        let pages: Vec<Page> = state.pages_in(span).take(most).collect();
        pages.iter().for_each(|&page| state.pages.remove(self.pages[page].address));
        pages
    }

    fn move_span(&mut self, space: SpaceId, from: Span, to: Span, keeps_old_mapping: bool) {
        let kept = Span::covering(from.start, from.len().min(to.len()));
        let moved = |address: Address| to.start + (address - from.start);
        self.unmap(space, Span { start: kept.end, end: from.end });
        if to.start != from.start {
            self.unmap(space, to);
            for page in self.cut_pages(space, kept, usize::MAX) {
                self.pages[page].address = moved(self.pages[page].address);
                self.spaces[space].pages.insert(self.pages[page].address, page);
            }
            let state = &mut self.spaces[space];
            for area in state.areas.cut(kept) {
                state.areas.insert(Area {
                    span: Span { start: moved(area.span.start), end: moved(area.span.end) },
                    ..area
                });
                if keeps_old_mapping {
                    state.areas.insert(Area { faults: 0, ..area });
                }
            }
            let to_hide = state.freeze.iter_mut().flat_map(|freeze| &mut freeze.to_hide);
            to_hide
                .filter(|address| kept.contains(**address))
                .for_each(|address| *address = moved(*address));
        }
        if !kept.is_empty()
            && let Some(last) = self.spaces[space].areas.find_mut(Address(moved(kept.end).0 - 1))
        {
            last.span.end = last.span.end.max(to.end);
        }
    }

    /// Pages that the kernel has filled by itself, because the mapping is locked.
    fn adopt_present_pages(&mut self, space: SpaceId, span: Span) -> Result<(), LinkError> {
        let present = procfs::present_pages(self.spaces[space].inside.task(), span);
        for address in present.map_err(|cause| SpaceError::Kernel {
            action: "read the page map",
            address: span.start,
            cause,
        })? {
            let page = self.page_at(space, address);
            self.set_place(page, Place::Mapped { was_early: false });
            self.pages[page].is_dirty = true;
            self.memory.admit(Reference::new(page, Access::Write), Admission::Wiring);
            self.journal.note(Event::Wire(page, Access::Write));
            self.note_stuck(page);
            self.evict_as_ordered();
        }
        Ok(())
    }

    pub(super) fn abandon(&mut self, space: SpaceId, span: Span) -> Result<(), LinkError> {
        for page in self.spaces[space].pages_in(span).collect::<Vec<_>>() {
            self.wire_present(page, Access::Write)?;
            self.note_stuck(page);
            self.remove_wire(page);
        }
        self.spaces[space]
            .inside
            .uffd()
            .unregister(span)
            .map_err(SpaceError::on("unregister memory", span.start))?;
        self.unmap(space, span);
        Ok(())
    }
}
