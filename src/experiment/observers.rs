//! What listens to a pager for the sake of one run's result.

use std::sync::{Arc, Mutex, PoisonError};

use nix::unistd::Pid;

use super::bounds::Bounds;
use super::profile::{Profile, Profiler};
use crate::page::{Access, Page};
use crate::pager::{Journal, Listener, Settings};
use crate::trace::Event;

#[derive(Default)]
pub(super) struct Observers {
    bounds: Option<Bounds>,
    profiler: Option<Profiler>,
}

#[derive(Default)]
pub(crate) struct Observations {
    /// The least and the most faults that the window allows.
    pub fault_bounds: Option<[u64; 2]>,
    pub profile: Profile,
}

impl Observers {
    pub fn new(settings: &Settings, wants_profile: bool) -> Self {
        Self { bounds: Bounds::new(settings), profiler: wants_profile.then(Profiler::default) }
    }

    pub fn finish(self) -> Observations {
        Observations {
            fault_bounds: self.bounds.and_then(Bounds::finish),
            profile: self.profiler.map(Profiler::finish).unwrap_or_default(),
        }
    }
}

/// Observers that a pager's threads feed, until they are taken back.
#[derive(Clone, Default)]
pub(super) struct Attached(Arc<Mutex<Observers>>);

impl Attached {
    pub fn to(journal: Journal, observers: Observers) -> (Journal, Self) {
        let is_needed = observers.bounds.is_some() || observers.profiler.is_some();
        let attached = Self(Arc::new(Mutex::new(observers)));
        (if is_needed { journal.listening(Box::new(attached.clone())) } else { journal }, attached)
    }

    pub fn take(&self) -> Observers {
        self.with(std::mem::take)
    }

    fn with<T>(&self, work: impl FnOnce(&mut Observers) -> T) -> T {
        work(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Listener for Attached {
    fn note(&mut self, event: Event) {
        self.with(|all| all.bounds.iter_mut().for_each(|bounds| bounds.note(event)));
    }

    fn reference(&mut self, page: Page, _: Access) {
        self.with(|all| all.bounds.iter_mut().for_each(|bounds| bounds.reference(page)));
    }

    fn fault(&mut self, task: Pid) {
        self.with(|all| all.profiler.iter_mut().for_each(|profiler| profiler.fault(task)));
    }

    fn restart_counts(&mut self) {
        self.with(|all| {
            all.bounds.iter_mut().for_each(Bounds::restart);
            all.profiler.iter_mut().for_each(Profiler::restart);
        });
    }
}
