//! Pages that must stay mapped, and pages that the kernel would not give up.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Core;
use super::loading::Plan;
use crate::address::Span;
use crate::memory::Admission;
use crate::page::{Access, Page, Reference};
use crate::process::link::{LinkError, SpaceId, Term, ThreadId};
use crate::trace::Event;

/// Stuck pages are tried again after this many faults for each, and ever more seldom while they stay.
const LEAST_FAULTS_PER_RETRY: u64 = 2;
const MOST_FAULTS_PER_RETRY: u64 = 64;

#[derive(Default)]
pub(super) struct Wires {
    /// How many holders each wired page has.
    counts: FxHashMap<Page, u32>,
    /// Pinned, locked or sealed. Being here is one of a page's wires.
    stuck: FxHashSet<Page>,
    last_retry: u64,
    faults_per_retry: u64,
}

impl Wires {
    pub fn holds(&self, page: Page) -> bool {
        !self.counts.is_empty() && self.counts.contains_key(&page)
    }
}

impl Core {
    /// Makes the pages present, and for a write also writable, since the kernel will use them
    /// where it cannot wait for a fault.
    pub(super) fn wire_spans(
        &mut self,
        space: SpaceId,
        spans: &[(Span, Access)],
        thread: ThreadId,
        term: Term,
    ) -> Result<(), LinkError> {
        for &(span, access) in spans {
            let page_size = self.page_size();
            for address in self.spaces[space]
                .areas
                .parts_of(span)
                .into_iter()
                .flat_map(|part| part.pages(page_size))
            {
                let page = self.page_at(space, address);
                let thread = self.thread(space, thread);
                if term == Term::Rseq { &mut thread.rseq_wires } else { &mut thread.call_wires }
                    .push(page);
                self.wire_present(page, access)?;
            }
        }
        Ok(())
    }

    pub(super) fn wire_present(&mut self, page: Page, access: Access) -> Result<(), LinkError> {
        let entry = self.pages[page];
        let plan = Plan::only(entry.address, Some(page), access);
        if !entry.place.is_mapped() {
            self.fetch(entry.space, &plan, true)?;
        }
        let is_first = !self.wires.holds(page);
        self.memory.admit(Reference::new(page, access), Admission::Wiring);
        if !is_first {
            self.journal.note(Event::Wire(page, access));
        }
        self.add_wire(page, Event::Wire(page, access));
        self.carry_out(Some(page));
        match (entry.place.is_mapped(), access) {
            (false, _) => self.put_in(entry.space, &plan)?,
            (true, Access::Write)
                if !entry.is_dirty
                    || self.journal.sees_every_write()
                    || self.wires.stuck.contains(&page) =>
            {
                self.make_dirty(page)?
            }
            (true, _) => {}
        }
        Ok(())
    }

    pub(super) fn unwire_term(&mut self, space: SpaceId, thread: ThreadId, term: Term) {
        let Some(thread) = self.spaces[space].threads.get_mut(&thread) else { return };
        let pages = std::mem::take(if term == Term::Rseq {
            &mut thread.rseq_wires
        } else {
            &mut thread.call_wires
        });
        self.unwire_all(pages);
    }

    pub(super) fn unwire_all(&mut self, pages: Vec<Page>) {
        if !pages.is_empty() {
            pages.into_iter().for_each(|page| self.remove_wire(page));
            self.carry_out(None);
        }
    }

    /// `event` is what the journal is told, unless the page is wired already.
    pub(super) fn add_wire(&mut self, page: Page, event: Event) {
        if self.count_wire(page) {
            self.memory.wire(page);
            self.journal.note(event);
        }
    }

    /// Returns whether it is the page's first.
    pub(super) fn count_wire(&mut self, page: Page) -> bool {
        let count = self.wires.counts.entry(page).or_default();
        *count += 1;
        *count == 1
    }

    /// A page that is on its way in must be wired, since this may evict.
    pub(super) fn remove_wire(&mut self, page: Page) {
        let Some(count) = self.wires.counts.get_mut(&page) else { return };
        *count -= 1;
        if *count > 0 {
            return;
        }
        self.wires.counts.remove(&page);
        self.memory.unwire(page);
        self.journal.note(Event::Unwire(page));
        if self.should_be_hidden(page) {
            self.to_hide.push(page);
        }
        self.evict_as_ordered();
    }

    /// Whether the sampler would have hidden the page, had it not been wired.
    fn should_be_hidden(&self, page: Page) -> bool {
        let space = &self.spaces[self.pages[page].space];
        let bit_is_clear = self
            .memory
            .frame_of(page)
            .is_some_and(|frame| !self.memory.policy_of(space.job).1.is_referenced(frame));
        let is_outside_windows =
            || space.threads.values().all(|thread| !thread.window.contains(page));
        self.settings.sampling.hides()
            && (bit_is_clear || self.settings.sampling.window.is_some() && is_outside_windows())
    }

    /// The page stays, as a wired one, until it is tried again.
    pub(super) fn note_stuck(&mut self, page: Page) {
        if self.wires.stuck.is_empty() {
            self.wires.last_retry = self.served;
        }
        if self.wires.stuck.insert(page) {
            self.count_wire(page);
            self.memory.wire(page);
        }
    }

    /// Nothing tells when a pin or a lock has ended. So the pages go back to the policy now and
    /// then, and are refused again if they are still stuck when their turn comes.
    pub(super) fn retry_stuck_now_and_then(&mut self) {
        let wires = &mut self.wires;
        let wait =
            wires.stuck.len().max(16) as u64 * wires.faults_per_retry.max(LEAST_FAULTS_PER_RETRY);
        if wires.stuck.is_empty() || self.served - wires.last_retry < wait {
            return;
        }
        wires.faults_per_retry =
            (2 * wires.faults_per_retry).clamp(LEAST_FAULTS_PER_RETRY, MOST_FAULTS_PER_RETRY);
        wires.last_retry = self.served;
        let pages = wires.stuck.drain().collect();
        self.unwire_all(pages);
    }

    /// The page is being discarded, and its number must not stay with its holders.
    pub(super) fn forget_wires(&mut self, page: Page) {
        if !self.wires.holds(page) {
            return;
        }
        let holders = self.wires.counts.remove(&page).unwrap_or(0)
            - u32::from(self.wires.stuck.remove(&page));
        if holders > 0 {
            let space = &mut self.spaces[self.pages[page].space];
            let lists = space.threads.values_mut().flat_map(|thread| {
                [&mut thread.call_wires, &mut thread.rseq_wires, &mut thread.grants]
            });
            lists
                .chain(space.freeze.as_mut().map(|freeze| &mut freeze.victims))
                .for_each(|list| list.retain(|&held| held != page));
        }
    }
}
