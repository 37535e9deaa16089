//! Divides a sample among the owners of its pages: the code that first touched each.

use std::collections::BTreeMap;

use super::log::{Owner, Sample, Step};
use super::miniature::Miniature;
use crate::model::Spec;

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
    let mut uses = vec![0_u32; sample.origins.len()];
    for &step in &sample.steps {
        if let Step::Use(id, _) = step {
            uses[id as usize] += 1;
        }
    }
    let (exists, refaults) =
        (sample.at_peak(), Miniature::refaults_by_page(sample, policy, seed, frames));
    let mut all = BTreeMap::<_, Holding>::new();
    for (id, origin) in
        sample.origins.iter().enumerate().filter(|(id, _)| exists[*id] || refaults[*id] > 0)
    {
        let holding = all.entry(origin.owner).or_default();
        holding.pages += u64::from(exists[id]);
        holding.unused += u64::from(exists[id] && origin.was_hidden && uses[id] <= 1);
        holding.refaults += u64::from(refaults[id]);
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::page::{Access, Job, Page};
    use crate::model::sample::{Purpose, Watch};
    use crate::model::trace::Event;

    /// A watch of every page, through the narrowest window.
    fn watch() -> Watch {
        Watch::new(Purpose::Cap(1 << 20), 1)
    }

    fn touch(watch: &mut Watch, pages: std::ops::Range<usize>, owner: Owner) {
        for (page, label) in pages.map(|it| (Page::new(it), it as u64)) {
            watch.note(Event::NewPage { page, job: Job::new(0), label });
            watch.reference(page, Access::Write);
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
        touch(&mut watch, 0..30, 1);
        touch(&mut watch, 30..120, 2);
        (0..30).for_each(|page| watch.reference(Page::new(page), Access::Read));
        assert_eq!(found(watch, 60), [(Some(1), [30, 0, 30]), (Some(2), [90, 90, 0])]);
    }

    #[test]
    fn a_page_that_stays_in_the_window_is_not_called_unused() {
        let mut watch = watch();
        touch(&mut watch, 0..5, 1);
        assert_eq!(found(watch, 60), [(Some(1), [5, 0, 0])]);
    }

    #[test]
    fn the_peak_leaves_out_pages_that_were_freed_before_it() {
        let mut watch = watch();
        touch(&mut watch, 0..20, 1);
        (0..20).for_each(|page| watch.note(Event::Discard(Page::new(page))));
        touch(&mut watch, 20..50, 2);
        (20..50).for_each(|page| watch.note(Event::Discard(Page::new(page))));
        let found = found(watch, 1000);
        assert!(matches!(found[..], [(Some(2), [30, _, 0])]), "{found:?}");
    }
}
