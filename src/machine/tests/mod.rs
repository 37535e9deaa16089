//! The model test: the machine runs on fakes, with no kernel. Every byte that a thread reads, every
//! pin and the cap are checked, and whatever has begun must end.
//!
//! `UPAGER_MODEL_SEEDS=FIRST..END` chooses other seeds.

pub mod fakes;
pub mod process;
mod seeds;
mod world;

use rand::SeedableRng;
pub use seeds::Seeds;
pub use world::Dice;
use world::{Tally, World};

use super::sampling::Sampling;
use super::{BufferAdvice, Config};
use crate::machine::address::PAGE_SIZE;
use crate::model::policy::{Needs, Setup};
use crate::model::{Catalog, frames};

const ROUNDS: usize = 5;
const STEPS_PER_ROUND: usize = 1000;
const SEEDS: Seeds = Seeds("UPAGER_MODEL_SEEDS");

fn play(seed: u64) -> Tally {
    let mut world = World::random(seed);
    // A large pool takes long to fill.
    for _ in 0..ROUNDS + world.machine.tables().frames().config().frames / 8 {
        (0..STEPS_PER_ROUND).for_each(|_| world.step());
        world.drain();
    }
    world.finish()
}

#[test]
fn a_million_steps_in_any_order_keep_the_bytes_the_pins_and_the_cap() {
    let Some(tallies) = SEEDS.play(0..200, play) else { return };
    let total = |count: fn(&Tally) -> u64| tallies.iter().map(count).sum::<u64>();
    for (kind, count) in [
        ("reads", total(|it| it.reads)),
        ("reads of shared pages", total(|it| it.shared_reads)),
        ("refaults", total(|it| it.refaults)),
        ("forks", total(|it| it.forks)),
        ("copies on write", total(|it| it.copies_on_write)),
        ("shared pages that came back as copies", total(|it| it.copies)),
        ("pages of zeros", total(|it| it.zero_pages)),
        ("refusals", total(|it| it.refusals)),
        ("early touches", total(|it| it.early_touches)),
        ("fetched pages that were used", total(|it| it.pages_used)),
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
            buffer_advice: BufferAdvice { release: |_| (), keep_small_pages: |_| () },
            page_size: *PAGE_SIZE,
            sampling: Sampling::choose(Needs::Faults, None, None),
            shortcuts: Default::default(),
            fetches_within_mappings: false,
            writes_behind: false,
            is_recorded: false,
            sees_every_write: false,
            zero_page: false,
        };
        let memory = frames::Config::new(32, policy, Setup::default());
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
            world.machine.tables().frames().counts_of(other).faults()
        };
        for _ in 0..5 {
            let before = faults(&world);
            (0..3000).for_each(|_| world.step());
            assert!(faults(&world) > before, "seed {seed}");
        }
        world.finish();
    }
}
