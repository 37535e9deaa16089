//! A census reads every mapping of every process, and corrects the running counts by them.

use std::time::{Duration, Instant};

use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use super::Monitor;
use super::budget::own_time;
use super::smaps::{self, ObjectId, Objects};
use crate::result::limit::Mapping;

/// A file or a piece of shared memory is named if it is this large, and among the largest few.
const LEAST_NAMED: u64 = 8 << 20;
const MOST_NAMED: usize = 3;

/// The sums of a census, in bytes, with each page counted once.
#[derive(Clone, Copy)]
pub(in crate::experiment::size) struct Census {
    /// The middle of the kernel's walk.
    pub time: Instant,
    pub resident: u64,
    pub referenced: u64,
    /// What several processes or mappings have in common.
    pub overlap: u64,
    pub(super) referenced_shared: u64,
    /// What the counts were, by which it is judged whether another is due.
    pub(super) private: u64,
    pub(super) shared_activity: u64,
    /// The processor time that it took.
    pub(super) cost: Duration,
}

impl Monitor {
    pub(super) fn count(&mut self) -> Census {
        let (began, cost) = (Instant::now(), own_time());
        let (mut objects, mut found) = (Objects::default(), Vec::new());
        for process in self.family.processes.values_mut().filter(|it| self.private.counts(it.id)) {
            let Ok(private @ smaps::Private { mappings: 1.., .. }) =
                smaps::read(process.task, &mut objects)
            else {
                continue;
            };
            if process.mappings == 0 {
                process.runtime = process.runtime_of_program();
            }
            (process.mappings, process.runtime) =
                (private.mappings, process.runtime.or(private.runtime));
            process.read_command();
            found.push((process.id, private));
        }
        let time = began + began.elapsed() / 2;
        self.private.correct(&found);
        self.shared.correct(&self.family, &objects);
        self.files.correct(objects.iter().filter(|(id, _)| !self.shared.holds(**id)));
        self.large_objects.note(&objects);

        let sum = |is_shared, of: fn(&smaps::Object) -> u64| -> u64 {
            objects
                .iter()
                .filter(|(id, _)| self.shared.holds(**id) == is_shared)
                .map(|it| of(it.1))
                .sum()
        };
        let [files, shared] = [false, true].map(|it| sum(it, smaps::Object::resident));
        let [referenced_files, referenced_shared] =
            [false, true].map(|it| sum(it, smaps::Object::referenced));
        let private = self.private.shares(&self.family).map(|(_, bytes)| bytes).sum::<u64>();
        // A process that could not be read is taken to use all that it has.
        let unread = self
            .private
            .shares(&self.family)
            .filter(|(process, _)| found.binary_search_by_key(&process.id, |it| it.0).is_err());
        let unused_private = unused(private - unread.map(|it| it.1).sum::<u64>(), &found);
        let referenced_private = private - unused_private;
        self.history.most.files = self.history.most.files.max(files);
        if let Some(since) = self.clearings.of_all {
            let unused_shared = shared.saturating_sub(self.shared_used + referenced_shared);
            let seconds = time.saturating_duration_since(since).as_secs_f64();
            self.history.note_unused(unused_private + unused_shared, seconds);
        }
        let cost = own_time() - cost;
        self.clearings.on_census(referenced_files, cost);
        let overlap = objects.values().map(smaps::Object::overlap).sum::<u64>();
        *self.last_census.insert(Census {
            time,
            resident: private + shared + files,
            referenced: referenced_private + referenced_shared + referenced_files,
            overlap: overlap + self.counted_private().saturating_sub(private),
            referenced_shared,
            private: self.counted_private(),
            shared_activity: self.shared.activity(),
            cost,
        })
    }
}

/// How many of the `counted` private bytes were not referenced. The counts are older than the
/// census, so memory that has been unmapped since, as by an exit, is in them alone. It is not unused.
fn unused(counted: u64, census: &[(Pid, smaps::Private)]) -> u64 {
    let sum = |of: fn(&smaps::Private) -> u64| census.iter().map(|it| of(&it.1)).sum::<u64>();
    counted.saturating_sub(sum(|it| it.referenced)).min(sum(|it| it.unreferenced))
}

/// The largest files and pieces of shared memory that any census has found.
#[derive(Default)]
pub(super) struct LargeObjects(FxHashMap<ObjectId, Mapping>);

impl LargeObjects {
    fn note(&mut self, objects: &Objects) {
        for (&id, object) in objects.iter().filter(|(_, it)| it.mapped() >= LEAST_NAMED) {
            let new = || Mapping { name: object.name.clone(), ..Mapping::default() };
            let known = self.0.entry(id).or_insert_with(new);
            known.mapped = known.mapped.max(object.mapped());
            known.resident = known.resident.max(object.resident());
        }
        if self.0.len() > 100 * MOST_NAMED {
            self.0 = self.ranked().collect();
        }
    }

    fn ranked(&self) -> impl Iterator<Item = (ObjectId, Mapping)> + use<> {
        let mut all = Vec::from_iter(self.0.clone());
        all.sort_by_key(|(id, it)| std::cmp::Reverse((it.mapped + it.resident, *id)));
        all.into_iter().take(MOST_NAMED)
    }

    pub fn largest(&self) -> Vec<Mapping> {
        self.ranked().map(|(_, mapping)| mapping).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(referenced: u64, unreferenced: u64) -> (Pid, smaps::Private) {
        (Pid::this(), smaps::Private { referenced, unreferenced, ..smaps::Private::default() })
    }

    #[test]
    fn memory_that_goes_during_a_census_is_not_called_unused() {
        assert_eq!(unused(112, &[found(16, 96)]), 96);
        assert_eq!(unused(112, &[found(0, 96)]), 96);
        assert_eq!(unused(112, &[found(0, 0)]), 0);
    }

    #[test]
    fn unused_pages_that_processes_share_count_once() {
        assert_eq!(unused(112, &[found(16, 96), found(0, 96)]), 96);
    }
}
