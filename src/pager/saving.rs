//! Dirty pages that have been taken out go to the store.

use super::Core;
use crate::page::Page;
use crate::process::link::LinkError;

impl Core {
    /// Afterwards the pages are clean, whatever the frame table has them as.
    pub(super) fn write_back(&mut self, mut dirty: Vec<Page>) {
        // A space can break, as when it is killed, between a page's getting a frame and its bytes.
        dirty.retain(|page| {
            let entry = self.pages[*page];
            entry.is_dirty && self.spaces[entry.space].failure.is_none()
        });
        if dirty.is_empty() {
            return;
        }
        if self.backing.has_homes() {
            return self.write_home(dirty);
        }
        let mut slots = Vec::from_iter(dirty.iter().map(|&page| self.pages[page].slot));
        let bytes = dirty.iter().map(|&page| self.bytes_to_save(page)).collect();
        let saved = self.backing.slots().save(&mut slots, bytes, &mut self.pages.spares);
        let saved = saved.map_err(LinkError::from);
        for (page, slot) in dirty.into_iter().zip(slots) {
            (self.pages[page].slot, self.pages[page].is_dirty) = (slot, false);
            if let Err(error) = &saved {
                self.break_space(self.pages[page].space, error.clone());
            }
        }
    }

    /// A page that keeps its frame must not need the device again, and so keeps a copy.
    fn bytes_to_save(&mut self, page: Page) -> Box<[u8]> {
        if self.settings.store.direct && self.memory.held_as(page).is_some() {
            let mut copy = self.pages.spares.take();
            copy.copy_from_slice(&self.pages.held[&page]);
            return copy;
        }
        self.pages.held.remove(&page).expect("a dirty page's bytes are held")
    }
}
