//! Divides a sample among the owners of its pages: the code that first touched each.

use std::collections::BTreeMap;

use super::log::{Id, Owner, Sample, Step};
use super::miniature::Miniature;
use crate::model::Spec;
use crate::model::page::Access;

/// One owner's part of a sample. None of the counts is scaled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Holding {
    /// The pages that took memory at the peak.
    pub pages: u64,
    /// Those of them that were watched after their first touch, and never used again.
    pub unused: u64,
    pub refaults: u64,
}

/// What each owner holds at the peak, and how often its pages refault in so many `frames`.
pub fn holdings(
    sample: &Sample,
    policy: &Spec,
    seed: u64,
    frames: u64,
) -> BTreeMap<Option<Owner>, Holding> {
    let mut memory = Memory::new(sample);
    let sizes = sample.steps.iter().map(|&step| memory.take(step)).enumerate();
    let peak = sizes.max_by_key(|&(_, pages)| pages).map_or(0, |(at, _)| at + 1);
    let mut memory = Memory::new(sample);
    sample.steps[..peak].iter().for_each(|&step| _ = memory.take(step));

    let is_unused = unused(sample);
    let mut all = BTreeMap::<_, Holding>::new();
    for page in memory.pages.iter().filter(|page| page.users > 0) {
        let holding = all.entry(sample.origins[page.writer as usize].owner).or_default();
        holding.pages += 1;
        holding.unused += u64::from(is_unused[page.writer as usize]);
    }
    let refaults = Miniature::refaults_by_page(sample, policy, seed, frames);
    for (origin, refaults) in sample.origins.iter().zip(refaults).filter(|it| it.1 > 0) {
        all.entry(origin.owner).or_default().refaults += u64::from(refaults);
    }
    all
}

/// Whether each page was hidden and never used again. A child's use counts for its parent's page.
fn unused(sample: &Sample) -> Vec<bool> {
    let mut uses = vec![0_u32; sample.origins.len()];
    for &step in &sample.steps {
        if let Step::Use(id, _) = step {
            uses[id as usize] += 1;
        }
    }
    for (id, origin) in sample.origins.iter().enumerate().rev() {
        origin.copy_of.into_iter().for_each(|original| uses[original as usize] += uses[id]);
    }
    sample.origins.iter().zip(uses).map(|(origin, uses)| origin.was_hidden && uses <= 1).collect()
}

/// The sampled pages as Linux holds them. A page takes memory from its first write on, and a forked
/// copy shares that memory until one side writes.
struct Memory<'a> {
    sample: &'a Sample,
    pages: Vec<PhysicalPage>,
    /// Which of those each [`Id`] uses.
    places: Vec<Option<usize>>,
    in_use: usize,
}

struct PhysicalPage {
    writer: Id,
    users: u32,
}

impl<'a> Memory<'a> {
    fn new(sample: &'a Sample) -> Self {
        Self { sample, pages: Vec::new(), places: vec![None; sample.origins.len()], in_use: 0 }
    }

    /// Returns how many pages take memory after the step.
    fn take(&mut self, step: Step) -> usize {
        match step {
            Step::Use(id, Access::Write) | Step::Dirty(id)
                if self.places[id as usize].is_none_or(|at| self.pages[at].users > 1) =>
            {
                self.release(id);
                self.places[id as usize] = Some(self.pages.len());
                self.pages.push(PhysicalPage { writer: id, users: 1 });
                self.in_use += 1;
            }
            Step::Copy(id) => {
                let original = self.sample.origins[id as usize].copy_of;
                let place = original.and_then(|it| self.places[it as usize]);
                place.into_iter().for_each(|at| self.pages[at].users += 1);
                self.places[id as usize] = place;
            }
            Step::Free(id) => self.release(id),
            _ => {}
        }
        self.in_use
    }

    fn release(&mut self, id: Id) {
        if let Some(at) = self.places[id as usize].take() {
            self.pages[at].users -= 1;
            self.in_use -= usize::from(self.pages[at].users == 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::page::{Job, Page};
    use crate::model::sample::{Purpose, Watch};
    use crate::model::trace::Event;

    /// A watch of every page, through the narrowest window.
    fn watch() -> Watch {
        Watch::new(Purpose::Cap(1 << 20), 1)
    }

    fn touch(watch: &mut Watch, pages: std::ops::Range<usize>, access: Access, owner: Owner) {
        for (page, label) in pages.map(|it| (Page::new(it), it as u64)) {
            watch.note(Event::NewPage { page, job: Job::new(0), label });
            watch.reference(page, access);
            watch.attribute(page, || owner);
        }
    }

    fn found(mut watch: Watch, frames: u64) -> Vec<(Option<Owner>, [u64; 3])> {
        let all = holdings(&watch.take_sample(), &Spec::built_in("lru"), 1, frames);
        all.into_iter().map(|(owner, it)| (owner, [it.pages, it.unused, it.refaults])).collect()
    }

    #[test]
    fn only_pages_that_are_never_used_again_are_unused_and_only_the_others_refault() {
        let mut watch = watch();
        touch(&mut watch, 0..30, Access::Write, 1);
        touch(&mut watch, 30..120, Access::Write, 2);
        (0..30).for_each(|page| watch.reference(Page::new(page), Access::Read));
        assert_eq!(found(watch, 60), [(Some(1), [30, 0, 30]), (Some(2), [90, 90, 0])]);
    }

    #[test]
    fn a_page_that_stays_in_the_window_is_not_called_unused() {
        let mut watch = watch();
        touch(&mut watch, 0..5, Access::Write, 1);
        assert_eq!(found(watch, 60), [(Some(1), [5, 0, 0])]);
    }

    #[test]
    fn the_peak_leaves_out_pages_that_were_freed_only_read_or_shared_with_a_parent() {
        let mut watch = watch();
        touch(&mut watch, 0..20, Access::Write, 1);
        (0..20).for_each(|page| watch.note(Event::Discard(Page::new(page))));
        touch(&mut watch, 20..60, Access::Read, 2);
        touch(&mut watch, 60..90, Access::Write, 3);
        for at in 60..90 {
            let [from, page] = [at, at + 30].map(Page::new);
            watch.note(Event::Inherited { page, job: Job::new(0), label: at as u64, from });
            watch.reference(page, if at < 70 { Access::Write } else { Access::Read });
        }
        assert_eq!(found(watch, 1000), [(Some(3), [40, 10, 0])]);
    }
}
