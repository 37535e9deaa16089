//! Proportional allocation: a larger job gets more.

use super::{Allocation, Budget, Claim, Definition, Watches, weights};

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

    fn divide(&mut self, budget: Budget, claims: &[Claim]) -> Vec<usize> {
        weights::divide(budget, claims, |claim| claim.size.into())
    }
}
