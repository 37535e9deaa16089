//! Equal allocation: k/n frames each.

use super::{Allocation, Budget, Claim, Definition, weights};

pub(super) const EQUAL: Definition = Definition {
    name: "equal",
    gives: "the same share as every other",
    parameters: &[],
    build: |_| Ok(Box::new(Equal)),
};

struct Equal;

impl Allocation for Equal {
    fn divide(&mut self, budget: Budget, claims: &[Claim]) -> Vec<usize> {
        weights::divide(budget, claims, |_| 1)
    }
}
