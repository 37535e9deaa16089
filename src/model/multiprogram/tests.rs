use super::*;
use crate::model::Catalog;
use crate::model::allocation::{ALLOCATIONS, Clock, Spec};
use crate::model::page::Access;
use crate::model::policy::Setup;

/// Jobs that each go round `(pages, references)`.
fn loops(frames: usize, allocation: &str, fault_cost: u64, jobs: &[(usize, usize)]) -> Outcome {
    let config = Config {
        allocation: Spec::parse(allocation, Clock::References { fault_cost }).unwrap(),
        ..Config::new(frames, Catalog::with(&[]).parse("fifo").unwrap(), Setup::default())
    };
    let labels: Vec<Label> = (0..10_000).collect();
    let programs = jobs.iter().map(|&(pages, length)| Program {
        references: Box::new(
            (0..length).map(move |at| Reference::new(Page::new(at % pages), Access::Read)),
        ),
        labels: &labels[..pages],
        priority: 1,
    });
    run(config, Processor { quantum: 100, fault_cost, warmup: 0 }, programs.collect())
}

#[test]
fn a_size_is_the_distinct_pages_of_the_trace() {
    let outcome = loops(62, "proportional", 0, &[(10, 10), (127, 1000)]);
    assert_eq!([outcome.jobs[0].view.frames, outcome.jobs[1].view.frames], [4, 57]);
}

#[test]
fn a_hog_harms_its_neighbour_only_under_global_replacement() {
    let jobs = [(40, 4000), (500, 8000)];
    assert_eq!(loops(100, "equal", 0, &jobs).jobs[0].counts.faults(), 40);
    assert_eq!(loops(100, "global", 0, &jobs).jobs[0].counts.faults(), 40 * 40);
}

#[test]
fn the_processor_works_while_the_device_does() {
    let alone = loops(100, "global", 50, &[(10, 1000)]);
    assert_eq!(alone.time, 1000 + 10 * 50);
    let together = loops(100, "global", 50, &[(1, 2000), (10, 10)]);
    assert!(together.time < 2010 + 2 * 50, "{}", together.time);
}

#[test]
fn cpu_use_collapses_with_too_many_jobs_unless_load_is_controlled() {
    let cpu_use =
        |allocation, jobs| loops(100, allocation, 100, &vec![(30, 100_000); jobs]).cpu_use;
    assert!(cpu_use("global", 3) > 0.9 && cpu_use("global", 6) < 0.05);
    assert!(cpu_use("working-set", 6) > 0.8 && cpu_use("pff", 6) > 0.8);
}

#[test]
fn load_control_ends_thrashing_at_any_scale() {
    for frames in [50, 1000, 20_000] {
        let jobs = [(frames * 48 / 100, frames * 25); 4];
        let faults = |allocation| loops(frames, allocation, 200, &jobs).counts.faults();
        let global = faults("global");
        for allocation in ["working-set", "pff"] {
            assert!(faults(allocation) * 4 < global, "{allocation} with {frames} frames");
        }
    }
}

#[test]
fn every_job_ends_and_the_cap_holds() {
    let jobs = [(3, 900), (200, 30_000), (1, 0), (25, 20_000), (9, 7)];
    for allocation in ALLOCATIONS {
        for (frames, fault_cost) in [(1, 0), (3, 7), (30, 0), (30, 1000)] {
            let outcome = loops(frames, allocation.name, fault_cost, &jobs);
            let done: Vec<_> = outcome.jobs.iter().map(|job| job.references as usize).collect();
            assert_eq!(done, jobs.map(|job| job.1), "{}", allocation.name);
            assert!(outcome.counts.peak_resident <= frames as u64, "{}", allocation.name);
        }
    }
}
