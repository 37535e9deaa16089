//! Loading: a page's bytes are read, it takes a frame, and it is copied into the space.

use std::io;

use super::ahead::process_of;
use crate::machine::evict::Reclaim;
use crate::machine::op::{Ahead, Client, Copying, Incoming, Load, Origin, Wanted, Work};
use crate::machine::space::{SpaceError, SpaceId};
use crate::machine::tables::Tables;
use crate::machine::tables::page_table::PageTable;
use crate::machine::{Aligned, Counter, Event, Holder, State};
use crate::model::page::{Access, Page, Reference, is_zero};

/// How many buffers of loads are kept for reuse.
const SPARE_BUFFERS: usize = 4;

#[derive(Default)]
pub(crate) struct Loader {
    spares: Vec<Aligned>,
}

impl Loader {
    /// Claims the page that is asked for, which is neither busy nor mapped, and those ahead whose
    /// bytes have to be read. Returns the load if its bytes are at hand, and else has them read.
    pub fn begin(
        &mut self,
        tables: &mut Tables,
        space: SpaceId,
        (demanded, ahead): (Option<Wanted>, Ahead),
        client: Client,
        holder: Option<Holder>,
    ) -> Option<Load> {
        let own = demanded.map(|it| tables.page_at(space, it.address));
        // Kept bytes may be dirty, and a dirty page cannot wait for a read.
        let kept = own.and_then(|page| tables.pages.buffers.remove(&page));
        let mut wanted = Vec::from_iter(demanded.zip(own));
        for &next in &ahead.wanted {
            let page = tables.page_at(space, next.address);
            let is_absent =
                tables.pages[page].state == State::Absent && tables.frames.held_as(page).is_none();
            let is_stored = ahead.is_guess
                && tables.can_return(page)
                && !tables.pages.buffers.contains_key(&page);
            wanted.extend((kept.is_none() && (is_absent || is_stored)).then_some((next, page)));
        }
        wanted.sort_unstable_by_key(|(it, _)| it.address);
        let mut reads = 0;
        let claim = |(Wanted { access, .. }, page)| {
            let entry = tables.pages[page];
            reads += u64::from(entry.slot.is_some() && entry.state == State::Absent);
            tables.set_state(page, State::Reading);
            let location = entry.location();
            Incoming { page, location, access, had_frame: false, copy: Copying::Skipped }
        };
        let pages: Vec<Incoming> = wanted.into_iter().map(claim).collect();
        tables.count(space, Counter::StoreReads, reads);
        let mut bytes = self.spares.pop().unwrap_or_default();
        bytes.set_len(pages.len() * tables.config.page_size);
        let (origin, demanded) = (Origin::Read, own);
        let hides_ahead = tables.config.sampling.window.is_some()
            || ahead.is_guess && !tables.config.shortcuts.maps_fetched;
        let mut load =
            Load { space, pages, bytes, origin, demanded, ahead, hides_ahead, client, holder };
        if let Some(kept) = kept {
            // Pages that would have to be read get no frames either.
            load.ahead.wanted.retain(|it| {
                tables.spaces[space].pages.get(it.address).is_some_and(|it| tables.can_return(it))
            });
            return Some(Load { origin: Origin::Kept(kept), ..load });
        }
        if let ([only], Some(_), []) = (&load.pages[..], demanded, &load.ahead.wanted[..])
            && tables.backing.can_read_late(only.location, tables.may_block())
        {
            return Some(Load { origin: Origin::ReadLate, ..load });
        }
        tables.submit(space, Work::Read(load));
        None
    }

    /// The load is over. Its pages that were not mapped fall idle.
    pub fn end(&mut self, tables: &mut Tables, reclaim: &mut Reclaim, load: Load) {
        if let (Origin::Kept(bytes), Some(page)) = (load.origin, load.demanded) {
            match tables.pages[page].state {
                State::Mapped => tables.pages.spares.give_back([bytes]),
                _ => _ = tables.pages.buffers.insert(page, bytes),
            }
        }
        load.pages.iter().for_each(|incoming| put_down(tables, reclaim, incoming.page));
        if self.spares.len() < SPARE_BUFFERS {
            self.spares.push(load.bytes);
        }
    }
}

fn put_down(tables: &mut Tables, reclaim: &mut Reclaim, page: Page) {
    match tables.pages[page].state {
        State::Reading if tables.frames.held_as(page).is_none() => {
            tables.set_state(page, State::Absent)
        }
        State::Reading | State::Admitted | State::Mapping => tables.set_state(page, State::Hidden),
        _ => {}
    }
    reclaim.advance(tables, page);
}

/// After a failed read, drops the pages that were read ahead, so that the demanded page can be
/// tried alone.
pub(crate) fn narrow(tables: &mut Tables, reclaim: &mut Reclaim, load: &mut Load) {
    for ahead in load.pages.extract_if(.., |it| Some(it.page) != load.demanded) {
        put_down(tables, reclaim, ahead.page);
    }
    load.ahead = Ahead::default();
    load.bytes.set_len(load.pages.len() * tables.config.page_size);
}

/// The bytes are there, and the frame table is about to decide.
pub(crate) fn admit(tables: &mut Tables, load: &mut Load) {
    for incoming in &mut load.pages {
        incoming.had_frame = tables.frames.held_as(incoming.page).is_some();
        tables.set_state(incoming.page, State::Admitted);
    }
    let page_at = |&address| tables.spaces[load.space].pages.get(address);
    load.ahead.renewals.iter().filter_map(page_at).for_each(|page| tables.frames.renew(page));
    load.ahead.retirements.iter().filter_map(page_at).for_each(|page| tables.frames.expel(page));
    if load.ahead.comes_first {
        fetch(tables, load);
    }
}

