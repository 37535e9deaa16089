//! The model test: the machine runs on fakes, with no kernel. Every byte that a thread reads, every
//! pin and the cap are checked, and whatever has begun must end.
//!
//! `UPAGER_MODEL_SEEDS=FIRST..END` chooses other seeds.

mod fakes;
mod process;
mod world;

use rand::SeedableRng;
use world::{Dice, Tally, World};

use super::Config;
use crate::memory;
use crate::page::PAGE_SIZE;
use crate::policy::{Catalog, Needs, Setup};
use crate::sampler::Sampling;

const ROUNDS: usize = 5;
const STEPS_PER_ROUND: usize = 1000;

/// Names the seed after a panic.
struct Seed(u64);

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("to repeat it: UPAGER_MODEL_SEEDS={}..{}", self.0, self.0 + 1);
        }
    }
}

fn play(seed: u64) -> Tally {
    let (_seed, mut world) = (Seed(seed), World::random(seed));
    // A large pool takes long to fill.
    for _ in 0..ROUNDS + world.vm.tables().frames().config().frames / 8 {
        (0..STEPS_PER_ROUND).for_each(|_| world.step());
        world.drain();
    }
    world.finish()
}

#[test]
fn a_million_steps_in_any_order_keep_the_bytes_the_pins_and_the_cap() {
    if let Ok(seeds) = std::env::var("UPAGER_MODEL_SEEDS") {
        let (first, end) = seeds.split_once("..").expect("the seeds are FIRST..END");
        return (first.parse().unwrap()..end.parse().unwrap()).for_each(|seed| _ = play(seed));
    }
    let tallies = Vec::from_iter((0..200).map(play));
    let total = |count: fn(&Tally) -> u64| tallies.iter().map(count).sum::<u64>();
    for (kind, count) in [
        ("reads", total(|it| it.reads)),
        ("reads of shared pages", total(|it| it.shared_reads)),
        ("refaults", total(|it| it.refaults)),
        ("forks", total(|it| it.forks)),
        ("refusals", total(|it| it.refusals)),
        ("early touches", total(|it| it.early_touches)),
        ("failed writes", total(|it| it.failed_writes)),
        ("failed spaces", total(|it| it.failed_spaces)),
        ("poisoned pages", total(|it| it.poisoned)),
        ("checks of the cap", total(|it| it.cap_checks)),
    ] {
        println!("{count} {kind}");
        assert!(count > 0, "the model has tried no {kind}");
    }
}

#[test]
fn a_job_whose_agent_is_stopped_holds_up_no_other() {
    for seed in 0..20 {
        let policy = Catalog::with(&[]).parse("fifo").unwrap();
        let config = Config {
            page_size: PAGE_SIZE,
            sampling: Sampling::choose(Needs::Faults, None, None),
            read_ahead: 0,
            writes_behind: false,
            is_recorded: false,
            sees_every_write: false,
        };
        let memory = memory::Config::new(32, policy, Setup::default());
        let mut world = World::new(Dice::seed_from_u64(seed), config, memory, 2, false);
        (0..3000).for_each(|_| world.step());
        world.drain();
        let stopped = world.processes[0].job;
        world
            .processes
            .iter_mut()
            .for_each(|process| process.is_agent_stopped = process.job == stopped);
        let faults = |world: &World| {
            let other = world.processes.iter().find(|process| process.job != stopped).unwrap().job;
            world.vm.tables().frames().counts_of(other).faults()
        };
        for _ in 0..5 {
            let before = faults(&world);
            (0..3000).for_each(|_| world.step());
            assert!(faults(&world) > before, "seed {seed}");
        }
        world.finish();
    }
}
