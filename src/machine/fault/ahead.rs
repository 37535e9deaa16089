//! Asks the prefetcher what a fault brings in beside its own page.

use crate::machine::Fault;
use crate::machine::address::Address;
use crate::machine::op::{Ahead, Wanted};
use crate::machine::space::SpaceId;
use crate::machine::tables::Tables;
use crate::model::page::{Label, Page};
use crate::model::prefetch::{Miss, Place, Prefetching, Process};

pub(crate) fn process_of(space: SpaceId) -> Process {
    space.index() as Process
}

/// The fault is on a page of its own space, which is idle and not mapped.
pub(crate) fn plan(prefetching: &mut Prefetching, tables: &mut Tables, fault: &Fault) -> Ahead {
    tables.frames.pass_verdicts(prefetching);
    let (space, size, config) = (&tables.spaces[fault.space], tables.page_size(), tables.config);
    let own = space.pages.get(fault.address.round_down(size));
    let is_soft = own.is_some_and(|page| tables.frames.held_as(page).is_some());
    // If another process has brought the page in, its neighbours could only push it out.
    let is_shared = own.is_some_and(|page| tables.frames.is_shared(page));
    if space.freeze.is_some() || is_soft && (is_shared || !config.shortcuts.returns_in_runs) {
        return Ahead::default();
    }
    let bounds = space.vmas.find(fault.address).filter(|_| config.fetches_within_mappings);
    let place_of = |label: Label| match label.checked_mul(size).map(Address) {
        Some(address) if bounds.is_none_or(|vma| vma.span.contains(address)) => {
            let is_private = || space.vmas.find(address).is_some_and(|it| it.is_private_memory());
            match space.pages.get(address) {
                Some(page) => place_of(tables, page),
                None if is_private() => Place::Untouched,
                None => Place::Nowhere,
            }
        }
        _ => Place::Nowhere,
    };
    let miss =
        Miss { page: tables.label(fault.address), access: fault.access, thread: fault.thread };
    let (job, room) = (space.job, tables.frames.room_of(space.job));
    let wishes = prefetching.plan(process_of(fault.space), miss, room, &place_of);
    if config.shortcuts.maps_fetched {
        tables.frames.count_used(job, wishes.passed);
    }
    let wanted = wishes.fetches.iter().map(|it| Wanted::new(Address(it.page * size), it.access));
    let addresses = |labels: &[Label]| labels.iter().map(|label| Address(label * size)).collect();
    Ahead {
        renewals: addresses(&wishes.renewals),
        retirements: addresses(&wishes.retirements),
        wanted: wanted.collect(),
        comes_first: wishes.come_first,
        is_guess: true,
    }
}

fn place_of(tables: &Tables, page: Page) -> Place {
    let state = tables.pages[page].state;
    match tables.frames.place_of(tables.frames.account_of(page)) {
        _ if !state.can_be_fetched() => Place::Resident,
        Place::Resident if tables.can_return(page) => Place::Hidden,
        place => place,
    }
}
