//! Read-ahead: chooses the pages that a fault brings in beside its own.

use super::loading::{Load, Plan};
use super::pages::Place;
use super::{Core, Fault};
use crate::address::{Address, Span};
use crate::memory::Admission;
use crate::page::{Access, Page, Reference};
use crate::process::link::SpaceId;
use crate::space::SpaceError;

/// While memory is plentiful, a first touch brings in the block of this many pages around it.
const ZERO_BLOCK: u64 = 64;

impl Core {
    pub(super) fn plan_loads(
        &mut self,
        fault: &Fault,
        address: Address,
        page: Option<Page>,
    ) -> Plan {
        if self.backing.has_homes() {
            return self.plan_as_advised(address, fault.access);
        }
        let mut plan = Plan::only(address, page, fault.access);
        if self.settings.read_ahead == 0
            || page.is_some_and(|page| self.memory.held_as(page).is_some())
        {
            return plan;
        }
        let (size, job) = (self.page_size(), self.spaces[fault.space].job);
        let capacity = self.memory.policy_of(job).1.capacity();
        let most = self.settings.read_ahead.min(capacity / 8);
        let write = self.access_for_writing_ahead();
        let space = &mut self.spaces[fault.space];
        let Some(area) = space
            .areas
            .find(address)
            .map(|area| area.span)
            .filter(|_| most > 0 && space.freeze.is_none())
        else {
            return plan;
        };
        let (pages, table) = (&self.pages, &space.pages);
        let mut add = |address: Address, access, wanted: fn(Option<Page>) -> bool| {
            let page = table.get(address);
            if area.contains(address)
                && address != plan.demanded
                && wanted(page)
                && page.is_none_or(|page| pages[page].place == Place::Absent)
            {
                plan.loads.push(Load { address, page, access });
            }
        };

        let mut passed = 0;
        if let Some((stream, pages_passed)) = space.streams.follow((address.0 / size) as i64, most)
        {
            stream.writes |= fault.access == Access::Write;
            let access = if stream.writes { write } else { Access::Read };
            (1..=stream.window).for_each(|step| add(stream.address(step, size), access, |_| true));
            (stream.fetched, passed) = (plan.loads.len() - 1, pages_passed);
        } else if page.is_none()
            && self.memory.held_by(job) < capacity as u64 / 2
            && self.memory.held() < self.memory.config().frames as u64 / 2
        {
            let block = size << ZERO_BLOCK.min(most as u64).ilog2();
            Span::covering(address.round_down(block), block)
                .pages(size)
                .for_each(|address| add(address, write, |page| page.is_none()));
        } else if let Some(page) = page {
            self.plan_recurrence(fault, page, most, &mut plan);
        }
        self.job(job).measured.figures.pages_used += passed as u64;
        plan.loads.sort_unstable_by_key(|load| load.address);
        plan.loads.dedup_by_key(|load| load.address);
        plan
    }

    /// A page that is mapped writable counts as dirty, which a hidden one need not.
    pub(super) fn access_for_writing_ahead(&self) -> Access {
        if self.settings.sampling.window.is_some() { Access::Read } else { Access::Write }
    }

    pub(super) fn admit_ahead(&mut self, space: SpaceId, plan: &mut Plan) {
        for load in plan.loads.iter_mut().filter(|load| load.address != plan.demanded) {
            let page = *load.page.get_or_insert_with(|| self.page_at(space, load.address));
            self.memory.admit(Reference::new(page, Access::Read), Admission::ReadAhead);
        }
    }

    /// A stream that reads a page and then writes it will write the rest of its window too.
    pub(super) fn extend_write(
        &mut self,
        space: SpaceId,
        address: Address,
    ) -> Result<(), SpaceError> {
        if self.backing.has_homes() {
            return self.extend_advised_write(address);
        }
        let (size, state) = (self.page_size(), &mut self.spaces[space]);
        if self.settings.read_ahead == 0 || state.freeze.is_some() {
            return Ok(());
        }
        let page = (address.0 / size) as i64;
        // One write may be chance; the second page in a row is not.
        let Some(stream) = state.streams.just_begun_at(page) else {
            return Ok(());
        };
        let first = state.pages.get(stream.address(0, size));
        if !first.is_some_and(|first| self.pages[first].is_dirty) {
            return Ok(());
        }
        stream.writes = true;
        let rest = (2..=stream.window).map(|step| stream.address(step, size));
        let rest: Vec<Page> = rest
            .filter_map(|address| state.pages.get(address))
            .filter(|&page| self.pages[page].place.is_mapped())
            .collect();
        rest.into_iter().try_for_each(|page| self.make_dirty(page))
    }
}
