//! Global replacement: one policy over all frames, so that a job may take another's.

use super::{Allocation, Budget, Claim, Definition};

pub(super) const GLOBAL: Definition = Definition {
    name: "global",
    gives: "whatever it takes: one policy rules all frames",
    parameters: &[],
    build: |_| Ok(Box::new(Global)),
};

struct Global;

impl Allocation for Global {
    fn is_local(&self) -> bool {
        false
    }

    fn divide(&mut self, budget: Budget, claims: &[Claim]) -> Vec<usize> {
        vec![budget.frames; claims.len()]
    }
}
