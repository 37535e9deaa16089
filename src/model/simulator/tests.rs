use rand::{Rng, SeedableRng};

use super::{Detail, Plan, Simulation, setup_for};
use crate::model::Catalog;
use crate::model::frames::Config;
use crate::model::page::{Access, Job, Page};
use crate::model::policy::Needs;
use crate::model::trace::{Event, Options, Sampling, Source, Writer};

fn sweep_of(source: &Source, policies: &str, frames: usize, free_pool: usize) -> super::Sweep {
    let plan = Plan {
        policies: &Catalog::with(&[]).parse_lists(&[policies]).unwrap(),
        prefetchers: &[Default::default()],
        tape: None,
        sizes: &|_| vec![frames],
        sizes_depend_on_pages: false,
        seeds: &[1],
        warmup: 0,
        free_pool,
        detail: Detail::Reasons,
        progress: &|_| {},
    };
    plan.run(std::slice::from_ref(source)).unwrap().remove(0)
}

/// Two jobs and one page, and then whatever `more` writes.
fn recording(more: impl FnOnce(&mut Writer<&mut Vec<u8>>)) -> Source {
    let (sees, sampler, policy) = (Needs::EveryReference, "trap".into(), "clock".into());
    let sampling = Sampling {
        sees,
        sampler,
        window: Some(1),
        policy,
        frames: 2,
        seed: 1,
        has_ticks: true,
        page_size: None,
    };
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

#[test]
fn the_short_way_through_the_frame_table_counts_as_the_long_one() {
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(20);
    let mut word = |_| {
        let page = random.random_range(0..12) * random.random_range(0..12);
        format!("{page}{} ", if random.random_ratio(1, 4) { ":w" } else { "" })
    };
    let trace = Source::typed(String::from_iter((0..2500).map(&mut word)), Options::default());
    let trace = trace.load().unwrap();
    let uses = trace.next_uses();
    for policy in Catalog::with(&[]).all() {
        for frames in [1, 2, 7, 30, 200] {
            let setup = setup_for(&policy, 1, &trace.about, Some(&trace)).unwrap();
            let frees_frames = policy.build(&setup).frees_frames();
            let start = || Simulation::new(Config::new(frames, policy.clone(), setup.clone()), 0);
            let (mut short, mut long) = (start(), start());
            assert_eq!(short.replay_solo(&trace.content, Some(&uses)), !frees_frames);
            if frees_frames {
                continue;
            }
            long.replay_watched(&trace.content, Some(&uses), |_, _, _| {});
            let state = |it: &Simulation| {
                let (memory, job) = (it.memory(), Job::new(0));
                let pages = (0..trace.about.pages as usize).map(Page::new);
                let held =
                    Vec::from_iter(pages.map(|it| (memory.frame_of(it), memory.held_as(it))));
                (memory.counts(), memory.counts_of(job), memory.view_of(job), memory.held(), held)
            };
            assert_eq!(state(&short), state(&long), "{} in {frames}", policy.text());
        }
    }
}

#[test]
fn every_policy_gives_a_reason_of_its_own_for_each_victim() {
    let mut dice = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(7);
    let reference =
        |_| format!("{}{} ", dice.random_range(0..14), [":w", "", ""][dice.random_range(0..3)]);
    let source = Source::typed(String::from_iter((0..400).map(reference)), Options::default());
    let variants = "all,clock:bits=2,random:order=fixed,far:marking=on,ws:delta=4,vms:secondary=0";
    for trial in [1, 3, 9].into_iter().flat_map(|k| sweep_of(&source, variants, k, 0).trials) {
        for step in &trial.steps {
            let (name, reason) = (trial.policy.name(), step.reason.as_deref().unwrap_or(""));
            assert_eq!(!reason.is_empty(), step.fault || !step.victims.is_empty(), "{name}");
            assert!(!reason.contains(trial.policy.evicts()), "{name}: {reason}");
            for victim in step.victims.iter().take(if name == "fwf" { 1 } else { usize::MAX }) {
                assert!(
                    reason.contains(&format!("Page {victim} goes because ")),
                    "{name}: {reason}"
                );
            }
        }
    }
}
