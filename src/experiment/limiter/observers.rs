//! What listens to a pager for the sake of one run's result.

use std::sync::{Arc, Mutex};

use nix::unistd::Pid;

use super::bounds::Bounds;
use crate::experiment::profile::{Profile, Profiler};
use crate::linux::pager::{Instruments, Listener, Settings};
use crate::model::lock;
use crate::model::page::{Access, Page};
use crate::model::trace::Event;

#[derive(Default)]
pub(super) struct Observers {
    bounds: Option<Bounds>,
    profiler: Option<Profiler>,
}

impl Observers {
    /// Has the pager that gets `instruments` feed the observers that a run with `settings` needs.
    pub fn attach(
        instruments: &mut Instruments,
        settings: &Settings,
        wants_profile: bool,
    ) -> Arc<Mutex<Self>> {
        let (bounds, profiler) = (Bounds::new(settings), wants_profile.then(Profiler::default));
        let is_needed = bounds.is_some() || profiler.is_some();
        let shared = Arc::new(Mutex::new(Self { bounds, profiler }));
        instruments.recorder.listener = is_needed.then(|| Box::new(Arc::clone(&shared)) as _);
        shared
    }

    /// Returns the least and the most faults that the window allows, and the profile.
    pub fn finish(self) -> (Option<[u64; 2]>, Profile) {
        (
            self.bounds.and_then(Bounds::finish),
            self.profiler.map(Profiler::finish).unwrap_or_default(),
        )
    }
}

impl Listener for Arc<Mutex<Observers>> {
    fn note(&mut self, event: Event) {
        lock(self).bounds.iter_mut().for_each(|bounds| bounds.note(event));
    }

    fn reference(&mut self, page: Page, _: Access) {
        lock(self).bounds.iter_mut().for_each(|bounds| bounds.reference(page));
    }

    fn fault(&mut self, task: Pid) {
        lock(self).profiler.iter_mut().for_each(|profiler| profiler.fault(task));
    }

    fn restart_counts(&mut self) {
        let mut all = lock(self);
        all.bounds.iter_mut().for_each(Bounds::restart);
        all.profiler.iter_mut().for_each(Profiler::restart);
    }
}
