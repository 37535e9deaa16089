//! Keeps the machine's picture of an address space in step with the calls that change it.
//!
//! No page that these functions touch may be busy.

pub(super) mod change;
pub(super) mod vma;

use smallvec::{SmallVec, smallvec};

use super::address::{Address, Span};
use super::evict::Reclaim;
use super::space::SpaceId;
use super::tables::Tables;
use super::tables::page_table::PageTable;
use super::{Change, Entry, Event, Holder, State, Vma};
use crate::model::frames::Admission;
use crate::model::page::{Access, Page, Reference};
use crate::model::trace;

/// What the driver must do for a forked child before any other operation: the kernel has dropped
/// its registration and its write-protection.
pub(crate) struct Inheritance {
    pub to_register: Vec<Span>,
    pub to_protect: Vec<Span>,
    /// These are treated as after [`Machine::map_object`](crate::machine::Machine::map_object).
    pub shared: Vec<Span>,
}

pub(super) struct Layout<'a> {
    pub tables: &'a mut Tables,
    pub reclaim: &'a mut Reclaim,
    pub space: SpaceId,
}

impl Layout<'_> {
    /// The ranges whose pages `change` discards or moves.
    pub fn reach(&self, change: Change) -> SmallVec<[(SpaceId, Span); 2]> {
        match change {
            Change::Mapped { span, .. } | Change::Unmapped(span) | Change::Zeroed(span) => {
                smallvec![(self.space, span)]
            }
            Change::Moved { from, to, .. } => smallvec![(self.space, from), (self.space, to)],
            Change::Removed(span) => self.tables.shared_parts(self.space, span).collect(),
            _ => SmallVec::new(),
        }
    }

    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Mapped { span, .. } if span.is_empty() => {}
            Change::Mapped { span, kind, .. } => {
                self.unmap(span);
                self.tables.spaces[self.space].vmas.insert(Vma::new(span, kind));
            }
            Change::Unmapped(span) => self.unmap(span),
            Change::Zeroed(span) => self.discard(span),
            Change::Moved { from, to, keeps_old_mapping } => {
                self.remap(from, to, keeps_old_mapping)
            }
            Change::LeftOutOfForks(span, is) => {
                self.mark(span, |vma| vma.is_left_out_of_forks = is)
            }
            Change::WipedOnFork(span, is) => self.mark(span, |vma| vma.is_wiped_on_fork = is),
            Change::Guarded(span, is) => self.mark(span, |vma| vma.is_guard = is),
            Change::GrowsDown(span) => {
                self.mark(span, |vma| vma.grows_down = true);
                self.tables.spaces[self.space].has_stacks = true;
            }
            Change::Removed(_) => {
                for (space, span) in self.reach(change) {
                    Layout { tables: self.tables, reclaim: self.reclaim, space }.discard(span);
                }
            }
            Change::AllLocked | Change::KeyUsed(_) => {}
        }
    }

    pub fn mark(&mut self, span: Span, change: impl FnMut(&mut Vma)) {
        self.tables.spaces[self.space].vmas.within(span).for_each(change);
    }

    pub fn unmap(&mut self, span: Span) {
        self.discard(span);
        let Tables { spaces, rmap, events, .. } = &mut *self.tables;
        rmap.remove_span(spaces, self.space, span);
        for vma in spaces[self.space].vmas.cut(span) {
            events.extend((vma.faults > 0).then(|| Event::Unmapped(spaces[self.space].job, vma)));
            vma.view.into_iter().for_each(|view| spaces.check_partners(self.space, view.object));
        }
    }

    fn discard(&mut self, span: Span) {
        // Pages are discarded in batches, so that a large `munmap` needs little memory here.
        const BATCH: usize = 1024;
        let mut pages = Vec::new();
        loop {
            pages.extend(self.tables.spaces[self.space].pages.within(span).take(BATCH));
            if pages.is_empty() {
                return;
            }
            pages.drain(..).for_each(|page| self.reclaim.discard(self.tables, page));
        }
    }

    fn remap(&mut self, from: Span, to: Span, keeps_old_mapping: bool) {
        // With no old size, a shared mapping is duplicated.
        if from.is_empty() {
            let original = self.tables.spaces[self.space].vmas.find(from.start).copied();
            self.unmap(to);
            let copy = original.map(|vma| Vma { faults: 0, ..vma.moved(from.start, to) });
            return copy.into_iter().for_each(|vma| self.tables.spaces.insert_vma(self.space, vma));
        }
        let kept = Span::covering(from.start, from.len().min(to.len()));
        let moved = |address: Address| to.start + (address - from.start);
        self.unmap(Span { start: kept.end, end: from.end });
        if to.start != from.start {
            self.unmap(to);
            let Tables { pages, spaces, rmap, .. } = &mut *self.tables;
            for (page, address) in rmap.remove_span(spaces, self.space, kept) {
                rmap.add(spaces, page, (self.space, moved(address)));
            }
            let space = &mut spaces[self.space];
            for page in Vec::from_iter(space.pages.within(kept)) {
                space.pages.remove(pages[page].address);
                pages[page].address = moved(pages[page].address);
                space.pages.insert(pages[page].address, page);
            }
            for vma in space.vmas.cut(kept) {
                let span = Span { start: moved(vma.span.start), end: moved(vma.span.end) };
                space.vmas.insert(vma.moved(vma.span.start, span));
                if keeps_old_mapping {
                    space.vmas.insert(Vma { faults: 0, is_guard: false, ..vma });
                }
            }
            let to_hide = space.to_hide.iter_mut().filter(|address| kept.contains(**address));
            to_hide.for_each(|address| *address = moved(*address));
        }
        let (vmas, end) = (&mut self.tables.spaces[self.space].vmas, moved(kept.end));
        match vmas.find_mut(Address(end.0 - 1)).filter(|_| !kept.is_empty() && end < to.end) {
            Some(&mut last @ Vma { is_guard: true, .. }) => vmas.insert(Vma {
                span: Span { start: end, ..to },
                is_guard: false,
                faults: 0,
                ..last
            }),
            Some(last) => last.span.end = last.span.end.max(to.end),
            None => {}
        }
    }

    /// Takes over a page that the kernel has filled by itself, because its mapping is locked.
    pub fn adopt(&mut self, address: Address) {
        let tables = &mut *self.tables;
        let page = tables.page_at(self.space, address);
        tables.note_mapped(page);
        tables.pages[page].is_dirty = true;
        tables.frames.admit(Reference::new(page, Access::Write), Admission::Wiring);
        tables.trace(trace::Event::Wire(page, Access::Write));
        tables.pin(page, Holder::Kernel);
        self.reclaim.obey(tables);
    }

    /// Copies the parent's pages to a forked child. The parent has been frozen since before the
    /// fork, so both have the same pages. A copy takes a frame if its original has one, and the
    /// caller carries out the resulting orders.
    pub fn inherit(&mut self, parent: SpaceId) -> Inheritance {
        let vmas = self.tables.spaces[parent].vmas.iter().filter(|vma| !vma.is_left_out_of_forks);
        let vmas = Vec::from_iter(vmas.copied());
        let mut resident = Vec::new();
        for &vma in &vmas {
            let is_guard = vma.is_guard && !vma.is_wiped_on_fork;
            self.tables.spaces.insert_vma(self.space, Vma { faults: 0, is_guard, ..vma });
            if !vma.is_wiped_on_fork {
                let originals = Vec::from_iter(self.tables.spaces[parent].pages.within(vma.span));
                resident.extend(originals.into_iter().filter_map(|original| self.copy(original)));
            }
        }
        let tables = &mut *self.tables;
        let entries = resident.iter().map(|reference| tables.pages[reference.page]);
        let protected = entries.filter(|entry| {
            entry.state == State::Mapped && (!entry.is_dirty || tables.config.sees_every_write)
        });
        let to_protect =
            Span::runs(protected.map(|it| Span::covering(it.address, tables.page_size())));
        for &reference in &resident {
            tables.frames.admit(reference, Admission::Inherited);
        }
        if tables.config.sampling.window.is_some() {
            self.reclaim.to_hide.extend(resident.iter().map(|reference| reference.page));
        }
        let spans = |are_shared| {
            Span::runs(vmas.iter().filter(|it| it.view.is_some() == are_shared).map(|it| it.span))
        };
        Inheritance { to_register: spans(false), to_protect, shared: spans(true) }
    }

    /// Returns the reference by which the copy takes its frame, if it needs one.
    fn copy(&mut self, original: Page) -> Option<Reference> {
        let tables = &mut *self.tables;
        let entry = tables.pages[original];
        let (job, label) = (tables.spaces[self.space].job, tables.label(entry.address));
        let held = tables.frames.held_as(original);
        let page = match held {
            Some(_) => tables.frames.add_page(job, label),
            None => tables.frames.add_evicted_page(job, label),
        };
        tables.trace(trace::Event::Inherited { page, job, label, from: original });
        tables.enter(page, Entry { space: self.space, ..entry });
        entry.slot.into_iter().for_each(|slot| tables.backing.share(slot));
        if entry.state == State::Hidden {
            let PageTable { buffers, spares, .. } = &mut tables.pages;
            buffers.extend(buffers.get(&original).map(|bytes| (page, spares.copy_of(bytes))));
            self.reclaim.early.inherit(original, page);
        }
        held.map(|access| Reference::new(page, access))
    }
}
