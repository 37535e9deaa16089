//! Runs a prefetcher beside a simulation.
//!
//! It may fetch a page that the trace has not come to, so the frame table numbers pages in another
//! order than the trace does.

use rustc_hash::FxHashMap;

use crate::model::frames::{FrameTable, Outcome};
use crate::model::page::{Access, Job, Label, Page, Reference};
use crate::model::prefetch::{Miss, Place, Prefetching, Process, Wishes};

#[derive(Clone, Copy)]
struct Known {
    label: Label,
    /// When it is used next, if it has been used and the policy asks.
    next_use: u64,
    /// Whether it was fetched before the trace came to it, which has not happened yet.
    is_early: bool,
}

pub(super) struct Fetching {
    pub prefetching: Prefetching,
    /// The frame table's page for each of the trace's.
    pages: Vec<Page>,
    /// The rest is by the frame table's pages.
    known: Vec<Known>,
    by_label: FxHashMap<(Job, Label), Page>,
    /// Whether two pages have had one label at once, as those of two processes can.
    pub has_namesakes: bool,
}

impl Fetching {
    pub fn new(prefetching: Prefetching) -> Self {
        let (pages, known, by_label) = Default::default();
        Self { prefetching, pages, known, by_label, has_namesakes: false }
    }

    pub fn page(&self, in_trace: Page) -> Page {
        self.pages[in_trace.index()]
    }

    /// The page with this label, if it was fetched before the trace came to it.
    pub fn early(&self, job: Job, label: Label) -> Option<Page> {
        self.by_label.get(&(job, label)).copied().filter(|page| self.known[page.index()].is_early)
    }

    /// The trace has come to a new page.
    pub fn introduce(&mut self, in_trace: Page, page: Page, job: Job, label: Label) {
        self.pages.resize(self.pages.len().max(in_trace.index() + 1), page);
        self.pages[in_trace.index()] = page;
        self.note(page, job, Known { label, next_use: Reference::NEVER, is_early: false });
    }

    fn note(&mut self, page: Page, job: Job, known: Known) {
        self.known.resize(self.known.len().max(page.index() + 1), known);
        self.known[page.index()] = known;
        let namesake = self.by_label.insert((job, known.label), page);
        self.has_namesakes |= namesake.is_some_and(|other| other != page);
    }

    pub fn discard(&mut self, page: Page, job: Job) {
        let name = (job, self.known[page.index()].label);
        if self.by_label.get(&name) == Some(&page) {
            self.by_label.remove(&name);
        }
    }

    /// Makes the reference and, if it is a fault, the fetches.
    pub fn reference(&mut self, memory: &mut FrameTable, reference: Reference) -> Outcome {
        let Reference { page, access, next_use } = reference;
        self.known[page.index()].next_use = next_use;
        let job = memory.job_of(page);
        let wishes = match memory.held_as(page) {
            Some(_) => Wishes::default(),
            None => self.plan(memory, page, access),
        };
        for label in &wishes.renewals {
            let page = self.by_label[&(job, *label)];
            memory.renew(self.use_of(page, Access::Read));
        }
        wishes.retirements.iter().for_each(|&label| memory.expel(self.by_label[&(job, label)]));
        let first = (!wishes.come_first).then(|| memory.reference(reference));
        for fetch in &wishes.fetches {
            let page = self.by_label.get(&(job, fetch.page)).copied().unwrap_or_else(|| {
                let (label, page) = (fetch.page, memory.add_page(job, fetch.page));
                self.note(page, job, Known { label, next_use: Reference::NEVER, is_early: true });
                page
            });
            memory.fetch(self.use_of(page, fetch.access), Some((process_of(job), fetch.page)));
        }
        let outcome = first.unwrap_or_else(|| memory.reference(reference));
        memory.pass_verdicts(&mut self.prefetching);
        outcome
    }

    fn use_of(&self, page: Page, access: Access) -> Reference {
        Reference { page, access, next_use: self.known[page.index()].next_use }
    }

    fn plan(&mut self, memory: &mut FrameTable, page: Page, access: Access) -> Wishes {
        memory.pass_verdicts(&mut self.prefetching);
        let (job, label) = (memory.job_of(page), self.known[page.index()].label);
        self.by_label.insert((job, label), page);
        let place_of = |label| match self.by_label.get(&(job, label)) {
            Some(&page) => memory.place_of(page),
            None => Place::Untouched,
        };
        let miss = Miss { page: label, access, thread: 0 };
        self.prefetching.plan(process_of(job), miss, memory.room_of(job), &place_of)
    }
}

fn process_of(job: Job) -> Process {
    job.index() as Process
}
