//! Linux's swap read-ahead by address, as `swap_vma_readahead` has it in 6.12. The kernel keeps
//! this state for each mapping; here there is one for each process, since a trace has no mappings.

use super::{Definition, Delivery, Miss, Place, Plan, Prefetcher};
use crate::model::page::Label;

pub(super) const LINUX: Definition = Definition {
    name: "linux",
    fetches: "a window around a refault, which grows while its pages are used",
    parameters: &[("cluster", "N: at most 2^N pages, as vm.page-cluster sets (default 3)")],
    delivery: Delivery::Hidden,
    is_per_process: true,
    build: |spec| {
        let widest = 1 << spec.parameters.number("cluster", 0..=5)?.unwrap_or(3);
        Ok(Box::new(Linux { widest, previous: 0, window: 0, hits: FIRST_HITS }))
    },
};

/// The kernel starts out as if this many pages had been used.
const FIRST_HITS: u64 = 4;
/// A window stays within one page table, of this many pages.
const PAGE_TABLE: u64 = 512;

struct Linux {
    widest: u64,
    /// The last page that refaulted or was a hit.
    previous: Label,
    /// The last window, with the page of its fault, and the hits since.
    window: u64,
    hits: u64,
}

impl Prefetcher for Linux {
    fn fault(&mut self, Miss { page, .. }: Miss, plan: &mut Plan) {
        if plan.place_of(page) == Place::Untouched {
            return;
        }
        let previous = std::mem::replace(&mut self.previous, page);
        let window = match std::mem::take(&mut self.hits) {
            0 if page.abs_diff(previous) == 1 => 2,
            0 => 1,
            hits => (hits + 2).next_power_of_two(),
        };
        self.window = window.min(self.widest).max(self.window / 2);
        let before = match page.wrapping_sub(previous) as i64 {
            1 => 0,
            -1 => self.window - 1,
            _ => (self.window - 1) / 2,
        };
        let window = (0..self.window).map(|step| page.wrapping_sub(before).wrapping_add(step));
        window.filter(|it| it / PAGE_TABLE == page / PAGE_TABLE).for_each(|it| plan.fetch(it));
    }

    fn used(&mut self, page: Label) {
        (self.previous, self.hits) = (page, self.hits + 1);
    }
}
