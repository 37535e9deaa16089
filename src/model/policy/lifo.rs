//! Last in, first out.

use super::collections::Table;
use super::{Definition, Frames, List, Needs, Policy, Rule};
use crate::model::page::{Frame, Page, Reference};

pub(super) const LIFO: Definition =
    Definition::new("lifo", "the newest load", |_| Ok(Box::<Lifo>::default()))
        .stacked_by(|_| Some(Box::<Seniority>::default()));

#[derive(Default)]
struct Lifo {
    loads: List<Frame>,
}

impl Policy for Lifo {
    fn needs(&self) -> Needs {
        Needs::Faults
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.loads.push_newest(frame);
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let victim = self.loads.pop_newest().expect("a frame is in use");
        frames.explained(victim, |past| format!("it was loaded last, {}", past.loaded(victim)))
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.loads.remove(frame);
    }
}

/// With k frames the first k − 1 pages stay for ever, so the newest load is the resident page that
/// appeared last. That holds until a page is unmapped.
#[derive(Default)]
struct Seniority {
    arrivals: Table<Page, Option<u64>>,
    now: u64,
}

impl Rule for Seniority {
    fn priority(&mut self, reference: Reference) -> u64 {
        self.now += 1;
        !*self.arrivals.at(reference.page).get_or_insert(self.now)
    }

    fn survives_unmapping(&self) -> bool {
        false
    }
}
