//! A child's address space: registered, protected, and charged for the pages that it inherits.

use super::Core;
use super::areas::Area;
use super::pages::{Entry, Place};
use crate::address::{PAGE, Span};
use crate::memory::Admission;
use crate::page::{Page, Reference};
use crate::process::link::{LinkError, SpaceId};
use crate::space::SpaceError;
use crate::trace::Event;

impl Core {
    /// The parent has been frozen since before the fork, so the child has just what it has.
    /// The kernel has dropped the child's registration and write-protection.
    pub(super) fn inherit(&mut self, parent: SpaceId, child: SpaceId) -> Result<(), LinkError> {
        let areas: Vec<Area> = self.spaces[parent]
            .areas
            .iter()
            .filter(|area| !area.is_left_out_of_forks)
            .copied()
            .collect();
        for span in Span::runs(areas.iter().map(|area| area.span)) {
            self.spaces[child]
                .inside
                .uffd()
                .register(span)
                .map_err(SpaceError::on("register memory", span.start))?;
        }
        let mut resident = Vec::new();
        for area in areas {
            self.spaces[child].areas.insert(Area { faults: 0, ..area });
            if !area.is_wiped_on_fork {
                let originals: Vec<Page> = self.spaces[parent].pages_in(area.span).collect();
                resident.extend(
                    originals.into_iter().filter_map(|original| self.copy_page(original, child)),
                );
            }
        }
        let entries = resident.iter().map(|reference| self.pages[reference.page]);
        let to_protect = entries.filter(|entry| {
            entry.place.is_mapped() && (!entry.is_dirty || self.journal.sees_every_write())
        });
        let uffd = self.spaces[child].inside.uffd();
        for run in Span::runs(to_protect.map(|entry| Span::covering(entry.address, PAGE))) {
            // Before Linux 6.4 one call cannot reach across mappings.
            let by_page = |_| {
                run.pages(PAGE).try_for_each(|address| uffd.protect(Span::covering(address, PAGE)))
            };
            uffd.protect(run)
                .or_else(by_page)
                .map_err(SpaceError::on("protect memory", run.start))?;
        }

        // The parent thaws without its orders being carried out: a victim may be a page of the child.
        let freeze = self.spaces[parent].freeze.take();
        for &reference in &resident {
            self.memory.admit(reference, Admission::Inherited);
        }
        if self.settings.sampling.window.is_some() {
            self.to_hide.extend(resident.iter().map(|reference| reference.page));
        }
        self.carry_out(None);
        self.spaces[parent].freeze = freeze;
        self.lift_freeze(parent);
        Ok(())
    }

    /// Returns the reference by which the copy takes its frame, if it needs one.
    fn copy_page(&mut self, original: Page, child: SpaceId) -> Option<Reference> {
        let entry = self.pages[original];
        let (job, label) = (self.spaces[child].job, entry.address.0 / PAGE);
        let held = self.memory.held_as(original);
        let page = if held.is_some() {
            self.memory.add_page(job, label)
        } else {
            self.memory.add_evicted_page(job, label)
        };
        self.journal.note(Event::Inherited { page, job, label, from: original });
        self.enter_page(page, Entry { space: child, ..entry });
        entry.slot.into_iter().for_each(|slot| self.backing.slots().share(slot));
        if entry.place != Place::Absent
            && let Some(bytes) = self.pages.held.get(&original).cloned()
        {
            self.pages.held.insert(page, bytes);
        }
        held.map(|access| Reference::new(page, access))
    }
}
