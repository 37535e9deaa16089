//! Runs a policy over many references at once, when nothing but the policy decides.

use std::hint::select_unpredictable;

use super::{Frames, Policy};
use crate::model::page::{Access, Frame, Job, Label, PageEntry, Reference, State, prefetch};

/// A page's entry is fetched into the processor's cache this many references before its use, and
/// what that leads to half as many.
const LOOK_AHEAD: usize = 24;

pub struct Batch<'a> {
    pub references: &'a [Reference],
    /// The labels of the pages that do not exist yet. Each such page takes the next number.
    pub labels: &'a mut dyn Iterator<Item = Label>,
    pub(crate) pages: &'a mut Vec<PageEntry>,
}

#[derive(Default)]
pub struct Tally {
    pub faults: u64,
    pub writebacks: u64,
    /// The most frames in use after a fault.
    pub peak: u64,
}

impl Batch<'_> {
    #[inline(always)]
    pub(super) fn run(self, policy: &mut (impl Policy + ?Sized), frames: &mut Frames) -> Tally {
        let (Self { references, labels, pages }, mut tally) = (self, Tally::default());
        references.iter().take(LOOK_AHEAD).for_each(|it| prefetch(pages, it.page.index()));
        for (at, &reference) in references.iter().enumerate() {
            look_ahead(policy, frames, pages, &references[at..]);
            match pages.get(reference.page.index()) {
                Some(&PageEntry { state: State::Resident, frame, .. }) => {
                    frames.touch(frame, reference.access);
                    policy.hit(frames, frame, reference);
                    continue;
                }
                Some(_) => {}
                None => {
                    pages.push(PageEntry::untouched(Job::new(0)));
                    policy.introduce(reference.page, labels.next().expect("each page has a label"));
                }
            }
            policy.miss(frames, reference);
            let mut evicts = frames.in_use() >= frames.capacity();
            while evicts {
                tally.writebacks += evict(policy, frames, pages);
                evicts = frames.in_use() > 0 && policy.keeps_evicting();
            }
            let frame = frames.fill(reference.page, reference.access == Access::Write);
            let entry = &mut pages[reference.page.index()];
            (entry.state, entry.frame) = (State::Resident, frame);
            policy.load(frames, frame, reference);
            tally.faults += 1;
            tally.peak = tally.peak.max(frames.in_use() as u64);
        }
        tally
    }
}

#[inline(always)]
fn look_ahead(
    policy: &(impl Policy + ?Sized),
    frames: &Frames,
    pages: &[PageEntry],
    coming: &[Reference],
) {
    if let (Some(far), Some(last)) = (coming.get(LOOK_AHEAD), pages.len().checked_sub(1)) {
        prefetch(pages, far.page.index());
        let near = coming[LOOK_AHEAD / 2].page;
        let PageEntry { state, frame, .. } = pages[near.index().min(last)];
        let frame = select_unpredictable(state == State::Resident, frame, Frame::new(0));
        frames.prefetch(frame);
        policy.prefetch(near, frame);
    }
}

/// Returns how many pages were saved.
#[inline(always)]
fn evict(policy: &mut (impl Policy + ?Sized), frames: &mut Frames, pages: &mut [PageEntry]) -> u64 {
    let (victim, mut saved) = (policy.evict(frames), 0);
    while let Some(frame) = frames.next_cleaned() {
        if frame == victim { frames.set_dirty(frame, true) } else { saved += 1 }
    }
    saved += u64::from(frames.is_dirty(victim));
    pages[frames.page(victim).index()].state = State::Evicted;
    frames.vacate(victim);
    saved
}
