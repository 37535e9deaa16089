//! What a pool and its regions count.

use rustc_hash::FxHashSet;

use crate::machine::address::Address;
use crate::machine::{Event, Tables};
use crate::model::frames::FrameTable;
use crate::model::page::Page;

/// What has happened to a [`Region`](crate::Region) or a [`Pool`](crate::linux::region::Pool), in pages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Touches of a page that was not in memory.
    pub faults: u64,
    /// Pages loaded without a fault, because of the prefetcher, a hint or a pin.
    pub prefetches: u64,
    /// Pages that were taken out of memory.
    pub evictions: u64,
    /// The evicted pages that were dirty. What a flush writes is not counted.
    pub writebacks: u64,
    /// Pages in memory now.
    pub resident: u64,
    /// The most that have been in memory at once.
    pub peak_resident: u64,
    /// Evicted pages that could not be written. They stay in memory, beside the resident ones,
    /// until a flush has written them.
    pub unsaved: u64,
    /// How often, in the whole pool, a page was kept whatever the policy said, so that a thread
    /// could finish an instruction. While it is 0, one thread's faults are those of the policy.
    pub forced_grants: u64,
}

impl Counts {
    /// The counts that a pool's frame table holds. The others are left at 0.
    pub(super) fn of(frames: &FrameTable) -> Self {
        let counts = frames.counts();
        Self {
            faults: counts.faults(),
            prefetches: counts.pages_fetched + counts.wired_loads,
            evictions: counts.evictions,
            writebacks: counts.writebacks,
            resident: frames.held(),
            peak_resident: counts.peak_resident,
            ..Self::default()
        }
    }
}

/// Observes one region's pages.
#[derive(Default)]
pub(super) struct RegionStats {
    counts: Counts,
    /// The region's resident pages, so that a flush need not look at every page that was ever
    /// touched.
    resident: FxHashSet<Page>,
    /// Pages whose write-back has failed. Some of them may have been saved since.
    unsaved: FxHashSet<Page>,
}

impl RegionStats {
    pub fn observe(&mut self, tables: &Tables, event: &Event) {
        let counts = &mut self.counts;
        match *event {
            Event::PagedIn { page, is_fault, .. } => {
                *if is_fault { &mut counts.faults } else { &mut counts.prefetches } += 1;
                self.unsaved.remove(&page);
                self.resident.insert(page);
                counts.peak_resident = counts.peak_resident.max(self.resident.len() as u64);
            }
            Event::PagedOut { page, was_dirty, is_unsaved, .. } => {
                counts.evictions += 1;
                counts.writebacks += u64::from(was_dirty);
                // A prefetcher may have given it a frame again while it was on its way out.
                if tables.frames().held_as(page).is_none() {
                    self.resident.remove(&page);
                }
                self.unsaved.extend(is_unsaved.then_some(page));
            }
            _ => {}
        }
    }

    pub fn counts(&mut self, tables: &Tables) -> Counts {
        self.unsaved.retain(|&page| tables.entry(page).is_dirty);
        Counts {
            resident: self.resident.len() as u64,
            unsaved: self.unsaved.len() as u64,
            ..self.counts
        }
    }

    pub fn dirty_pages(&self, tables: &Tables, with_resident: bool) -> Vec<Address> {
        let pages = self.unsaved.iter().chain(self.resident.iter().take_while(|_| with_resident));
        let dirty = pages.map(|&page| tables.entry(page)).filter(|entry| entry.is_dirty);
        let mut addresses = Vec::from_iter(dirty.map(|entry| entry.address));
        addresses.sort_unstable();
        addresses
    }
}
