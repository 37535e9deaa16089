use rand::{Rng, SeedableRng};

use super::Plan;
use crate::page::{Access, Job, Page};
use crate::policy::{Catalog, Needs};
use crate::trace::{Event, Options, Sampling, Source, Writer};

fn sweep_of(source: &Source, policies: &str, frames: usize, free_pool: usize) -> super::Sweep {
    let plan = Plan {
        policies: &Catalog::with(&[]).parse_list(policies).unwrap(),
        sizes: &|_| vec![frames],
        sizes_depend_on_pages: false,
        seeds: &[1],
        warmup: 0,
        free_pool,
        with_steps: true,
        progress: &|_| {},
    };
    plan.run(std::slice::from_ref(source)).unwrap().remove(0)
}

/// Two jobs and one page, and then whatever `more` writes.
fn recording(more: impl FnOnce(&mut Writer<&mut Vec<u8>>)) -> Source {
    let (sees, sampler, policy) = (Needs::EveryReference, "trap".into(), "clock".into());
    let sampling =
        Sampling { sees, sampler, window: Some(1), policy, frames: 2, seed: 1, has_ticks: true };
    let mut bytes = Vec::new();
    let mut writer = Writer::new(&mut bytes, Some(sampling)).unwrap();
    (0..2).for_each(|_| writer.new_job("job").unwrap());
    writer.event(Event::NewPage { page: Page::new(0), job: Job::new(0), label: 0 }).unwrap();
    writer.reference(Page::new(0), Access::Read).unwrap();
    more(&mut writer);
    writer.finish().unwrap();
    Source::typed(bytes, Options::default())
}

#[test]
fn events_in_an_order_that_no_run_makes_are_replayed_all_the_same() {
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(14);
    for _ in 0..50 {
        let source = recording(|writer| {
            let mut pages = vec![Page::new(0)];
            for fresh in (1..60).map(Page::new) {
                let at = random.random_range(0..pages.len());
                let (page, job) = (pages[at], Job::new(random.random_range(0..2)));
                let access = if random.random() { Access::Write } else { Access::Read };
                let label = random.random_range(0..8);
                let event = match random.random_range(0..14) {
                    0 => Event::NewPage { page: fresh, job, label },
                    1 => Event::Inherited { page: fresh, job, label, from: page },
                    2 => Event::Dirtied(page),
                    3 => Event::Wire(page, access),
                    4 => Event::Grant(page),
                    5 => Event::Unwire(page),
                    6 if pages.len() > 1 => Event::Discard(pages.swap_remove(at)),
                    7 => Event::Tick,
                    _ => {
                        writer.reference(page, access).unwrap();
                        continue;
                    }
                };
                if matches!(event, Event::NewPage { .. } | Event::Inherited { .. }) {
                    pages.push(fresh);
                }
                writer.event(event).unwrap();
            }
        });
        let sweep = sweep_of(&source, "all", random.random_range(1..5), random.random_range(0..3));
        for trial in &sweep.trials {
            let faults = trial.steps.iter().filter(|step| step.fault).count();
            assert_eq!(faults as u64, trial.counts.faults(), "{}", trial.policy.text());
        }
    }
}

#[test]
fn a_recording_of_threads_is_exact_only_for_its_own_run() {
    let are_exact = |source: &Source, frames| {
        let trials = sweep_of(source, "clock,fifo,lru", frames, 0).trials;
        Vec::from_iter(trials.iter().map(|trial| trial.inexact_because.is_empty()))
    };
    let threaded = recording(|writer| writer.note_shared_windows().unwrap());
    assert_eq!(are_exact(&threaded, 2), [true, false, false]);
    assert_eq!(are_exact(&threaded, 3), [false; 3]);
    assert_eq!(are_exact(&recording(|_| {}), 3), [true; 3]);
}
