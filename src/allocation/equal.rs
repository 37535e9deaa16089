//! Equal allocation: k/n frames each.

use super::{Allocation, Claim, Definition, Pool, weights};

pub(super) const EQUAL: Definition = Definition {
    name: "equal",
    gives: "the same share as every other",
    parameters: &[],
    build: |_| Ok(Box::new(Equal)),
};

struct Equal;

impl Allocation for Equal {
    fn divide(&mut self, pool: Pool, claims: &[Claim]) -> Vec<usize> {
        weights::divide(pool, claims, |_| 1)
    }
}
