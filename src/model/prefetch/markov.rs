//! Each page remembers which one was missed next. A fault fetches along that chain.

use rustc_hash::FxHashMap;

use super::{Definition, Delivery, Miss, Plan, Prefetcher, page_count};
use crate::model::page::Label;

pub(super) const MARKOV: Definition = Definition {
    name: "markov",
    fetches: "the pages that followed this one before",
    parameters: &[("n", "N: how far it follows the chain (default 4)")],
    delivery: Delivery::Hidden,
    is_per_process: true,
    build: |spec| {
        Ok(Box::new(Markov { depth: page_count(&spec.parameters, 4)?, ..Markov::default() }))
    },
};

#[derive(Default)]
struct Markov {
    depth: usize,
    successors: FxHashMap<Label, Label>,
    previous: Option<Label>,
}

impl Markov {
    fn note(&mut self, page: Label) {
        self.successors.extend(self.previous.replace(page).map(|previous| (previous, page)));
    }
}

impl Prefetcher for Markov {
    fn fault(&mut self, miss: Miss, plan: &mut Plan) {
        self.note(miss.page);
        let chain = std::iter::successors(Some(miss.page), |it| self.successors.get(it).copied());
        chain.skip(1).take(self.depth).for_each(|page| plan.fetch(page));
    }

    /// It would have been a fault, so it stays in the chain.
    fn used(&mut self, page: Label) {
        self.note(page);
    }
}
