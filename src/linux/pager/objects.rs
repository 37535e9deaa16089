//! The pieces of shared memory that are paged.

use std::collections::hash_map::Entry;
use std::fs::File;
use std::sync::Arc;
use std::task::{Poll, ready};

use rustc_hash::FxHashMap;

use crate::linux::space::program::SharedFile;
use crate::linux::tracer::link::SharedMapping;
use crate::machine::address::Address;
use crate::machine::space::{JobError, SpaceId};
use crate::machine::{Machine, Tables, View};
use crate::model::page::Job;

#[derive(Default)]
pub(super) struct Objects {
    files: FxHashMap<SpaceId, Arc<SharedFile>>,
    /// Each job's objects, by the number that its tracer has given them.
    by_job: FxHashMap<Job, FxHashMap<u64, SpaceId>>,
}

impl Objects {
    pub fn file(&self, object: SpaceId) -> &Arc<SharedFile> {
        &self.files[&object]
    }

    pub fn has_any(&self, job: Job) -> bool {
        self.of(job).next().is_some()
    }

    /// How many of the job's shared pages are mapped.
    pub fn present(&self, job: Job, tables: &Tables) -> u64 {
        self.of(job).map(|(_, object)| tables.present(object)).sum()
    }

    /// The view of an object that `mapping` gives. The object is added if it is new.
    pub fn view_of(
        &mut self,
        machine: &mut Machine,
        job: Job,
        mapping: SharedMapping,
        file: File,
    ) -> Result<View, JobError> {
        let SharedMapping { span, object: number, offset, is_exclusive } = mapping;
        let object = match self.by_job.entry(job).or_default().entry(number) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(new) => {
                // With this base, the object's pages have the addresses at which the program first
                // mapped them.
                let base = Address(span.start.0.saturating_sub(offset));
                let file = Arc::new(SharedFile { file, base, is_exclusive });
                let object = machine.add_object(job, file.clone())?;
                self.files.insert(object, file);
                *new.insert(object)
            }
        };
        Ok(View::new(object, span.start, self.files[&object].base + offset))
    }

    /// Takes out the job's objects that no process maps any more. Closing their files frees their
    /// memory, which needs no lock.
    pub fn remove_unused(&mut self, machine: &mut Machine, job: Job) -> Poll<Vec<Arc<SharedFile>>> {
        let mut files = Vec::new();
        let unused = self.of(job).filter(|&(_, object)| !machine.tables().is_mapped(object));
        for (number, object) in Vec::from_iter(unused) {
            ready!(machine.remove_space(object));
            self.by_job.entry(job).or_default().remove(&number);
            files.extend(self.files.remove(&object));
        }
        Poll::Ready(files)
    }

    /// The job has no object left.
    pub fn forget_job(&mut self, job: Job) {
        self.by_job.remove(&job);
    }

    fn of(&self, job: Job) -> impl Iterator<Item = (u64, SpaceId)> {
        self.by_job.get(&job).into_iter().flatten().map(|(&number, &object)| (number, object))
    }
}
