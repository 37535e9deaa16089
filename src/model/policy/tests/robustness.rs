//! What a live run does to a policy, and a simulation never would.

use super::*;
use crate::model::policy::Needs;

/// Drives the policy with every kind of event, and returns its victims. With `is_sampled`, it
/// hears only of the hits that it says it needs.
fn torment(policy: &Spec, seed: u64, is_sampled: bool) -> Vec<Page> {
    let mut dice = dice(seed);
    let pages = dice.random_range(2..PAGES);
    let mut setup = setup_for(&random_string(&mut dice, pages, 40), seed);
    setup.has_timer = dice.random();
    setup.graph.take_if(|_| dice.random());
    let needs = policy.needs_to_be_exact(&setup);
    let mut driver = Driver::new(policy, &setup, dice.random_range(1..=pages));
    for page in random_string(&mut dice, pages, 1500).into_iter().map(Page::new) {
        let access = if dice.random_ratio(1, 4) { Access::Write } else { Access::Read };
        let reference = Reference { page, access, next_use: dice.random_range(0..50) };
        let frame = driver.frame_of[page.index()];
        match (dice.random_range(0..60), frame) {
            (0, _) => driver.frames.set_capacity(dice.random_range(1..=pages)),
            (1, _) => driver.frames.set_capacity(dice.random_range(1..=2)),
            (2..=4, _) => driver.discard(page, dice.random_range(0..PAGES as u64)),
            (5 | 6, _) => driver.policy.tick(&mut driver.frames),
            (7, _) => {
                for _ in 0..dice.random_range(0..=driver.frames.in_use()) {
                    driver.evict();
                }
            }
            (8, Some(_)) => {
                let victim = driver.evict();
                driver.reference(Reference::new(victim, access));
            }
            (9 | 10, Some(frame)) => set_dirty(&mut driver, frame, dice.random()),
            (_, Some(frame)) if is_sampled && !needs_hit(needs, &driver, frame) => {
                if access == Access::Write {
                    set_dirty(&mut driver, frame, true);
                }
            }
            _ => driver.reference(reference),
        }
        assert!(driver.policy.hand().is_none_or(|hand| driver.frame_of.contains(&Some(hand))));
        if let Some(frame) = driver.frame_of[page.index()] {
            assert_ne!(driver.policy.describe(&driver.frames, frame), Some(String::new()));
        }
    }
    // The policy has lost no frame.
    while driver.frames.in_use() > 0 {
        driver.evict();
    }
    driver.victims
}

fn needs_hit(needs: Needs, driver: &Driver, frame: Frame) -> bool {
    match needs {
        Needs::Faults => false,
        Needs::ReferenceBits => {
            !driver.frames.is_referenced(frame) || driver.frames.is_watched(frame)
        }
        Needs::EveryReference | Needs::Future => true,
    }
}

fn set_dirty(driver: &mut Driver, frame: Frame, dirty: bool) {
    if driver.frames.is_dirty(frame) != dirty {
        driver.frames.set_dirty(frame, dirty);
        driver.policy.dirtied(&mut driver.frames, frame);
    }
}

#[test]
fn every_policy_survives_a_live_run_and_needs_no_more_than_it_says() {
    for policy in variants() {
        for seed in 0..40 {
            let (sampled, complete) = (torment(&policy, seed, true), torment(&policy, seed, false));
            assert!(sampled == complete, "{} with seed {seed}", policy.text());
        }
    }
}

#[test]
fn a_new_page_inherits_nothing_from_the_last_owner_of_its_number() {
    for policy in variants().iter().filter(|policy| policy.name() != "far") {
        let string = random_string(&mut dice(7), 12, 400);
        let run = |offset: usize| {
            let mut driver = Driver::new(policy, &Setup::default(), 6);
            driver.run(&references(&string, |_| false));
            (0..12).for_each(|page| driver.discard(Page::new(page), 0));
            let renamed: Vec<_> = string.iter().map(|page| page + offset).collect();
            driver.run(&references(&renamed, |_| false));
            driver.faults
        };
        assert_eq!(run(0), run(12), "{}", policy.text());
    }
}

#[test]
fn a_timer_lets_a_policy_with_periods_make_do_with_reference_bits() {
    let live = Setup { has_timer: true, ..Setup::default() };
    for (name, key) in [("aging", "tick"), ("nru", "tick"), ("nfu", "tick"), ("wsclock", "tau")] {
        let timed = spec(name).build(&live);
        assert_eq!((timed.needs(), timed.wants_ticks()), (Needs::ReferenceBits, true));
        let counted = spec(&format!("{name}:{key}=5")).build(&live);
        assert_eq!((counted.needs(), counted.wants_ticks()), (Needs::EveryReference, false));
    }
}
