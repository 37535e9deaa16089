//! The real pager, workers and page machine, on fake programs and a fake store, with their threads
//! interleaved at random. A seed fixes the rules, what each thread does, and the order of all steps.
//!
//! `UPAGER_ORDER_SEEDS=FIRST..END` chooses other seeds.

mod order;
mod pool;
mod program;
mod tracer;

use std::sync::Arc;

use pool::{Deed, Pool, Tally};
use rand::{Rng, SeedableRng};
use tracer::Tracer;

use crate::linux::workers::os;
use crate::machine::tests::{Dice, Seeds};

const SEEDS: Seeds = Seeds("UPAGER_ORDER_SEEDS");

/// Runs a few jobs, one after the other. One that has ended may be retired only after the later ones.
fn client(pool: Arc<Pool>, mut dice: Dice) {
    let mut ended = Vec::new();
    for _ in 0..dice.random_range(1..=3) {
        let mut tracer = Tracer::join(Arc::clone(&pool), Dice::from_rng(&mut dice));
        let has_ended = tracer.run();
        if has_ended && dice.random_ratio(1, 4) { ended.push(tracer) } else { tracer.retire() }
    }
    ended.into_iter().for_each(Tracer::retire);
}

fn operator(pool: Arc<Pool>, mut dice: Dice) {
    (0..dice.random_range(0..20)).for_each(|_| pool.operate(&mut dice));
}

fn serve_clients(mut dice: Dice, tally: Arc<Tally>) {
    os::boot(dice.random());
    let pool = Arc::new(Pool::start(&mut dice, tally));
    let starter = pool.spawn("starter", &mut dice, |pool, mut dice| {
        let mut threads = vec![pool.spawn("operator", &mut dice, operator)];
        threads
            .extend((0..dice.random_range(1..=3)).map(|_| pool.spawn("client", &mut dice, client)));
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        pool.check_that_nothing_is_left();
    });
    pool.keep_time(&mut dice);
    starter.join().unwrap();
    // The pager is dropped here, and its workers must end with no more time passing.
}

fn play(seed: u64) -> Arc<Tally> {
    let tally = Arc::new(Tally::default());
    let own = Arc::clone(&tally);
    order::run(seed, move |dice| serve_clients(dice, Arc::clone(&own)));
    tally
}

#[test]
fn jobs_that_join_and_leave_in_any_order_keep_their_bytes_and_leave_nothing() {
    let Some(tallies) = SEEDS.play(0..400, play) else { return };
    for deed in Deed::ALL {
        let count = tallies.iter().map(|tally| tally.of(deed)).sum::<u64>();
        println!("{count} {deed:?}");
        assert!(count > 0, "no seed has tried {deed:?}");
    }
}

#[test]
fn a_seed_repeats_its_run() {
    for seed in 0..10 {
        let [first, second] = [play(seed), play(seed)].map(|it| Deed::ALL.map(|deed| it.of(deed)));
        assert_eq!(first, second, "seed {seed}");
    }
}
