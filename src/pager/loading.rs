//! Putting pages in.

use nix::errno::Errno;

use super::Core;
use super::pages::Place;
use crate::address::Address;
use crate::page::{Access, Page};
use crate::process::link::{LinkError, SpaceId};
use crate::space::SpaceError;

/// The pages that one fault brings in, by address. Their bytes lie in [`Core::incoming`], in order.
pub(super) struct Plan {
    pub loads: Vec<Load>,
    /// The page that was asked for. The others are read ahead.
    pub demanded: Address,
}

#[derive(Clone, Copy)]
pub(super) struct Load {
    pub address: Address,
    /// `None` if it has never been touched.
    pub page: Option<Page>,
    pub access: Access,
}

impl Plan {
    pub fn only(address: Address, page: Option<Page>, access: Access) -> Self {
        Self { loads: vec![Load { address, page, access }], demanded: address }
    }
}

impl Core {
    /// Gets the plan's bytes, before anything is decided. Returns false if they are still on their way.
    pub(super) fn fetch(
        &mut self,
        space: SpaceId,
        plan: &Plan,
        may_block: bool,
    ) -> Result<bool, LinkError> {
        self.incoming.set_len(plan.loads.len() * self.settings.page_size);
        if let [Load { page: Some(page), .. }] = plan.loads[..]
            && let Some(bytes) = self.pages.held.get(&page)
        {
            self.incoming.copy_from_slice(bytes);
            return Ok(true);
        }
        if self.backing.has_homes() {
            return self.fetch_from_home(plan, may_block);
        }
        let entries = plan.loads.iter().map(|load| load.page.map(|page| self.pages[page]));
        let slots: Vec<_> = entries.clone().map(|entry| entry?.slot).collect();
        let reads = entries
            .flatten()
            .filter(|entry| entry.slot.is_some() && entry.place == Place::Absent)
            .count();
        let is_there = self.backing.slots().gather(&slots, &mut self.incoming, may_block)?;
        if is_there {
            self.job(self.spaces[space].job).measured.figures.store_reads += reads as u64;
        }
        Ok(is_there)
    }

    /// Maps what was fetched, once the orders have made room for it.
    pub(super) fn put_in(&mut self, space: SpaceId, plan: &Plan) -> Result<(), LinkError> {
        if let Some(failure) = &self.spaces[space].failure {
            return Err(failure.clone());
        }
        let size = self.settings.page_size;
        // Each page that goes in, with its place in the plan and whether it is write-protected.
        let mut mapping = Vec::with_capacity(plan.loads.len());
        for (index, load) in plan.loads.iter().enumerate() {
            let page = load.page.unwrap_or_else(|| self.page_at(space, load.address));
            let is_ahead = load.address != plan.demanded;
            if is_ahead && self.memory.frame_of(page).is_none() {
                continue;
            }
            if is_ahead && self.settings.sampling.window.is_some() {
                let mut bytes = self.pages.spares.take();
                bytes.copy_from_slice(&self.incoming[index * size..][..size]);
                self.pages.held.insert(page, bytes);
                self.set_place(page, Place::Hidden);
                continue;
            }
            if load.access == Access::Write {
                self.pages[page].is_dirty = true;
                self.memory.set_dirty(page, true);
            }
            let is_protected = load.access == Access::Read
                && (!self.pages[page].is_dirty || self.journal.sees_every_write());
            mapping.push((page, index, load.address, is_protected));
        }
        for run in mapping.chunk_by(|a, b| (a.1 + 1, a.2 + size as u64, a.3) == (b.1, b.2, b.3)) {
            self.copy_run(space, run)?;
        }
        self.harness.note_transfer(mapping.len() * size);
        Ok(())
    }

    fn copy_run(
        &mut self,
        space: SpaceId,
        mut run: &[(Page, usize, Address, bool)],
    ) -> Result<(), LinkError> {
        let size = self.settings.page_size;
        let mut pages_at_once = run.len();
        while let Some(&(first, index, address, is_protected)) = run.first() {
            let count = pages_at_once.min(run.len());
            let copied = match self.spaces[space].inside.uffd().copy(
                address,
                &self.incoming[index * size..][..count * size],
                is_protected,
            ) {
                Ok(()) => count,
                Err((_, bytes)) if bytes >= size => bytes / size,
                // The run crosses from one mapping into the next.
                Err((Errno::ENOENT, _)) if count > 1 => {
                    pages_at_once = 1;
                    continue;
                }
                // A guard page, or one that a thread touched before the range was registered.
                // It is not ours to page.
                Err((Errno::EEXIST, _))
                    if self.pages[first].slot.is_none()
                        && !self.backing.has_homes()
                        && !self.pages.held.contains_key(&first) =>
                {
                    self.spaces[space].pages.remove(address);
                    self.discard(first);
                    run = &run[1..];
                    continue;
                }
                Err((errno, _)) => {
                    return Err(SpaceError::on("put in the page", address)(errno).into());
                }
            };
            for &(page, ..) in &run[..copied] {
                self.set_place(
                    page,
                    Place::Mapped { was_early: self.pages[page].place == Place::Early },
                );
                self.pages.let_go(page);
            }
            run = &run[copied..];
        }
        Ok(())
    }

    /// The program's bytes, wherever they are. They end early where nothing is mapped.
    pub(super) fn read_memory(
        &mut self,
        space: SpaceId,
        start: Address,
        length: usize,
    ) -> Result<Vec<u8>, LinkError> {
        let size = self.settings.page_size;
        let mut bytes = Vec::with_capacity(length);
        while bytes.len() < length {
            let at = start + bytes.len() as u64;
            let address = at.round_down(size as u64);
            let offset = (at - address) as usize;
            let part = offset..size.min(offset + length - bytes.len());
            let state = &self.spaces[space];
            let page = state.pages.get(address);
            self.incoming.set_len(size);
            match page.map(|page| (self.pages[page], self.pages.held.get(&page))) {
                Some((_, Some(held))) => self.incoming.copy_from_slice(held),
                Some((entry, None)) if !entry.place.is_mapped() => {
                    self.backing.slots().gather(&[entry.slot], &mut self.incoming, true)?;
                }
                _ if state.inside.read(at, &mut self.incoming[part.clone()]).is_ok() => {}
                _ if state.areas.find(address).is_some() => self.incoming.fill(0),
                _ => break,
            }
            bytes.extend(&self.incoming[part]);
        }
        Ok(bytes)
    }
}
