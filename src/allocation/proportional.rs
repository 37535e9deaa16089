//! Proportional allocation: a larger job gets more.

use super::{Allocation, Claim, Definition, Pool, Watches, weights};

pub(super) const PROPORTIONAL: Definition = Definition {
    name: "proportional",
    gives: "a share by its size: the pages touched and still mapped",
    parameters: &[],
    build: |_| Ok(Box::new(Proportional)),
};

struct Proportional;

impl Allocation for Proportional {
    fn watches(&self) -> Watches {
        Watches::Sizes
    }

    fn divide(&mut self, pool: Pool, claims: &[Claim]) -> Vec<usize> {
        weights::divide(pool, claims, |claim| claim.size.into())
    }
}
