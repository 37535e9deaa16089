//! Watches a policy, and always asks for a page that it does not hold.

use std::collections::BTreeSet;

use crate::model::PolicyFailure;
use crate::model::frames::{Config, FrameTable, Order};
use crate::model::page::{Access, Label, Page, Reference};

pub struct Adversary {
    memory: FrameTable,
    /// The pages that are not resident. There is one page more in all than there are frames.
    absent: BTreeSet<Page>,
}

impl Adversary {
    pub fn against(config: Config) -> Self {
        let labels = 0..=config.frames as Label;
        let mut memory = FrameTable::new(config);
        let job = memory.add_job();
        let absent = labels.map(|label| memory.add_page(job, label)).collect();
        Self { memory, absent }
    }

    pub(super) fn ask(&mut self, access: Access) -> Result<Label, PolicyFailure> {
        let page = self.absent.pop_first().expect("there are more pages than frames");
        self.memory.reference(Reference::new(page, access));
        for order in self.memory.drain_orders() {
            if let Order::Evict { page, .. } = order {
                self.absent.insert(page);
            }
        }
        self.memory.take_policy_failure().map_or(Ok(page.index() as Label), Err)
    }
}
