//! Priority allocation: a more important job gets more.

use super::{Allocation, Budget, Claim, Definition, Watches, weights};

pub(super) const PRIORITY: Definition = Definition {
    name: "priority",
    gives: "a share by its --priority",
    parameters: &[("size", "on: weigh by priority × size")],
    build: |setup| Ok(Box::new(Priority { by_size: setup.switch("size")? })),
};

struct Priority {
    by_size: bool,
}

impl Allocation for Priority {
    fn watches(&self) -> Watches {
        if self.by_size { Watches::Sizes } else { Watches::Jobs }
    }

    fn heeds_priority(&self) -> bool {
        true
    }

    fn divide(&mut self, budget: Budget, claims: &[Claim]) -> Vec<usize> {
        let size = |claim: &Claim| if self.by_size { claim.size.into() } else { 1 };
        weights::divide(budget, claims, |claim| u128::from(claim.priority) * size(claim))
    }
}
