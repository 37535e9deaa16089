//! Estimates against simulations of all the pages.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Dice;

use super::*;
use crate::model::distance::min_distance_counts;
use crate::model::frames::{Config, FrameTable};
use crate::model::page::{Access, Job, Page, Reference};
use crate::model::policy::Setup;
use crate::model::trace::Event;
use crate::model::{Catalog, Spec};

const PAGES: usize = 20_000;

/// Two scans, and then references that favour the low pages.
fn string() -> Vec<Page> {
    let mut dice = Dice::seed_from_u64(1);
    let skewed = (0..200_000).map(|_| (dice.random::<f64>().powi(3) * PAGES as f64) as usize);
    (0..PAGES).chain(0..PAGES).chain(skewed).map(Page::new).collect()
}

fn policy(name: &str) -> Spec {
    Catalog::with(&[]).parse(name).unwrap()
}

fn true_refaults(string: &[Page], name: &str, frames: usize) -> f64 {
    if name == "min" {
        return min_distance_counts(string, PAGES)[frames..].iter().sum::<u64>() as f64;
    }
    let mut memory = FrameTable::new(Config::new(frames, policy(name), Setup::default()));
    let job = memory.add_job();
    (0..PAGES).for_each(|label| _ = memory.add_page(job, label as u64));
    for &page in string {
        memory.reference(Reference::new(page, Access::Read));
        memory.drain_orders();
    }
    memory.counts().refaults as f64
}

/// Plays the pager: only a page that is new or hidden faults. Each reference allows `budget` faults.
fn watch(string: &[Page], seed: u64, budget: f64) -> Watch {
    let mut watch = Watch::new(Purpose::Size, seed);
    let (mut is_new, mut is_hidden) = (vec![true; PAGES], vec![false; PAGES]);
    for (time, &page) in string.iter().enumerate() {
        watch.allow(3000.0 + budget * time as f64);
        let label = page.index() as u64;
        if std::mem::take(&mut is_new[page.index()]) && watch.watches(label) {
            watch.note(Event::NewPage { page, job: Job::new(0), label });
        } else if !std::mem::take(&mut is_hidden[page.index()]) {
            continue;
        }
        watch.reference(page, Access::Read);
        watch.drain_hidden().for_each(|page| is_hidden[page.index()] = true);
        watch.drain_dropped().for_each(|page| is_hidden[page.index()] = false);
    }
    watch
}

#[test]
fn the_interval_holds_the_truth_nine_times_in_ten_and_is_narrow() {
    let (string, sizes) = (string(), [5000, 10_000, 15_000]);
    let samples = Vec::from_iter((0..20).map(|seed| watch(&string, seed, 1.0).take_sample()));
    for name in ["clock", "lru", "min", "lirs"] {
        let (truths, policy) =
            (sizes.map(|frames| true_refaults(&string, name, frames)), policy(name));
        let mut misses = 0;
        for sample in &samples {
            assert_eq!(sample.scale(), 32);
            let controls = Controls::of(sample);
            let estimator = Estimator::new(sample, &controls, &policy, 1);
            for (frames, truth) in sizes.into_iter().zip(truths) {
                let at = estimator.at(frames as u64);
                misses += usize::from(!(at.low..=at.high).contains(&truth));
                assert!(at.high - at.low < 0.5 * truth, "{name}: {at:?} for {truth}");
            }
        }
        println!("{name} misses {misses} of 60");
        assert!(misses <= 6, "{name} misses {misses} of 60");
    }
}

#[test]
fn a_small_budget_is_kept_by_a_wider_window_and_small_sizes_go_unseen() {
    let (string, lru) = (string(), policy("lru"));
    let seen_from = [1.0, 0.005].map(|budget| {
        let mut watch = watch(&string, 1, budget);
        assert!(watch.spent() < 1.5 * (3000.0 + budget * string.len() as f64), "{}", watch.spent());
        let sample = watch.take_sample();
        Estimator::new(&sample, &Controls::of(&sample), &lru, 1).seen_from()
    });
    assert!(seen_from[0] < 2000 && seen_from[1] > 2 * seen_from[0], "{seen_from:?}");
}

#[test]
fn the_bounds_of_a_window_hold_the_truth() {
    let mut dice = Dice::seed_from_u64(2);
    for _ in 0..200 {
        let (window, pages) = (dice.random_range(2..20), dice.random_range(45..90));
        let mut page = || dice.random_range(0..pages).min(dice.random_range(0..pages));
        let string = Vec::from_iter((0..pages).chain((0..600).map(|_| page())).map(Page::new));
        let samples = [0, window].map(|window| {
            let mut watch = Watch::new(Purpose::Trace, 1);
            watch.widen_to(window);
            for (label, page) in (0..).zip((0..pages).map(Page::new)) {
                watch.note(Event::NewPage { page, job: Job::new(0), label });
            }
            string.iter().for_each(|&page| watch.reference(page, Access::Read));
            watch.take_sample()
        });
        for policy in ["lru", "min"].map(policy) {
            let frames = dice.random_range(2 * window..45);
            let [larger, smaller] = window_bounds(&policy, frames, window).unwrap();
            let refaults = |sample, frames| {
                let mut miniature = miniature::Miniature::new(sample, &policy, 1, 1, 1);
                miniature.refine(&[frames]);
                miniature.at(frames as f64, |counts| counts.refaults)
            };
            let bounds = refaults(&samples[1], larger)..=refaults(&samples[1], smaller);
            assert!(bounds.contains(&refaults(&samples[0], frames)), "{}", policy.text());
        }
    }
}

#[test]
fn a_child_has_copies_and_a_freed_page_leaves_every_list() {
    let (mut watch, job) = (Watch::new(Purpose::Cap(100), 1), Job::new(0));
    let [page, copy] = [0, 1].map(Page::new);
    watch.note(Event::NewPage { page, job, label: 7 });
    watch.reference(page, Access::Write);
    watch.note(Event::Inherited { page: copy, job, label: 7, from: page });
    assert!(watch.drain_hidden().eq([copy]));
    watch.note(Event::Unwire(copy));
    watch.note(Event::Discard(copy));
    assert_eq!(watch.drain_hidden().count(), 0);
    // If the freed page still counted, this one would raise the peak.
    watch.note(Event::NewPage { page: copy, job, label: 8 });
    assert_eq!((watch.peak_pages(), watch.take_sample().peak()), (2, 2));
}
