//! The pages after the one that faulted.

use super::{Definition, Delivery, Miss, Plan, Prefetcher, page_count};

pub(super) const NEXT: Definition = Definition {
    name: "next",
    fetches: "the pages after the one that faulted",
    parameters: &[("n", "N: how many (default 1)")],
    delivery: Delivery::Either,
    is_per_process: false,
    build: |spec| Ok(Box::new(Next(page_count(&spec.parameters, 1)? as u64))),
};

struct Next(u64);

impl Prefetcher for Next {
    fn fault(&mut self, miss: Miss, plan: &mut Plan) {
        let pages = (1..=self.0).map_while(|step| miss.page.checked_add(step));
        pages.for_each(|page| plan.fetch(page));
    }
}
