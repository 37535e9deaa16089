//! Passes every reference that the pager sees to those who record: a trace, online MIN, listeners.

use std::fs::File;
use std::io;

use nix::unistd::Pid;

use crate::machine::{Event, Future};
use crate::model::distance::OnlineMin;
use crate::model::page::{Access, Page};
use crate::model::sample::{Owner, Watch};
use crate::model::trace::{self, Writer};

/// An observer from outside the pager. It is called under the pager's lock.
pub(crate) trait Listener: Send {
    /// This and `reference` are given what a trace would hold.
    fn note(&mut self, _event: trace::Event) {}
    fn reference(&mut self, _page: Page, _access: Access) {}

    /// A first touch or a refault, in which `task` still waits.
    fn fault(&mut self, _task: Pid) {}

    /// The warm-up has ended.
    fn restart_counts(&mut self);
}

/// What a run attaches to its pager.
#[derive(Default)]
pub(crate) struct Instruments {
    pub recorder: Recorder,
    /// Samples the pages. Unlike the recorder it steers the machine: it has pages hidden.
    pub watch: Option<Watch>,
    /// A recorded run that this one repeats, for a policy that needs the future.
    pub future: Option<Future>,
}

#[derive(Default)]
pub(crate) struct Recorder {
    pub trace: Option<Writer<File>>,
    pub optimal: Option<OnlineMin>,
    pub listener: Option<Box<dyn Listener>>,
    /// Tells which code a task is in, while it waits in the first touch of a sampled page.
    pub find_owner: Option<Box<dyn FnMut(Pid) -> Owner + Send>>,
    /// The trace ends at its first error, and the run goes on.
    trace_error: Option<io::Error>,
    /// MIN's faults during the warm-up.
    left_out: u64,
}

impl Recorder {
    pub fn is_listening(&self) -> bool {
        self.trace.is_some() || self.optimal.is_some() || self.listener.is_some()
    }

    pub fn observe(&mut self, event: &Event) {
        match *event {
            Event::Reference(page, access) => {
                self.write(|trace| trace.reference(page, access));
                self.optimal.iter_mut().for_each(|optimal| optimal.reference(page));
                self.listener.iter_mut().for_each(|listener| listener.reference(page, access));
            }
            Event::Trace(event) => {
                self.write(|trace| trace.event(event));
                self.listener.iter_mut().for_each(|listener| listener.note(event));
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
        self.listener.iter_mut().for_each(|listener| listener.fault(task()));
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
        self.listener.iter_mut().for_each(|listener| listener.restart_counts());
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
