//! One policy at one size, fed with a trace.

use super::fetching::Fetching;
use crate::model::Spec;
use crate::model::frames::{Admission, Config, FrameTable, Outcome};
use crate::model::page::{Job, Label, Page, Reference};
use crate::model::policy::{GraphSource, Setup};
use crate::model::prefetch::Prefetching;
use crate::model::trace::{About, Chunk, Event, NextUses, Touch, Trace, TraceError, read_graph};

/// How many references' pages are fetched into the processor's cache at once.
const LOOK_AHEAD: usize = 256;
/// The references of a batch fill half of its first-level cache.
const BATCH: usize = 1024;

/// What `policy` is built from, to run on a trace. `trace` may be `None` unless the policy's
/// access graph is the trace's own.
pub fn setup_for(
    policy: &Spec,
    seed: u64,
    about: &About,
    trace: Option<&Trace>,
) -> Result<Setup, TraceError> {
    let graph = match policy.graph_source() {
        Some(GraphSource::File(path)) => Some(read_graph(&path)?),
        Some(GraphSource::Trace) => trace.map(Trace::successive_pairs),
        None => None,
    };
    let has_timer = about.sampling.as_ref().is_some_and(|sampling| sampling.has_ticks);
    Ok(Setup { seed, has_timer, graph, ..Setup::default() })
}

pub struct Simulation {
    memory: FrameTable,
    fetching: Option<Fetching>,
    jobs: usize,
    /// How many references have been made.
    position: u64,
    warmup: u64,
    has_grants: bool,
    /// Pages that a fork has copied. As in a live fork, they take frames after the last is copied.
    inherited: Vec<Reference>,
}

impl Simulation {
    /// The first `warmup` references are left out of the counts.
    pub fn new(config: Config, warmup: u64) -> Self {
        Self {
            fetching: Prefetching::new(&config.prefetch).map(Fetching::new),
            memory: FrameTable::new(config),
            jobs: 0,
            position: 0,
            warmup,
            has_grants: false,
            inherited: Vec::new(),
        }
    }

    pub fn memory(&self) -> &FrameTable {
        &self.memory
    }

    pub(super) fn begin_narrative(&mut self, preloaded: u64) {
        self.memory.narrative(preloaded);
    }

    pub(super) fn jobs(&self) -> usize {
        self.jobs
    }

    /// Whether the recorded run needed a forced grant.
    pub(super) fn has_grants(&self) -> bool {
        self.has_grants
    }

    /// Why a live run would fetch other pages, if that is known.
    pub(super) fn doubt_about_fetches(&self) -> Option<String> {
        self.fetching.as_ref().filter(|it| it.has_namesakes).map(|_| {
            "pages of several processes have one number, and the prefetcher cannot tell them apart"
                .into()
        })
    }

    pub(super) fn remark(&self) -> Option<String> {
        self.fetching.as_ref()?.prefetching.remark()
    }

    /// Goes on with the next chunk. A policy that needs the future gets the whole trace as one
    /// chunk, with its `next_uses`.
    pub fn replay(&mut self, chunk: &Chunk, next_uses: Option<&NextUses>) {
        if !self.replay_solo(chunk, next_uses) {
            self.replay_watched(chunk, next_uses, |_, _, _| {});
        }
    }

    /// Returns false, with no reference made, if the chunk or the memory is not plain enough.
    pub(super) fn replay_solo(&mut self, chunk: &Chunk, next_uses: Option<&NextUses>) -> bool {
        let touches = &chunk.references[..];
        let end = self.position + touches.len() as u64;
        if touches.is_empty()
            || (self.position + 1..=end).contains(&self.warmup)
            || !self.inherited.is_empty()
        {
            return false;
        }
        let Some(mut labels) = chunk.labels_of_new_pages() else { return false };
        self.add_jobs_up_to(Job::new(0));
        let Some(mut solo) = self.memory.solo() else { return false };
        let mut batch = Vec::with_capacity(BATCH);
        for (first, touches) in (0..).step_by(BATCH).zip(touches.chunks(BATCH)) {
            batch.clear();
            batch.extend(touches.iter().map(|it| Reference::new(it.page(), it.access())));
            if let Some(uses) = next_uses {
                (first..).zip(&mut batch).for_each(|(at, it)| it.next_use = uses.of_reference(at));
            }
            solo.run(&batch, &mut labels);
        }
        self.position = end;
        true
    }

