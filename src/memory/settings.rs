//! Changing the rules while pages are resident. Any of this may give orders.

use super::{Memory, Partition, State};
use crate::allocation::{self, Use};
use crate::page::{Access, Job, Label, Reference};
use crate::policy;

impl Memory {
    pub fn set_frames(&mut self, frames: usize) {
        self.config.frames = frames;
        self.divide();
        self.ledger.note_overdraft(frames);
    }

    pub fn set_priority(&mut self, job: Job, priority: u32) {
        let seats = self.roster.seats_mut().iter_mut();
        seats.filter(|seat| seat.claim.job == job).for_each(|seat| seat.claim.priority = priority);
        self.divide();
    }

    /// The new policy sees each resident page as just loaded. Labels are not kept, so it must
    /// not be one that reads an access graph.
    pub fn set_policy(&mut self, policy: policy::Spec) {
        self.config.policy = policy;
        self.repartition();
    }

    /// The policy starts afresh too, as after [`set_policy`](Self::set_policy).
    pub fn set_allocation(&mut self, allocation: allocation::Spec) {
        self.allocation = allocation.build();
        self.watches = self.allocation.watches();
        self.config.allocation = allocation;
        let jobs: Vec<Job> = self.roster.seats().iter().map(|seat| seat.claim.job).collect();
        jobs.into_iter().for_each(|job| self.pass_time(job, 0));
        for page in self.ledger.find(|entry| entry.state.holds_frame()) {
            self.observe(page, Use::Present);
        }
        self.repartition();
    }

    /// Builds the partitions that the allocation wants, and moves every page into its new one.
    pub(super) fn repartition(&mut self) {
        let is_local = self.allocation.is_local();
        let count = if is_local { self.ledger.jobs.len() } else { 1 };
        let fresh = (0..count).map(|_| Partition::new(&self.config, self.config.frames)).collect();
        let old: Vec<Partition> = std::mem::replace(&mut self.partitions, fresh);
        let old_places: Vec<usize> = self.ledger.jobs.iter().map(|job| job.partition).collect();
        for (index, job) in self.ledger.jobs.iter_mut().enumerate() {
            job.partition = if is_local { index } else { 0 };
        }

        for page in self.ledger.find(|_| true) {
            let (entry, partition, ledger) = self.locate(page);
            partition.policy.introduce(page, page.index() as Label);
            match entry.state {
                State::Resident => {
                    let dirty = old[old_places[entry.job.index()]].frames.is_dirty(entry.frame);
                    partition.adopt(ledger, Reference::new(page, Access::Read), dirty);
                }
                State::Pooled => ledger.release(page),
                State::KeptClean | State::KeptDirty => partition.kept += 1,
                State::Unused | State::Untouched | State::Evicted => {}
            }
        }
        self.divide();
        for partition in &mut self.partitions {
            partition.make_room(&mut self.ledger, 0);
        }
    }
}