/// Gives frames to the pages that are to come ahead, and adds to the load those of them whose bytes
/// the pager has kept. A page that is still on its way out only gets its frame back, and is mapped
/// when it is touched.
pub(crate) fn fetch(tables: &mut Tables, load: &mut Load) {
    let (Ahead { wanted, is_guess, .. }, read) =
        (std::mem::take(&mut load.ahead), load.pages.len());
    let is_watched = is_guess && load.hides_ahead;
    for Wanted { address, access } in wanted {
        let Some(page) = tables.spaces[load.space].pages.get(address) else { continue };
        let place = load.pages[..read].binary_search_by_key(&address, |it| it.location.address);
        if place.is_err() && !tables.pages[page].state.can_be_fetched() {
            continue;
        }
        let ticket = is_watched.then(|| (process_of(load.space), tables.label(address)));
        let is_fetched = tables.frames.fetch(Reference::new(page, access), ticket);
        let is_kept = place.is_err()
            && is_guess
            && tables.can_return(page)
            && tables.pages.buffers.contains_key(&page)
            && tables.spaces[load.space].freeze.is_none();
        if is_kept {
            add_kept(tables, load, page, access);
        }
        match (is_fetched, place) {
            (true, Err(_)) => tables.events.push(Event::PagedIn { page, address, is_fault: false }),
            (false, _) if is_kept || place.is_ok() => tables.frames.bring_back(page),
            _ => {}
        }
    }
}

/// The page keeps its buffer until it is mapped.
fn add_kept(tables: &mut Tables, load: &mut Load, page: Page, access: Access) {
    if let (Origin::Kept(bytes), Some(own)) =
        (std::mem::replace(&mut load.origin, Origin::Read), load.demanded)
    {
        load.bytes.copy_from_slice(&bytes);
        tables.pages.buffers.insert(own, bytes);
    }
    load.bytes.extend_from_slice(&tables.pages.buffers[&page]);
    tables.set_state(page, State::Admitted);
    let location = tables.pages[page].location();
    load.pages.push(Incoming { page, location, access, had_frame: true, copy: Copying::Skipped });
}

/// The victims have left. Has the pages copied in.
pub(crate) fn map(tables: &mut Tables, mut load: Load) {
    let is_fault = matches!(load.client, Client::Thread(_));
    for (incoming, bytes) in load.pages.iter_mut().zip(load.bytes.chunks(tables.config.page_size)) {
        let (page, address) = (incoming.page, incoming.location.address);
        let is_ahead = Some(page) != load.demanded;
        if !incoming.had_frame {
            tables.events.push(Event::PagedIn { page, address, is_fault: is_fault && !is_ahead });
        }
        if is_ahead && tables.frames.frame_of(page).is_none() {
            continue;
        }
        if is_ahead && (load.hides_ahead || tables.is_watched(page)) {
            let PageTable { buffers, spares, .. } = &mut tables.pages;
            buffers.entry(page).or_insert_with(|| spares.copy_of(bytes));
            continue;
        }
        // A write is the end of sharing, so it has to be seen.
        let is_shared = tables.frames.is_shared(page);
        if is_shared {
            (incoming.access, tables.pages.was_forked[page.index()]) = (Access::Read, true);
        }
        // An account that was shared may have been saved, and have come back clean for another page.
        let is_unsaved = tables.pages[page].is_dirty && !tables.pages.was_forked[page.index()];
        let may_guess = tables.config.shortcuts.guesses_writes
            && !(is_shared || tables.config.sees_every_write || tables.pages[page].is_dirty)
            && incoming.access == Access::Read
            && !tables.spaces[load.space].is_object;
        if may_guess && tables.spaces[load.space].write_guess.takes_as_written() {
            incoming.access = Access::Write;
        }
        if incoming.access == Access::Write || is_unsaved {
            tables.set_dirty(page, true);
        }
        let is_protected = incoming.access == Access::Read
            && (!tables.pages[page].is_dirty || tables.config.sees_every_write || is_shared);
        incoming.copy = if is_protected { Copying::Protected } else { Copying::Writable };
        tables.set_state(page, State::Mapping);
    }
    tables.submit(load.space, Work::Map(load));
}

pub(crate) fn mapped(tables: &mut Tables, reclaim: &mut Reclaim, load: &mut Load) {
    let keeps_data = |tables: &Tables, page| match &load.origin {
        Origin::Kept(bytes) => !is_zero(bytes),
        _ => tables.pages.buffers.get(&page).is_some_and(|bytes| !is_zero(bytes)),
    };
    load.pages.retain(|&Incoming { page, location, copy, .. }| {
        match copy {
            Copying::Skipped => {}
            Copying::Protected | Copying::Writable => {
                tables.note_mapped(page);
                tables.pages.drop_buffer(page);
            }
            // A guard page, or one that was filled without the machine: before its range was
            // registered, or outside a sample. It is not ours to page, even if it was read ahead.
            Copying::Refused if location.slot.is_none() && !keeps_data(tables, page) => {
                reclaim.discard(tables, page);
                return false;
            }
            Copying::Refused => {
                let (address, cause) = (location.address, io::ErrorKind::AlreadyExists.into());
                tables.fail(
                    load.space,
                    SpaceError::Kernel { action: "put in the page", address, cause },
                );
            }
        }
        true
    });
}
