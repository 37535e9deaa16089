//! Chooses the thread that takes the next step.
//!
//! A race often needs one thread to stand still while another takes hundreds of steps, which an even
//! choice all but never gives. So threads have very different speeds, and these change now and then.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use shuttle::scheduler::{Schedule, Scheduler, Task, TaskId};
use shuttle::{Config, FailurePersistence, MaxSteps, Runner};

use crate::machine::tests::Dice;

const SPEEDS: [u32; 4] = [1, 16, 256, 4096];
/// The first thread keeps the time. It runs when no other can, and else at one step in so many.
const STEPS_PER_TICK: [u32; 3] = [50, 500, 5000];
/// A run that takes more has hung, with only its timers going on.
const MOST_STEPS: usize = 2_000_000;

struct Order {
    dice: Dice,
    has_begun: bool,
    /// By thread.
    speeds: Vec<u32>,
    steps_per_change: u32,
    steps_per_tick: u32,
}

/// Runs `test` once, until all the threads that it has started have ended.
pub fn run(seed: u64, test: impl Fn(Dice) + Send + Sync + 'static) {
    let mut dice = Dice::seed_from_u64(seed);
    let order = Order {
        dice: Dice::from_rng(&mut dice),
        has_begun: false,
        speeds: Vec::new(),
        steps_per_change: *[10, 100, 1000].choose(&mut dice).unwrap(),
        steps_per_tick: *STEPS_PER_TICK.choose(&mut dice).unwrap(),
    };
    let mut config = Config::new();
    config.max_steps = MaxSteps::FailAfter(MOST_STEPS);
    // The seed is enough to repeat a run.
    config.failure_persistence = FailurePersistence::None;
    // Shuttle warns that it takes every atomic access for `SeqCst`.
    config.silence_warnings = true;
    // A worker that found the lock poisoned would end the whole process.
    config.ungraceful_shutdown_config.immediately_return_on_panic = true;
    Runner::new(order, config).run(move || test(dice.clone()));
}

impl Scheduler for Order {
    fn new_execution(&mut self) -> Option<Schedule> {
        (!std::mem::replace(&mut self.has_begun, true)).then(|| Schedule::new(0))
    }

    fn next_task(&mut self, tasks: &[&Task], last: Option<TaskId>, _: bool) -> Option<TaskId> {
        let (dice, number) = (&mut self.dice, |task: &&Task| usize::from(task.id()));
        let count = tasks.iter().map(number).max()? + 1;
        self.speeds.resize_with(count.max(self.speeds.len()), || *SPEEDS.choose(dice).unwrap());
        if let Some(last) = last.filter(|_| dice.random_ratio(1, self.steps_per_change)) {
            self.speeds[usize::from(last)] = *SPEEDS.choose(dice).unwrap();
        }
        let (clock, others) = tasks.split_at(usize::from(number(&tasks[0]) == 0));
        if others.is_empty() || !clock.is_empty() && dice.random_ratio(1, self.steps_per_tick) {
            return Some(clock[0].id());
        }
        Some(others.choose_weighted(dice, |task| self.speeds[number(task)]).unwrap().id())
    }

    fn next_u64(&mut self) -> u64 {
        self.dice.random()
    }
}
