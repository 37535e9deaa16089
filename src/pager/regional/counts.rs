//! What a pool and its regions count.

use crate::address::Address;
use crate::pager::Core;

/// What has happened to a [`Region`](crate::Region) or a [`Pool`](crate::region::Pool), in pages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Touches of a page that was not in memory.
    pub faults: u64,
    /// Pages loaded without a fault, because of a hint or a pin.
    pub prefetches: u64,
    /// Pages that were taken out of memory.
    pub evictions: u64,
    /// Those of them that were dirty. What a flush writes is not counted.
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

impl Core {
    pub fn pool_counts(&mut self) -> Counts {
        let counts = self.memory.counts();
        Counts {
            faults: counts.faults(),
            prefetches: counts.pages_fetched + counts.wired_loads,
            evictions: counts.evictions,
            writebacks: counts.writebacks,
            resident: self.memory.held(),
            peak_resident: counts.peak_resident,
            unsaved: self.backing.homes().all.values().map(|home| home.unsaved.len() as u64).sum(),
            forced_grants: self.forced_grants(),
        }
    }

    /// Of the region at `start`.
    pub fn region_counts(&mut self, start: Address) -> Counts {
        let region = self.spaces[Self::own_space()].areas.find(start);
        let (faults, forced_grants) =
            (region.map_or(0, |region| region.faults), self.forced_grants());
        let home = self.home(start);
        Counts {
            faults,
            prefetches: home.loads - faults,
            resident: home.resident.len() as u64,
            unsaved: home.unsaved.len() as u64,
            forced_grants,
            ..home.counts
        }
    }

    fn forced_grants(&self) -> u64 {
        self.jobs[&self.spaces[Self::own_space()].job].measured.figures.forced_grants
    }
}