    /// The same, but `watch` sees memory after each reference, with its orders still to drain.
    #[inline]
    pub(super) fn replay_watched(
        &mut self,
        chunk: &Chunk,
        next_uses: Option<&NextUses>,
        mut watch: impl FnMut(&mut FrameTable, Touch, Outcome),
    ) {
        let mut next_event = 0;
        let mut due = 0;
        for (at, &touch) in chunk.references.iter().enumerate() {
            if at.is_multiple_of(LOOK_AHEAD) {
                let coming = &chunk.references[at..chunk.references.len().min(at + LOOK_AHEAD)];
                self.memory.look_ahead(coming.iter().map(|touch| touch.page()));
            }
            if at == due {
                due = self.events_up_to(at, chunk, &mut next_event, next_uses);
            }
            let next_use = next_uses.map_or(Reference::NEVER, |uses| uses.of_reference(at));
            let reference = Reference { page: touch.page(), access: touch.access(), next_use };
            let outcome = match &mut self.fetching {
                None => self.memory.reference(reference),
                Some(fetching) => {
                    let page = fetching.page(reference.page);
                    fetching.reference(&mut self.memory, Reference { page, ..reference })
                }
            };
            watch(&mut self.memory, touch, outcome);
            if outcome != Outcome::Hit {
                self.memory.drain_orders();
            }
            self.position += 1;
            if self.position == self.warmup {
                self.memory.restart_counts();
            }
        }
        self.events_up_to(chunk.references.len(), chunk, &mut next_event, next_uses);
    }

    /// Replays the events that come before the reference `at`, and says where the next is due.
    #[inline(never)]
    fn events_up_to(
        &mut self,
        at: usize,
        chunk: &Chunk,
        next: &mut usize,
        uses: Option<&NextUses>,
    ) -> usize {
        while let Some(&(_, event)) = chunk.events.get(*next).filter(|(due, _)| *due <= at) {
            if !matches!(event, Event::Inherited { .. }) {
                self.finish_fork();
            }
            self.event(event, uses.map_or(Reference::NEVER, |uses| uses.of_event(*next)));
            *next += 1;
        }
        // At a chunk's end, the fork may go on in the next.
        if at < chunk.references.len() {
            self.finish_fork();
        }
        chunk.events.get(*next).map_or(usize::MAX, |&(due, _)| due)
    }

    #[inline]
    fn finish_fork(&mut self) {
        if !self.inherited.is_empty() {
            for reference in self.inherited.drain(..) {
                self.memory.admit(reference, Admission::Inherited);
            }
            self.memory.drain_orders();
        }
    }

    #[inline]
    fn event(&mut self, event: Event, next_use: u64) {
        match event {
            Event::NewPage { page, job, label } => {
                self.add_jobs_up_to(job);
                let early = self.fetching.as_ref().and_then(|it| it.early(job, label));
                let own = early.unwrap_or_else(|| self.memory.add_page(job, label));
                self.introduce(page, own, job, label);
            }
            Event::Inherited { page, job, label, from } => {
                self.add_jobs_up_to(job);
                let held = self.memory.held_as(self.own(from));
                let own = match held {
                    Some(_) => self.memory.add_page(job, label),
                    None => self.memory.add_evicted_page(job, label),
                };
                self.introduce(page, own, job, label);
                self.inherited.extend(held.map(|access| Reference { page: own, access, next_use }));
            }
            Event::Dirtied(page) => self.memory.set_dirty(self.own(page), true),
            Event::Wire(page, access) => {
                let page = self.own(page);
                self.memory.admit(Reference { page, access, next_use }, Admission::Wiring);
                self.memory.wire(page);
            }
            Event::Grant(page) => {
                self.has_grants = true;
                self.memory.wire(self.own(page));
            }
            Event::Unwire(page) => self.memory.unwire(self.own(page)),
            Event::Discard(page) => {
                let page = self.own(page);
                self.fetching.iter_mut().for_each(|it| it.discard(page, self.memory.job_of(page)));
                self.memory.discard(page);
            }
            Event::Tick => self.memory.tick(),
        }
        self.memory.drain_orders();
    }

    /// The frame table's number for a page of the trace.
    fn own(&self, in_trace: Page) -> Page {
        self.fetching.as_ref().map_or(in_trace, |fetching| fetching.page(in_trace))
    }

    fn introduce(&mut self, in_trace: Page, own: Page, job: Job, label: Label) {
        match &mut self.fetching {
            Some(fetching) => fetching.introduce(in_trace, own, job, label),
            None => assert_eq!(in_trace, own, "a reader numbers pages as the frame table does"),
        }
    }

    fn add_jobs_up_to(&mut self, job: Job) {
        while self.jobs <= job.index() {
            self.memory.add_job();
            self.jobs += 1;
        }
    }
}
