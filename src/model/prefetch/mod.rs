//! Which pages come before they are asked for: the [`Prefetcher`] trait, and one file per prefetcher.
//!
//! A prefetcher knows pages by their labels, since it has to tell which are neighbours.

mod exec;
mod future;
mod leap;
mod linux;
mod markov;
mod next;
mod plan;
mod spec;
mod stream;
#[cfg(test)]
mod tests;

pub use future::Tape;
pub use plan::{Fetch, Place, Plan, Room, Wishes};
use rustc_hash::FxHashMap;
pub use spec::Spec;

use super::page::{Access, Label};
use super::policy::{Parameters, PolicyError};

/// The most pages that one fault fetches.
pub const MOST_PAGES: usize = 4096;

/// The table of names.
const BUILT_IN: &[Definition] =
    &[next::NEXT, linux::LINUX, leap::LEAP, markov::MARKOV, stream::STREAM, future::FUTURE];

/// A touch of a page that has no frame.
#[derive(Clone, Copy, Debug)]
pub struct Miss {
    pub page: Label,
    pub access: Access,
    /// It is 0 in a simulation.
    pub thread: u32,
}

pub trait Prefetcher: Send {
    /// Adds to `plan` the pages that are to come with this one. Nothing has been evicted for it yet.
    fn fault(&mut self, miss: Miss, plan: &mut Plan);

    /// A page that it fetched has been used for the first time.
    fn used(&mut self, _page: Label) {}

    /// A page that it fetched has left unused.
    fn wasted(&mut self, _page: Label) {}

    /// What the user should know of how it fared.
    fn remark(&self) -> Option<String> {
        None
    }
}

/// How a live run treats the pages that a prefetcher fetches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// They stay hidden until their first use, which the prefetcher has to hear of.
    Hidden,
    /// They are hidden so that their uses can be counted, but mapped in a run that is to be fast.
    Either,
    /// They are mapped, and the prefetcher infers their use from the faults that follow. They take
    /// their frames before the page of the fault, so that they cannot push it out.
    Mapped,
}

type Built = Result<Box<dyn Prefetcher>, PolicyError>;

/// A line in the table of prefetchers.
#[derive(Debug)]
pub struct Definition {
    pub name: &'static str,
    /// Completes the sentence "It fetches …".
    pub fetches: &'static str,
    /// Each key, with its values and their meaning.
    pub parameters: &'static [(&'static str, &'static str)],
    delivery: Delivery,
    /// Whether each process gets one of its own.
    is_per_process: bool,
    build: fn(&Spec) -> Built,
}

/// The parameter `n`, by which most prefetchers take a number of pages.
fn page_count(parameters: &Parameters, default: usize) -> Result<usize, PolicyError> {
    Ok(parameters.number("n", 1..=MOST_PAGES)?.unwrap_or(default))
}

/// An address space of a live run, or a job of a trace.
pub type Process = u32;

/// What has become of a fetched page.
#[derive(Clone, Copy, Debug)]
pub struct Verdict {
    pub process: Process,
    pub page: Label,
    pub was_used: bool,
}

/// The prefetchers of one run. The simulator and the live pager both ask them through this.
pub struct Prefetching {
    spec: Spec,
    running: FxHashMap<Process, Box<dyn Prefetcher>>,
}

impl Prefetching {
    /// `None` for `none`.
    pub fn new(spec: &Spec) -> Option<Self> {
        (!spec.is_none()).then(|| Self { spec: spec.clone(), running: FxHashMap::default() })
    }

    pub fn plan(
        &mut self,
        process: Process,
        miss: Miss,
        room: Room,
        place_of: &dyn Fn(Label) -> Place,
    ) -> Wishes {
        let mut plan = Plan::new(miss.page, room, place_of);
        let (key, spec) = (self.key_of(process), &self.spec);
        self.running.entry(key).or_insert_with(|| spec.build()).fault(miss, &mut plan);
        plan.into_wishes(spec.delivery() == Delivery::Mapped)
    }

    pub fn tell(&mut self, Verdict { process, page, was_used }: Verdict) {
        match self.running.get_mut(&self.key_of(process)) {
            Some(prefetcher) if was_used => prefetcher.used(page),
            Some(prefetcher) => prefetcher.wasted(page),
            None => {}
        }
    }

    /// The process has ended, and its number will be used again.
    pub fn forget(&mut self, process: Process) {
        if self.spec.is_per_process() {
            self.running.remove(&process);
        }
    }

    pub fn remark(&self) -> Option<String> {
        self.running.values().find_map(|prefetcher| prefetcher.remark())
    }

    fn key_of(&self, process: Process) -> Process {
        if self.spec.is_per_process() { process } else { 0 }
    }
}
