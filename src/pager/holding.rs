//! Rootless mode's wires, which stand in for the faults that the kernel cannot wait for.

use super::Core;
use super::pages::Place;
use crate::address::Span;
use crate::page::{Access, Page, Reference};
use crate::process::link::{LinkError, Reply, SpaceId, ThreadId};

impl Core {
    /// Wires `spans` in place of what the thread held for its last call.
    pub(super) fn hold(
        &mut self,
        space: SpaceId,
        spans: &[(Span, Access)],
        thread: ThreadId,
    ) -> Result<Reply, LinkError> {
        let before = std::mem::take(&mut self.thread(space, thread).call_wires);
        let is_wanted =
            |page: &Page| spans.iter().any(|it| it.0.contains(self.pages[*page].address));
        let (kept, released): (Vec<Page>, _) = before.into_iter().partition(is_wanted);
        self.unwire_all(released);
        let stale = kept.len();
        self.thread(space, thread).call_wires = kept;
        let size = self.page_size();
        for &(span, access) in spans {
            let parts = self.spaces[space].regions.parts_of(span);
            for address in parts.into_iter().flat_map(|part| part.pages(size)) {
                let page = self.page_at(space, address);
                let was_hidden =
                    self.pages[page].place == Place::Hidden && self.memory.frame_of(page).is_some();
                self.thread(space, thread).call_wires.push(page);
                self.wire_present(page, access)?;
                if was_hidden {
                    self.touch_hidden(page, access, thread);
                }
            }
        }
        let state = self.thread(space, thread);
        let twice = Vec::from_iter(state.call_wires.drain(..stale));
        let pages = state.call_wires.len() as u64;
        state.is_holding = pages > 0;
        self.unwire_all(twice);
        let frames = self.memory.policy_of(self.spaces[space].job).1.capacity() as u64;
        Ok(Reply::Held { pages, frames })
    }

    /// In full mode the sampler would have seen the kernel's touch.
    fn touch_hidden(&mut self, page: Page, access: Access, thread: ThreadId) {
        let next_use = self.note_reference(page, access);
        self.memory.reference(Reference { next_use, ..Reference::new(page, access) });
        self.memory.count_soft_fault(page);
        if let Some(size) = self.settings.sampling.window {
            let hidden = self.thread(self.pages[page].space, thread).window.enter(page, size);
            self.to_hide.extend(hidden);
        }
    }

    /// A fault comes from the thread's own code, so its call is over. That holds only as the
    /// message is read: one that has been put off may be older than the wires.
    pub(super) fn end_hold(&mut self, space: SpaceId, thread: ThreadId) {
        if let Some(state) = self.spaces[space].threads.get_mut(&thread)
            && std::mem::take(&mut state.is_holding)
        {
            let pages = std::mem::take(&mut state.call_wires);
            pages.into_iter().for_each(|page| self.remove_wire(page));
        }
    }
}
