//! Those who hear of every reference that the pager sees: a trace, online MIN, and live MIN.

use std::fs::File;
use std::io;

use super::Core;
use crate::page::{Access, Label, Page, Reference};
use crate::policy::Catalog;
use crate::stack::OnlineMin;
use crate::trace::{Event, Writer};

/// For each reference of a recorded run, its page's label and next use.
pub(crate) type Future = Vec<(Label, u64)>;

#[derive(Default)]
pub(crate) struct Journal {
    trace: Option<Writer<File>>,
    /// The trace ends at its first error, and the run goes on.
    trace_error: Option<io::Error>,
    optimal: Option<OnlineMin>,
    /// The run that this one repeats, until it departs from it.
    future: Option<Future>,
    departure: Option<String>,
    references: u64,
    /// The references and MIN's faults during the warm-up.
    left_out: (u64, u64),
}

impl Journal {
    pub fn new(
        trace: Option<Writer<File>>,
        optimal: Option<OnlineMin>,
        future: Option<Future>,
    ) -> Self {
        Self { trace, optimal, future, ..Self::default() }
    }

    /// Under another policy a dirty page might be clean, so a trace needs the writes to it too.
    pub(super) fn sees_every_write(&self) -> bool {
        self.trace.is_some()
    }

    pub(super) fn note(&mut self, event: Event) {
        self.write(|trace| trace.event(event));
        match (&mut self.optimal, event) {
            (Some(optimal), Event::Discard(page)) => optimal.discard(page),
            (Some(optimal), Event::Inherited { page, .. } | Event::Wire(page, _)) => {
                optimal.admit(page)
            }
            _ => {}
        }
    }

    pub(super) fn note_job(&mut self, name: &str) {
        self.write(|trace| trace.new_job(name));
    }

    pub(super) fn flush(&mut self) {
        self.write(Writer::flush);
    }

    pub(super) fn references(&self) -> u64 {
        self.references - self.left_out.0
    }

    pub(super) fn restart_counts(&mut self) {
        self.left_out = (self.references, self.optimal.as_ref().map_or(0, OnlineMin::faults));
    }

    pub(super) fn optimal_faults(&self) -> Option<u64> {
        self.optimal.as_ref().map(|optimal| optimal.faults() - self.left_out.1)
    }

    /// Where the run has departed from the recorded one.
    pub(super) fn departure(&self) -> Option<String> {
        let recorded = self.future.as_ref().map_or(0, |future| future.len() as u64);
        let ended_early = || {
            format!("the run ended after {} of the {recorded} recorded references", self.references)
        };
        self.departure.clone().or_else(|| (self.references < recorded).then(ended_early))
    }

    fn write(&mut self, write: impl FnOnce(&mut Writer<File>) -> io::Result<()>) {
        if let Some(Err(error)) =
            self.trace.as_mut().filter(|_| self.trace_error.is_none()).map(write)
        {
            self.trace_error = Some(error);
        }
    }
}

impl Core {
    /// Returns when the page is used next, if that is known.
    pub(super) fn note_reference(&mut self, page: Page, access: Access) -> u64 {
        let (label, journal) = (self.pages[page].address.0 / self.page_size(), &mut self.journal);
        let position = journal.references;
        journal.references += 1;
        journal.write(|trace| trace.reference(page, access));
        if let Some(optimal) = &mut journal.optimal {
            optimal.reference(page);
        }
        let Some(future) = &journal.future else { return Reference::NEVER };
        let recorded = match future.get(position as usize) {
            Some(&(recorded, next_use)) if recorded == label => return next_use,
            Some((recorded, _)) => format!("page {recorded:#x}"),
            None => "ended".into(),
        };
        journal.future = None;
        journal.departure = Some(format!(
            "the run departed from the record at reference {}, where it used page {label:#x} and the record has {recorded}; lru took over there",
            position + 1
        ));
        self.memory.set_policy(Catalog::with(&[]).parse("lru").expect("lru is built in"));
        Reference::NEVER
    }

    /// Marks the trace as complete.
    pub fn finish_trace(&mut self) -> io::Result<()> {
        let trace = self.journal.trace.take();
        self.journal.trace_error.take().map_or_else(|| trace.map_or(Ok(()), Writer::finish), Err)
    }
}
