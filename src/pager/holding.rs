//! Rootless mode's wires, which stand in for the faults that the kernel cannot wait for.

use super::pages::Place;
use super::{Core, Fault};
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
            let parts = self.spaces[space].areas.parts_of(span);
            for address in parts.into_iter().flat_map(|part| part.pages(size)) {
                let page = self.page_at(space, address);
                let was_hidden =
                    self.pages[page].place == Place::Hidden && self.memory.frame_of(page).is_some();
                self.thread(space, thread).call_wires.push(page);
                self.wire_present(page, access)?;
                self.touch(Reference::new(page, access), thread, was_hidden);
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

    /// In full mode the sampler would have seen the kernel's touch. What a window sees must not
    /// depend on what is resident, or a recorded run would not repeat under another policy.
    fn touch(&mut self, reference: Reference, thread: ThreadId, was_hidden: bool) {
        let Reference { page, access, .. } = reference;
        if !self.wires.holds(page) {
            // It turned out to be a guard page.
            return;
        }
        let size = self.settings.sampling.window;
        let window = &mut self.thread(self.pages[page].space, thread).window;
        match size {
            Some(size) if !window.contains(page) => {
                let hidden = window.enter(page, size);
                self.to_hide.extend(hidden);
            }
            None if was_hidden => {}
            _ => return,
        }
        let next_use = self.note_reference(page, access);
        self.memory.reference(Reference { next_use, ..reference });
        if was_hidden {
            self.memory.count_soft_fault(page);
        }
    }

    /// A fault comes from the thread's own code, so its call is over. That holds only as the
    /// message is read: one that has been put off may be older than the wires.
    /// A first write needs no frame, and whether it faults differs from one policy to another.
    pub(super) fn end_hold(&mut self, fault: &Fault) {
        if !fault.was_protected
            && let Some(state) = self.spaces[fault.space].threads.get_mut(&fault.thread)
            && std::mem::take(&mut state.is_holding)
        {
            let pages = std::mem::take(&mut state.call_wires);
            pages.into_iter().for_each(|page| self.remove_wire(page));
        }
    }
}
