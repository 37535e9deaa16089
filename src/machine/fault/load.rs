//! Loading: a page's bytes are read, it takes a frame, and it is copied into the space.

use std::io;

use super::read_ahead::Wanted;
use crate::machine::evict::Reclaim;
use crate::machine::op::{Client, Copying, Incoming, Load, Origin, Work};
use crate::machine::space::{SpaceError, SpaceId};
use crate::machine::tables::Tables;
use crate::machine::{Aligned, Counter, Event, Holder, State};
use crate::model::frames::Admission;
use crate::model::page::{Access, Page, Reference, is_zero};

/// How many buffers of loads are kept for reuse.
const SPARE_BUFFERS: usize = 4;

#[derive(Default)]
pub(crate) struct Loader {
    spares: Vec<Aligned>,
}

impl Loader {
    /// Claims the pages, none of which is busy or mapped. Returns the load if its bytes are at
    /// hand, and else has them read.
    pub fn begin(
        &mut self,
        tables: &mut Tables,
        space: SpaceId,
        (demanded, mut wanted): (Option<Wanted>, Vec<Wanted>),
        client: Client,
        holder: Option<Holder>,
    ) -> Option<Load> {
        wanted.extend(demanded);
        wanted.sort_unstable_by_key(|&(address, _)| address);
        wanted.dedup_by_key(|&mut (address, _)| address);
        let demanded = demanded.map(|(address, _)| tables.page_at(space, address));
        let mut reads = 0;
        let claim = |(address, access)| {
            let page = tables.page_at(space, address);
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
        let load = Load { space, pages, bytes, origin: Origin::Read, demanded, client, holder };
        if let Some(kept) = demanded.and_then(|page| tables.pages.buffers.remove(&page)) {
            return Some(Load { origin: Origin::Kept(kept), ..load });
        }
        if let ([only], Some(_)) = (&load.pages[..], demanded)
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
    load.bytes.set_len(load.pages.len() * tables.config.page_size);
}

/// The bytes are there. Gives frames to the pages that were read ahead.
pub(crate) fn admit(tables: &mut Tables, load: &mut Load) {
    for incoming in &mut load.pages {
        incoming.had_frame = tables.frames.held_as(incoming.page).is_some();
        tables.set_state(incoming.page, State::Admitted);
    }
    for ahead in load.pages.iter().filter(|it| Some(it.page) != load.demanded) {
        tables.frames.admit(Reference::new(ahead.page, Access::Read), Admission::ReadAhead);
    }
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
        if is_ahead && tables.config.sampling.window.is_some() {
            let kept = tables.pages.spares.copy_of(bytes);
            tables.pages.buffers.insert(page, kept);
            continue;
        }
        // A write is the end of sharing, so it has to be seen.
        let is_shared = tables.frames.is_shared(page);
        if is_shared {
            (incoming.access, tables.pages.was_forked[page.index()]) = (Access::Read, true);
        }
        // An account that was shared may have been saved, and have come back clean for another page.
        let is_unsaved = tables.pages[page].is_dirty && !tables.pages.was_forked[page.index()];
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
    let keeps_data = || matches!(&load.origin, Origin::Kept(bytes) if !is_zero(bytes));
    load.pages.retain(|&Incoming { page, location, copy, .. }| {
        match copy {
            Copying::Skipped => {}
            Copying::Protected | Copying::Writable => tables.note_mapped(page),
            // A guard page, or one that was filled without the machine: before its range was
            // registered, or outside a sample. It is not ours to page, even if it was read ahead.
            Copying::Refused if location.slot.is_none() && !keeps_data() => {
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
