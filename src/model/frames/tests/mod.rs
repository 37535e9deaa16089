mod allocations;
mod properties;
mod table;

use super::{Config, FrameTable, Order, Outcome};
use crate::model::Catalog;
use crate::model::allocation::{self, Clock};
use crate::model::page::{Access, Job, Page, Reference};
use crate::model::policy::Setup;

const SIMULATED: Clock = Clock::References { fault_cost: 0 };

fn policy(name: &str) -> crate::model::Spec {
    Catalog::with(&[]).parse(name).unwrap()
}

fn config(frames: usize, policy_name: &str, allocation: &str) -> Config {
    let allocation = allocation::Spec::parse(allocation, SIMULATED).unwrap();
    Config { allocation, ..Config::new(frames, policy(policy_name), Setup::default()) }
}

fn add_pages(memory: &mut FrameTable, job: Job, count: u64) -> Vec<Page> {
    (0..count).map(|label| memory.add_page(job, label)).collect()
}

fn read(memory: &mut FrameTable, page: Page) -> Outcome {
    memory.reference(Reference::new(page, Access::Read))
}

fn write(memory: &mut FrameTable, page: Page) -> Outcome {
    memory.reference(Reference::new(page, Access::Write))
}

/// Returns the faults.
fn read_all(memory: &mut FrameTable, pages: &[Page]) -> usize {
    pages.iter().filter(|&&page| read(memory, page).is_fault()).count()
}

fn orders(memory: &mut FrameTable) -> Vec<Order> {
    memory.drain_orders().collect()
}
