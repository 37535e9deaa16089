//! Curves of recorded runs, in which pages are unmapped and wired.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Dice;

use super::*;
use crate::model::Catalog;
use crate::model::frames::Config;
use crate::model::page::{Access, Job};
use crate::model::policy::Setup;
use crate::model::simulator::Simulation;
use crate::model::trace::{Event, Options, Source, Writer};

const MAPPED: usize = 20;

fn recorded_run(seed: u64, has_wiring: bool) -> Trace {
    let (mut dice, mut bytes) = (Dice::seed_from_u64(seed), Vec::new());
    let mut writer = Writer::new(&mut bytes, None).unwrap();
    writer.new_job("job").unwrap();
    let mut is_mapped = [false; MAPPED];
    for label in 0..600 {
        let page = Page::new(dice.random_range(0..MAPPED).min(dice.random_range(0..MAPPED)));
        if !std::mem::replace(&mut is_mapped[page.index()], true) {
            writer.event(Event::NewPage { page, job: Job::new(0), label }).unwrap();
        }
        match dice.random_range(0..20) {
            0 | 1 => {
                writer.event(Event::Discard(page)).unwrap();
                is_mapped[page.index()] = false;
            }
            2 if has_wiring => writer.event(Event::Wire(page, Access::Write)).unwrap(),
            _ => writer.reference(page, Access::Read).unwrap(),
        }
    }
    writer.finish().unwrap();
    Source::typed(bytes, Options::default()).load().unwrap()
}

/// Checks every size against a simulation, and returns how the curve was made.
fn compare(trace: &Trace, policy: &str) -> Method {
    let policy = Catalog::with(&[]).parse(policy).unwrap();
    let request = Request {
        sizes: None,
        target: Target::RefaultPercent(10.0),
        fault_cost: 1.0,
        seconds: Some(1.0),
        delta: None,
        page_size: 1,
        seed: 0,
        wants_steps: true,
        go_on: &|_, _| true,
    };
    let curve = Study::new(trace, &request).curve(&policy).unwrap();
    for frames in 1..=MAPPED {
        let mut simulation =
            Simulation::new(Config::new(frames, policy.clone(), Setup::default()), 0);
        simulation.replay(&trace.content, Some(&trace.next_uses()));
        let faults = simulation.memory().counts().faults();
        let point =
            curve.seen_points().into_iter().rfind(|point| point.frames <= frames as u64).unwrap();
        assert_eq!(point.faults, faults, "{} with {frames} frames", policy.text());
        if curve.method == Method::Stack {
            let misses = curve
                .locality
                .steps
                .iter()
                .filter(|s| s.distance.is_none_or(|d| d > frames as u64));
            assert_eq!(misses.count() as u64, faults, "the steps of {}", policy.text());
        }
    }
    curve.method
}

#[test]
fn one_pass_follows_unmappings_as_a_simulation_does() {
    for trace in (0..10).map(|seed| recorded_run(seed, false)) {
        for policy in ["lru", "min", "mru", "lfu", "mfu", "random:order=fixed"] {
            assert_eq!(compare(&trace, policy), Method::Stack);
        }
        assert_eq!(compare(&trace, "lifo"), Method::Sweep);
    }
}

#[test]
fn a_run_with_wired_pages_is_simulated() {
    for policy in ["lru", "min"] {
        assert_eq!(compare(&recorded_run(1, true), policy), Method::Sweep);
    }
}
