//! Those who hear of every reference that the pager sees: a trace, online MIN, and a sample.

use std::fs::File;
use std::io;

use nix::unistd::Pid;

use crate::analysis::sample::Watch;
use crate::page::{Access, Page};
use crate::stack::OnlineMin;
use crate::trace::{self, Writer};
use crate::vm::{Event, Future};

/// An observer from outside the pager. It is called under the pager's lock.
pub(crate) trait Listener: Send {
    /// These two tell what a trace would hold.
    fn note(&mut self, _event: trace::Event) {}
    fn reference(&mut self, _page: Page, _access: Access) {}

    /// A first touch or a refault, in which `task` still waits.
    fn fault(&mut self, _task: Pid) {}

    /// The warm-up has ended.
    fn restart_counts(&mut self);
}

#[derive(Default)]
pub(crate) struct Journal {
    trace: Option<Writer<File>>,
    /// The trace ends at its first error, and the run goes on.
    trace_error: Option<io::Error>,
    optimal: Option<OnlineMin>,
    /// MIN's faults during the warm-up.
    left_out: u64,
    pub watch: Option<Watch>,
    listeners: Vec<Box<dyn Listener>>,
    /// The recorded run that this one is to repeat. The machine takes it.
    pub future: Option<Future>,
}

impl Journal {
    pub fn new(
        trace: Option<Writer<File>>,
        optimal: Option<OnlineMin>,
        future: Option<Future>,
    ) -> Self {
        Self { trace, optimal, future, ..Self::default() }
    }

    pub fn listening(mut self, listener: Box<dyn Listener>) -> Self {
        self.listeners.push(listener);
        self
    }

    pub fn watching(self, watch: Watch) -> Self {
        Self { watch: Some(watch), ..self }
    }

    pub fn is_listening(&self) -> bool {
        self.trace.is_some()
            || self.optimal.is_some()
            || self.watch.is_some()
            || !self.listeners.is_empty()
    }

    /// Under another policy a dirty page might be clean, so a trace needs the writes to it too.
    pub fn needs_every_write(&self) -> bool {
        self.trace.is_some() || self.watch.as_ref().is_some_and(Watch::is_alone)
    }

    pub fn observe(&mut self, event: &Event) {
        match *event {
            Event::Reference(page, access) => {
                self.write(|trace| trace.reference(page, access));
                self.optimal.iter_mut().for_each(|optimal| optimal.reference(page));
                self.watch.iter_mut().for_each(|watch| watch.reference(page, access));
                self.listeners.iter_mut().for_each(|listener| listener.reference(page, access));
            }
            Event::Trace(event) => {
                self.write(|trace| trace.event(event));
                self.watch.iter_mut().for_each(|watch| watch.note(event));
                self.listeners.iter_mut().for_each(|listener| listener.note(event));
                match (&mut self.optimal, event) {
                    (Some(optimal), trace::Event::Discard(page)) => optimal.discard(page),
                    (Some(optimal), trace::Event::Inherited { page, .. })
                    | (Some(optimal), trace::Event::Wire(page, _)) => optimal.admit(page),
                    _ => {}
                }
            }
            Event::SharedWindows(_) => self.write(Writer::note_shared_windows),
            _ => {}
        }
    }

    pub fn note_fault(&mut self, task: impl Fn() -> Pid) {
        self.listeners.iter_mut().for_each(|listener| listener.fault(task()));
    }

    pub fn note_job(&mut self, name: &str) {
        self.write(|trace| trace.new_job(name));
    }

    pub fn flush(&mut self) {
        self.write(Writer::flush);
    }

    /// Ends the warm-up.
    pub fn restart(&mut self) {
        self.left_out = self.optimal.as_ref().map_or(0, OnlineMin::faults);
        self.watch.iter_mut().for_each(Watch::restart_counts);
        self.listeners.iter_mut().for_each(|listener| listener.restart_counts());
    }

    pub fn optimal_faults(&self) -> Option<u64> {
        self.optimal.as_ref().map(|optimal| optimal.faults() - self.left_out)
    }

    /// Marks the trace as complete.
    pub fn finish(&mut self) -> io::Result<()> {
        let trace = self.trace.take();
        self.trace_error.take().map_or_else(|| trace.map_or(Ok(()), Writer::finish), Err)
    }

    fn write(&mut self, write: impl FnOnce(&mut Writer<File>) -> io::Result<()>) {
        let trace = self.trace.as_mut().filter(|_| self.trace_error.is_none());
        if let Some(Err(error)) = trace.map(write) {
            self.trace_error = Some(error);
        }
    }
}
