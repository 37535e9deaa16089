//! Random events under every policy and allocation, checked against a driver that only obeys.

use std::collections::BTreeMap;

use rand::seq::IteratorRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::model::allocation::ALLOCATIONS;
use crate::model::frames::{Admission, Counts};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    Untouched,
    Stored,
    Pooled,
    Mapped { dirty: bool },
}

/// Knows where each page is only from the outcomes and the orders.
struct Driver {
    memory: FrameTable,
    dice: Xoshiro256PlusPlus,
    jobs: Vec<Job>,
    pages: BTreeMap<Page, Place>,
    wired: Vec<Page>,
    counts: Counts,
    /// Whether pages are ever wired, or refuse to go.
    is_sticky: bool,
    clock: Clock,
    now: u64,
}

impl Driver {
    fn new(seed: u64) -> Self {
        let mut dice = Xoshiro256PlusPlus::seed_from_u64(seed);
        let config = Config {
            free_pool: if dice.random_bool(0.3) { dice.random_range(1..12) } else { 0 },
            min_frames: dice.random_range(1..6),
            log_cleared_bits: true,
            ..config(dice.random_range(1..40), "fifo", "global")
        };
        let mut driver = Self {
            memory: FrameTable::new(config),
            is_sticky: dice.random(),
            clock: if dice.random() { SIMULATED } else { Clock::Microseconds },
            dice,
            jobs: Vec::new(),
            pages: BTreeMap::new(),
            wired: Vec::new(),
            counts: Counts::default(),
            now: 0,
        };
        driver.change_policy();
        driver.change_allocation();
        driver
    }

    fn change_policy(&mut self) {
        self.memory.set_policy(Catalog::with(&[]).all().choose(&mut self.dice).unwrap());
    }

    fn change_allocation(&mut self) {
        let name = ALLOCATIONS.iter().choose(&mut self.dice).unwrap().name;
        self.memory.set_allocation(allocation::Spec::parse(name, self.clock).unwrap());
    }

    fn step(&mut self) {
        let job = self.jobs.iter().copied().choose(&mut self.dice);
        let page = self.pages.keys().copied().choose(&mut self.dice);
        match (self.dice.random_range(0..200), job, page) {
            (0, ..) => self.change_policy(),
            (1, ..) => self.change_allocation(),
            (2, ..) => self.memory.set_frames(self.dice.random_range(1..40)),
            (3..=4, ..) | (_, None, _) => {
                self.jobs.push(self.memory.add_job_with(self.dice.random_range(1..4)));
            }
            (5, Some(job), _) => {
                self.pages.retain(|&page, _| self.memory.job_of(page) != job);
                self.jobs.retain(|&other| other != job);
                self.memory.remove_job(job);
            }
            (199, Some(job), _) => {
                let most = self.dice.random_bool(0.8).then(|| self.dice.random_range(1..20));
                self.memory.set_max_frames(job, most);
            }
            (6, Some(job), _) => self.memory.set_priority(job, self.dice.random_range(1..9)),
            (7..=14, Some(job), _) => {
                self.now += self.dice.random_range(0..3000) << (6 * self.dice.random_range(0..2));
                self.memory.pass_time(job, self.now);
                self.memory.review(self.now);
                self.memory.tick();
            }
            (15..=16, Some(job), _) => {
                self.pages.insert(self.memory.add_evicted_page(job, self.now), Place::Stored);
            }
            (17..=32, Some(job), _) | (_, Some(job), None) => {
                self.pages.insert(self.memory.add_page(job, self.now), Place::Untouched);
            }
            (33..=38, _, Some(page)) => {
                self.pages.remove(&page);
                self.memory.discard(page);
            }
            (39..=46, _, Some(page)) if self.is_sticky => {
                self.touch(page, true);
                self.memory.wire(page);
                self.wired.push(page);
            }
            (47..=60, ..) if !self.wired.is_empty() => {
                let page = self.wired.remove(0);
                self.wired.retain(|&other| other != page);
                self.memory.unwire(page);
            }
            (roll, _, Some(page)) => {
                if self.is_sticky || self.memory.is_running(self.memory.job_of(page)) {
                    self.touch(page, roll < 70);
                }
            }
        }
        self.wired.retain(|page| self.pages.contains_key(page));
        self.obey();
    }

