//! Tells the page machine which pages a timer sampler has found used.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use nix::time::{ClockId, clock_gettime};
use nix::unistd::Pid;

use super::jobs::Jobs;
use super::process::Processes;
use crate::linux::sampler::{TimedSampler, Watched};
use crate::linux::sys::pagemap::PageTable;
use crate::machine::sampling::Sampling;
use crate::machine::space::JobError;
use crate::machine::{Machine, Sighting, Tables};
use crate::model::page::{Access, Page};

/// No fault is served during a pass, so the next one waits this many times as long as it took.
const REST_PER_PASS: u32 = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mark {
    Unlisted,
    /// Mapped since the last pass. It looks used because of its own fault, which is no second use.
    Fresh,
    Armed,
}

pub(super) struct Sampler {
    source: Arc<TimedSampler>,
    /// The pages that were mapped at the last pass or since, so that a pass costs nothing for
    /// those in the store.
    listed: Vec<Page>,
    /// One mark for each page.
    marks: Vec<Mark>,
}

pub(super) fn open_page_table(task: Pid) -> Result<PageTable, JobError> {
    PageTable::open(task).map_err(|cause| failure(&cause))
}

fn failure(cause: &io::Error) -> JobError {
    JobError::Failed(format!("cannot sample its pages ({cause}); use --sampler trap"))
}

fn thread_time() -> Duration {
    clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).map(Duration::from).unwrap_or_default()
}

impl Sampler {
    pub fn open(sampling: Sampling) -> anyhow::Result<Option<Self>> {
        let source = TimedSampler::open(sampling.kind)?.map(Arc::new);
        Ok(source.map(|source| Self { source, listed: Vec::new(), marks: Vec::new() }))
    }

    pub fn source(&self) -> Arc<TimedSampler> {
        Arc::clone(&self.source)
    }

    pub fn note_mapped(&mut self, page: Page) {
        self.marks.resize(self.marks.len().max(page.index() + 1), Mark::Unlisted);
        if std::mem::replace(&mut self.marks[page.index()], Mark::Fresh) == Mark::Unlisted {
            self.listed.push(page);
        }
    }

    /// Returns the least time until the next pass.
    pub fn pass(
        &mut self,
        machine: &mut Machine,
        processes: &Processes,
        jobs: &mut Jobs,
    ) -> Duration {
        let began = thread_time();
        let used = self.find_used(machine.tables(), processes);
        for page in used.inspect_err(|cause| machine.fail_all(&failure(cause))).unwrap_or_default()
        {
            let job = machine.tables().frames().job_of(page);
            jobs[job].stats.figures.sampler_hits +=
                u64::from(machine.note_use(page, Access::Read, Sighting::KernelBit));
        }
        REST_PER_PASS * thread_time().saturating_sub(began)
    }

    fn find_used(&mut self, tables: &Tables, processes: &Processes) -> io::Result<Vec<Page>> {
        let Self { source, listed, marks } = self;
        for page in listed.extract_if(.., |page| !tables.entry(*page).state.may_be_present()) {
            marks[page.index()] = Mark::Unlisted;
        }
        // Most are in order from the last pass, which this sort makes use of.
        listed.sort_by_key(|&page| (tables.entry(page).space, tables.entry(page).address));
        let watch = |group: &[Page]| Watched {
            table: (processes[&tables.entry(group[0]).space].page_table.as_ref())
                .expect("it was opened with the space"),
            addresses: group.iter().map(|&page| tables.entry(page).address).collect(),
        };
        let by_space = listed.chunk_by(|&a, &b| tables.entry(a).space == tables.entry(b).space);
        let used = source.sample(&Vec::from_iter(by_space.map(watch)))?;

        let is_found = |&(&page, is_used): &(&Page, bool)| {
            let was_armed = std::mem::replace(&mut marks[page.index()], Mark::Armed) == Mark::Armed;
            // All of a mapping that has grown looks soft-dirty, but a clean page was not written.
            was_armed && is_used && (source.sees_reads() || tables.entry(page).is_dirty)
        };
        Ok(listed.iter().zip(used).filter(is_found).map(|(&page, _)| page).collect())
    }
}
