//! Keeps the machine's picture of an address space in step with the calls that change it.
//!
//! No page that these functions touch may be busy.

pub(super) mod change;
pub(super) mod vma;

use smallvec::{SmallVec, smallvec};

use super::address::{Address, Span};
use super::evict::Reclaim;
use super::space::SpaceId;
use super::tables::page_table::PageTable;
use super::tables::{Tables, forks};
use super::{Change, Event, Holder, State, Vma};
use crate::model::frames::Admission;
use crate::model::page::{Access, Page, Reference};
use crate::model::trace;

/// What the driver must do for a forked child before any other operation: the kernel has dropped
/// its registration and its write-protection.
pub(crate) struct Inheritance {
    pub to_register: Vec<Span>,
    pub to_protect: Vec<Span>,
    /// The parent must be write-protected here too, so that a write ends the sharing.
    pub to_protect_in_parent: Vec<Span>,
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
        tables.trace_page(page, |it| trace::Event::Wire(it, Access::Write));
        tables.pin(page, Holder::Kernel);
        self.reclaim.obey(tables);
    }

    /// Gives a forked child its parent's pages. The parent has been frozen since before the fork, so
    /// both have the same. The caller carries out the resulting orders.
    pub fn inherit(&mut self, parent: SpaceId) -> Inheritance {
        let vmas = self.tables.spaces[parent].vmas.iter().filter(|vma| !vma.is_left_out_of_forks);
        let vmas = Vec::from_iter(vmas.copied());
        let (mut to_protect, mut in_parent, mut admissions) = (Vec::new(), Vec::new(), Vec::new());
        for &vma in &vmas {
            let is_guard = vma.is_guard && !vma.is_wiped_on_fork;
            self.tables.spaces.insert_vma(self.space, Vma { faults: 0, is_guard, ..vma });
            let originals = self.tables.spaces[parent].pages.within(vma.span);
            for original in Vec::from_iter(originals.filter(|_| !vma.is_wiped_on_fork)) {
                let (tables, was_shared) = (&*self.tables, self.tables.frames.is_shared(original));
                let (entry, sees_every_write) =
                    (tables.pages[original], tables.config.sees_every_write);
                let (page, admission) = self.copy(original);
                let is_shared = self.tables.frames.is_shared(page);
                let (span, is_mapped) = (
                    Span::covering(entry.address, self.tables.page_size()),
                    entry.state == State::Mapped,
                );
                if is_mapped && (is_shared || !entry.is_dirty || sees_every_write)
                    || entry.state == State::Zero
                {
                    to_protect.push(span);
                }
                in_parent.extend(
                    (is_mapped && entry.is_dirty && is_shared && !was_shared).then_some(span),
                );
                admissions.extend(admission);
            }
        }
        for reference in admissions {
            self.tables.frames.admit(reference, Admission::Inherited);
        }
        let spans = |are_shared| {
            Span::runs(vmas.iter().filter(|it| it.view.is_some() == are_shared).map(|it| it.span))
        };
        Inheritance {
            to_register: spans(false),
            to_protect: Span::runs(to_protect),
            to_protect_in_parent: Span::runs(in_parent),
            shared: spans(true),
        }
    }

    /// Also returns the reference by which the copy takes a frame, if it needs one of its own.
    fn copy(&mut self, original: Page) -> (Page, Option<Reference>) {
        let tables = &mut *self.tables;
        let (page, admission) = forks::inherit(tables, self.space, original);
        let PageTable { buffers, spares, was_forked, .. } = &mut tables.pages;
        if tables.frames.is_shared(page) {
            (was_forked[original.index()], was_forked[page.index()]) = (true, true);
        }
        buffers.extend(buffers.get(&original).map(|bytes| (page, spares.copy_of(bytes))));
        self.reclaim.early.inherit(original, page);
        if tables.config.sampling.window.is_some() && tables.pages[page].state == State::Mapped {
            self.reclaim.to_hide.push(page);
        }
        (page, admission)
    }
}
