//! What a job has resident outside the cap, with each page counted once.

use super::Programs;
use crate::linux::sys::procfs::{self, Resident};
use crate::machine::address::PAGE;
use crate::machine::space::SpaceId;
use crate::model::page::Job;

/// To tell what is shared, the kernel walks every page table. So it is asked only after the plain
/// sum has grown by this fraction (1/16).
const GROWTH: u64 = 16;

/// Measures these spaces of the job, and raises the job's peak if they exceed it.
pub(super) fn measure(programs: &mut Programs, job: Job, spaces: &[SpaceId]) {
    let (tables, agent) = (programs.machine.tables(), |id| programs.processes[id].space.agent);
    let plain =
        |id| procfs::resident_pages(agent(id)).unwrap_or(0).saturating_sub(tables.present(*id));
    let (sum, state) = (spaces.iter().map(plain).sum::<u64>(), &mut programs.jobs[job]);
    if sum <= state.unpaged_sum + state.unpaged_sum / GROWTH {
        return;
    }
    state.unpaged_sum = sum;
    let (mut own, mut stacks, mut largest, mut shares) =
        (0, 0, Resident::default(), Resident::default());
    for id in spaces {
        let Some((resident, stack)) = procfs::resident(agent(id)) else { continue };
        let anonymous = resident.anonymous.saturating_sub(tables.present(*id) * *PAGE);
        (own, stacks) = (own + anonymous, stacks + stack.min(anonymous));
        largest.files = largest.files.max(resident.files);
        largest.shared = largest.shared.max(resident.shared);
    }
    if spaces.len() > 1 {
        // A share shrinks as others map the same pages, and grows as they exit. So shares that were
        // read at different moments can add up to too much, and each is read twice.
        let read = || Vec::from_iter(spaces.iter().map(|id| procfs::share(agent(id))));
        for (first, second) in read().into_iter().zip(read()) {
            let (first, second) = (first.unwrap_or_default(), second.unwrap_or_default());
            shares.files += first.files.min(second.files);
            shares.shared += first.shared.min(second.shared);
        }
    }
    // A process outside the job takes its share of a library, and so makes that sum too small.
    let paged = programs.objects.present(job, tables) * *PAGE;
    let shared = largest.shared.max(shares.shared).saturating_sub(paged);
    let figures = &mut state.stats.figures;
    figures.unpaged_bytes =
        figures.unpaged_bytes.max(own + largest.files.max(shares.files) + shared);
    figures.unpaged_shared_bytes = figures.unpaged_shared_bytes.max(shared);
    figures.unpaged_stack_bytes = figures.unpaged_stack_bytes.max(stacks);
}
