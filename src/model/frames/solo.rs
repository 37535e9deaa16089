//! The short way through the frame table, for the commonest simulation: one job that has all the
//! frames, and nothing but references. It decides and counts as [`FrameTable::reference`] does.
//!
//! [`FrameTable::reference`]: super::FrameTable::reference

use super::{Ledger, Partition};
use crate::model::page::{Label, Reference};
use crate::model::policy::{Batch, Tally};

pub struct Solo<'a> {
    pub(super) partition: &'a mut Partition,
    pub(super) ledger: &'a mut Ledger,
}

impl Solo<'_> {
    /// Gives no orders. A page that does not exist yet has the next number, and takes the next of
    /// `labels`.
    pub fn run(&mut self, references: &[Reference], labels: &mut dyn Iterator<Item = Label>) {
        let (Partition { policy, frames, .. }, pages) =
            (&mut self.partition, &mut self.ledger.pages);
        let (pages_before, held_before) = (pages.len(), frames.in_use());
        let Tally { faults, writebacks, peak } =
            policy.take_batch(frames, Batch { references, labels, pages });
        let (new, held) = ((pages.len() - pages_before) as u64, frames.in_use() as u64);
        let job = &mut self.ledger.jobs[0];
        (job.pages, job.size, job.held) = (job.pages + new, job.size + new, held);
        job.peak_size = job.peak_size.max(job.size);
        job.counts.first_touches += new;
        job.counts.refaults += faults - new;
        job.counts.evictions += held_before as u64 + faults - held;
        job.counts.writebacks += writebacks;
        job.counts.peak_resident = job.counts.peak_resident.max(peak);
        (self.ledger.held, self.ledger.peak_held) = (held, self.ledger.peak_held.max(peak));
    }
}