    fn touch(&mut self, page: Page, without_fault: bool) {
        let before = self.pages[&page];
        let writes = self.dice.random_bool(0.3);
        let reference = Reference::new(page, if writes { Access::Write } else { Access::Read });
        let was_tight = self.memory.is_tight(self.memory.job_of(page));
        let frees_frames = self.memory.policy_of(self.memory.job_of(page)).0.frees_frames();
        if without_fault && matches!(before, Place::Mapped { .. }) {
            return;
        } else if without_fault {
            self.memory.admit(reference, Admission::Inherited);
        } else {
            let (expected, count) = match before {
                Place::Untouched => (Outcome::FirstTouch, &mut self.counts.first_touches),
                Place::Stored => (Outcome::Refault, &mut self.counts.refaults),
                Place::Pooled => (Outcome::Reclaimed, &mut self.counts.soft_faults),
                Place::Mapped { .. } => (Outcome::Hit, &mut 0),
            };
            *count += 1;
            assert_eq!(self.memory.reference(reference), expected);
        }
        let may_order = was_tight && (frees_frames || !matches!(before, Place::Mapped { .. }));
        assert!(may_order || self.memory.ledger.orders.is_empty());
        let dirty = writes || before == Place::Mapped { dirty: true };
        self.pages.insert(page, Place::Mapped { dirty });
        assert_eq!(
            self.memory.held_as(page),
            Some(if dirty { Access::Write } else { Access::Read })
        );
    }

    /// As the pager does, it carries out a whole batch before it tells of the refusals.
    fn obey(&mut self) {
        let mut refused = Vec::new();
        for order in orders(&mut self.memory) {
            let (page, expected, after) = match order {
                Order::Evict { page, dirty } => (page, Place::Mapped { dirty }, Place::Stored),
                Order::Pool { page, dirty } => (page, Place::Mapped { dirty }, Place::Pooled),
                Order::WriteBack(page) => {
                    (page, Place::Mapped { dirty: true }, Place::Mapped { dirty: false })
                }
                Order::Release(page) if refused.iter().any(|&(other, _)| other == page) => continue,
                Order::Release(page) => (page, Place::Pooled, Place::Stored),
            };
            assert_eq!(self.pages[&page], expected, "{order:?}");
            assert!(!self.wired.contains(&page), "{order:?}");
            let dirty = expected == Place::Mapped { dirty: true };
            let chance = if refused.is_empty() { 0.05 } else { 0.8 };
            let may_fail = matches!(order, Order::Evict { .. } | Order::Pool { .. });
            if self.is_sticky && may_fail && self.dice.random_bool(chance) {
                refused.push((page, dirty));
                continue;
            }
            self.pages.insert(page, after);
            self.counts.writebacks += u64::from(dirty);
            self.counts.evictions += u64::from(after == Place::Stored);
        }
        for &(page, dirty) in &refused {
            self.memory.refuse(page, dirty);
            self.wired.push(page);
        }
        if !refused.is_empty() {
            self.obey();
        }
        self.memory.drain_cleared_bits().for_each(drop);
    }

    fn check(&self) {
        let (memory, cap) = (&self.memory, self.memory.config().frames as u64);
        let holds = |place: &&Place| matches!(place, Place::Pooled | Place::Mapped { .. });
        let held = self.pages.values().filter(holds).count() as u64;
        assert_eq!(memory.held(), held);
        assert_eq!(Counts { peak_resident: 0, ..memory.counts() }, self.counts);
        assert!(held <= cap + memory.overdraft());
        assert!(self.is_sticky || memory.overdraft() == 0);
        // Only wired pages, and one page of each job that does not run, may lie above the cap.
        let stopped = self.jobs.iter().filter(|&&job| !memory.is_running(job)).count();
        assert!(held <= cap + (self.wired.len() + stopped) as u64);

        let views: Vec<_> = self.jobs.iter().map(|&job| memory.view_of(job)).collect();
        let touched = self.pages.values().filter(|&&place| place != Place::Untouched).count();
        assert_eq!(views.iter().map(|view| view.size).sum::<u64>(), touched as u64);
        assert_eq!(views.iter().map(|view| view.held).sum::<u64>(), held);
        for view in &views {
            assert!(
                view.max_frames
                    .is_none_or(|most| view.held <= most + (self.wired.len() + stopped) as u64)
            );
        }
        assert!(stopped < self.jobs.len() || self.jobs.is_empty(), "nobody runs");
        if memory.allocation.is_local() {
            assert!(views.iter().map(|view| view.frames).sum::<u64>() <= cap);
            let least = (memory.config().min_frames as u64).min(cap);
            let mut running =
                views.iter().filter(|view| view.standing == allocation::Standing::Running);
            assert!(self.is_sticky || running.all(|view| view.frames >= least));
        }
    }
}

#[test]
fn orders_match_counts_and_the_cap_holds_whatever_happens() {
    for seed in 0..400 {
        // Shown only if the test fails.
        println!("seed {seed}");
        let mut driver = Driver::new(seed);
        for _ in 0..1500 {
            driver.step();
            driver.check();
        }
    }
}
