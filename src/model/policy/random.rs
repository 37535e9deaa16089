//! Any page, with equal chance.

use rand::RngCore;

use super::collections::{Bag, Dice, Table, dice};
use super::narrative::Narrative;
use super::ranked::{Ranked, Ties};
use super::{Definition, Frames, Needs, Policy, PolicyError, Rule, Setup};
use crate::model::page::{Frame, Page, Reference};
use crate::model::words::count;

pub(super) const RANDOM: Definition = Definition::new("random", "any page, uniformly", |setup| {
    Ok(match FixedOrder::of(setup)? {
        Some(order) => Box::new(Ranked::new(order, Ties::OldestLoad, Needs::Faults)),
        None => Box::new(Random { resident: Bag::default(), dice: dice(setup.seed) }),
    })
})
.taking(&[(
    "order",
    "fresh|fixed: draw at each fault, or once for each page, which makes it a stack policy",
)])
.random()
.stacked_by(|setup| Some(Box::new(FixedOrder::of(setup).ok()??)));

struct Random {
    resident: Bag,
    dice: Dice,
}

impl Policy for Random {
    fn needs(&self) -> Needs {
        Needs::Faults
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.resident.insert(frame);
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let victim = self.resident.draw(&mut self.dice).expect("a frame is in use");
        frames.explained(victim, |_| {
            format!(
                "it was drawn at random among {}",
                count(self.resident.len() as u64 + 1, "page")
            )
        })
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.resident.remove(frame);
    }
}

/// Each page draws its priority when it is first used.
struct FixedOrder {
    priorities: Table<Page, Option<u64>>,
    dice: Dice,
}

impl FixedOrder {
    fn of(setup: &Setup) -> Result<Option<Self>, PolicyError> {
        let is_fixed = setup.parameters.is("order", "fixed", "fresh")?;
        Ok(is_fixed.then(|| Self { priorities: Table::default(), dice: dice(setup.seed) }))
    }
}

impl Rule for FixedOrder {
    fn priority(&mut self, reference: Reference) -> u64 {
        *self.priorities.at(reference.page).get_or_insert_with(|| self.dice.next_u64())
    }

    fn forget(&mut self, page: Page) {
        *self.priorities.at(page) = None;
    }

    fn explain(&self, _: &Narrative, _: u64) -> String {
        "it drew the lowest number when it was first used".into()
    }
}
