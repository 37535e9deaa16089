mod allocations;
mod properties;
mod table;

use super::{Config, Memory, Order, Outcome};
use crate::allocation::{self, Clock};
use crate::page::{Access, Job, Page, Reference};
use crate::policy::{self, Catalog, Setup};

const SIMULATED: Clock = Clock::References { fault_cost: 0 };

fn policy(name: &str) -> policy::Spec {
    Catalog::with(&[]).parse(name).unwrap()
}

fn config(frames: usize, policy_name: &str, allocation: &str) -> Config {
    let allocation = allocation::Spec::parse(allocation, SIMULATED).unwrap();
    Config { allocation, ..Config::new(frames, policy(policy_name), Setup::default()) }
}

fn add_pages(memory: &mut Memory, job: Job, count: u64) -> Vec<Page> {
    (0..count).map(|label| memory.add_page(job, label)).collect()
}

fn read(memory: &mut Memory, page: Page) -> Outcome {
    memory.reference(Reference::new(page, Access::Read))
}

fn write(memory: &mut Memory, page: Page) -> Outcome {
    memory.reference(Reference::new(page, Access::Write))
}

/// Returns the faults.
fn read_all(memory: &mut Memory, pages: &[Page]) -> usize {
    pages.iter().filter(|&&page| read(memory, page).is_fault()).count()
}

fn orders(memory: &mut Memory) -> Vec<Order> {
    memory.drain_orders().collect()
}
