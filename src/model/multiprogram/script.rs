//! A trace, made ready to run as a job any number of times.

use super::Program;
use crate::model::page::{Label, Page, Reference};
use crate::model::trace::{About, NextUses, Touch, Trace};

/// A job's references. What a recorded run says of forks, wiring and unmapping is left out.
pub struct Script {
    pub about: About,
    touches: Vec<Touch>,
    labels: Vec<Label>,
    next_uses: Option<NextUses>,
}

impl Script {
    pub fn new(trace: &Trace, with_future: bool) -> Self {
        let mut labels = Vec::new();
        let renumber = |(page, (touch, _, label)): (Page, (Touch, _, _))| {
            if page.index() == labels.len() {
                labels.push(label);
            }
            Touch::new(page, touch.access())
        };
        let touches = trace.page_string().into_iter().zip(trace.labelled()).map(renumber).collect();
        let next_uses = with_future.then(|| trace.next_uses());
        Self { about: trace.about.clone(), touches, labels, next_uses }
    }

    pub fn pages(&self) -> u64 {
        self.labels.len() as u64
    }

    pub fn program(&self, priority: u32) -> Program<'_> {
        let references = self.touches.iter().enumerate().map(|(position, touch)| Reference {
            page: touch.page(),
            access: touch.access(),
            next_use: (self.next_uses.as_ref())
                .map_or(Reference::NEVER, |uses| uses.of_reference(position)),
        });
        Program { references: Box::new(references), labels: &self.labels, priority }
    }
}
