//! Tells the frame table which pages a timer sampler has found used.

use std::io;
use std::time::Duration;

use nix::time::{ClockId, clock_gettime};
use nix::unistd::Pid;

use super::Core;
use crate::address::{PAGE, Span};
use crate::page::{Access, Page, Reference};
use crate::process::link::LinkError;
use crate::sampler::{Sampling, TimedSampler, Watched};
use crate::sys::pagemap::PageTable;

/// No fault is served during a pass, so the next one waits this many times as long as it took.
const REST_PER_PASS: u32 = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Watch {
    Unlisted,
    /// Mapped since the last pass. It looks used because of its own fault, which is no second use.
    Fresh,
    Armed,
}

pub(super) struct Sampler {
    source: TimedSampler,
    /// The pages that were mapped at the last pass or since, so that a pass costs nothing for
    /// those in the store.
    listed: Vec<Page>,
    /// By page.
    watches: Vec<Watch>,
}

impl Sampler {
    pub fn open(sampling: Sampling) -> anyhow::Result<Option<Self>> {
        let source = TimedSampler::open(sampling.kind)?;
        Ok(source.map(|source| Self { source, listed: Vec::new(), watches: Vec::new() }))
    }
}

fn thread_time() -> Duration {
    clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).map(Duration::from).unwrap_or_default()
}

fn failure(cause: &io::Error) -> LinkError {
    LinkError::Failed(format!("cannot sample its pages ({cause}); use --sampler trap"))
}

impl Core {
    pub(super) fn open_page_table(&self, task: Pid) -> Result<Option<PageTable>, LinkError> {
        let open = |_| PageTable::open(task).map_err(|cause| failure(&cause));
        self.sampler.as_ref().map(open).transpose()
    }

    /// Call this when a page's place has changed.
    #[inline]
    pub(super) fn watch_if_mapped(&mut self, page: Page) {
        let Some(Sampler { listed, watches, .. }) = &mut self.sampler else { return };
        if self.pages[page].place.is_mapped() {
            watches.resize(watches.len().max(page.index() + 1), Watch::Unlisted);
            if std::mem::replace(&mut watches[page.index()], Watch::Fresh) == Watch::Unlisted {
                listed.push(page);
            }
        }
    }

    #[inline]
    pub(super) fn settle_new_pages(&self) {
        if let Some(sampler) = &self.sampler {
            sampler.source.settle_new_pages();
        }
    }

    /// One pass of the timer sampler, if there is one. Returns the least time until the next.
    pub(super) fn sample_references(&mut self) -> Duration {
        if self.sampler.is_none() {
            return Duration::ZERO;
        }
        let began = thread_time();
        match self.find_used_pages() {
            Ok(pages) => pages.into_iter().for_each(|page| self.report_use(page)),
            Err(cause) => {
                for space in Vec::from_iter(self.spaces.iter().map(|(space, _)| space)) {
                    self.break_space(space, failure(&cause));
                }
            }
        }
        for job in self.running_jobs() {
            self.job(job).measured.figures.sampler_passes += 1;
        }
        REST_PER_PASS * thread_time().saturating_sub(began)
    }

    fn find_used_pages(&mut self) -> io::Result<Vec<Page>> {
        let (size, pages) = (self.page_size(), &self.pages);
        let Some(Sampler { source, listed, watches }) = &mut self.sampler else {
            return Ok(Vec::new());
        };
        for page in listed.extract_if(.., |page| !pages[*page].place.is_mapped()) {
            watches[page.index()] = Watch::Unlisted;
        }
        // Most are in order from the last pass, which this sort makes use of.
        listed.sort_by_key(|&page| (pages[page].space, pages[page].address));
        let watch = |group: &[Page]| Watched {
            table: (self.spaces[pages[group[0]].space].page_table.as_ref())
                .expect("it was opened with the space"),
            addresses: (group.iter())
                .flat_map(|&page| Span::covering(pages[page].address, size).pages(PAGE))
                .collect(),
        };
        let by_space = listed.chunk_by(|&a, &b| pages[a].space == pages[b].space);
        let used = source.sample(&Vec::from_iter(by_space.map(watch)))?;

        let mut found = Vec::new();
        for (&page, parts) in listed.iter().zip(used.chunks((size / PAGE) as usize)) {
            let was_armed = std::mem::replace(&mut watches[page.index()], Watch::Armed);
            // All of a mapping that has grown looks soft-dirty, but a clean page was not written.
            let can_be_seen = source.sees_reads() || pages[page].is_dirty;
            if was_armed == Watch::Armed && can_be_seen && parts.contains(&true) {
                found.push(page);
            }
        }
        Ok(found)
    }

    /// As a read, since write-protection alone tells which pages are dirty.
    fn report_use(&mut self, page: Page) {
        if self.memory.frame_of(page).is_some() {
            let next_use = self.note_reference(page, Access::Read);
            self.memory.reference(Reference { next_use, ..Reference::new(page, Access::Read) });
            self.job(self.memory.job_of(page)).measured.figures.sampler_hits += 1;
        }
    }
}
