//! Drives one machine as the kernel, the programs, their tracers and the workers would, with each
//! of them getting on at random.

use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::fakes::{FakeBacking, FakeSpace};
use super::process::{CALLER, Object, Outcome, Process, Step};
use crate::machine::address::PAGE_SIZE;
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::sampling::{Kind, Sampling};
use crate::machine::{
    BufferAdvice, Change, Config, Counter, Event, Fault, Haste, Machine, MappingKind, Notice, Op,
    Shortcuts, State,
};
use crate::model::allocation::{self, Clock};
use crate::model::page::Access;
use crate::model::policy::Setup;
use crate::model::{Catalog, frames, prefetch};

pub type Dice = rand_xoshiro::Xoshiro256PlusPlus;

const POLICIES: &[&str] =
    &["fifo", "fifo", "clock", "clock", "lru", "lifo", "mru", "random", "arc", "wsclock"];
const PREFETCHERS: &[&str] =
    &["stream:n=8", "stream", "next:n=3", "linux", "leap", "markov", "future"];
const MOST_PROCESSES: usize = 5;

/// How often each kind of thing has happened, so that a test can tell that it was tried.
#[derive(Debug, Default)]
pub struct Tally {
    pub reads: u64,
    pub shared_reads: u64,
    pub refaults: u64,
    pub forks: u64,
    pub copies_on_write: u64,
    pub copies: u64,
    pub zero_pages: u64,
    pub refusals: u64,
    pub early_touches: u64,
    pub pages_used: u64,
    pub failed_writes: u64,
    pub failed_spaces: u64,
    pub poisoned: u64,
    pub cap_checks: u64,
}

pub struct World {
    dice: Dice,
    pub machine: Machine,
    pub backing: Arc<FakeBacking>,
    pub processes: Vec<Process>,
    objects: Vec<Arc<Object>>,
    /// Where they map their memory.
    all: Span,
    /// Operations that have been taken from the machine, and those of them that have run.
    planned: Vec<Op>,
    finished: Vec<Op>,
    now: Instant,
    last_value: u64,
    /// Whether I/O, agents and devices misbehave.
    is_rough: bool,
    /// Since a page got a frame without a load, or the rules changed, pages may be mapped whose frames have gone to others.
    is_settling: bool,
    /// No new work begins.
    is_draining: bool,
    pub tally: Tally,
}

impl World {
    pub fn random(seed: u64) -> Self {
        let mut dice = Dice::seed_from_u64(seed);
        let (frames, is_region) =
            (*[1, 3, 8, 12, 32, 64].choose(&mut dice).unwrap(), seed % 4 == 3);
        let policy = *POLICIES.choose(&mut dice).unwrap();
        // Only these unmap pages early.
        let (frames, policy) = if seed.is_multiple_of(7) { (64, "fifo") } else { (frames, policy) };
        let policy = Catalog::with(&[]).parse(policy).unwrap();
        let kind =
            (seed % 8 == 6).then_some(Kind::Written).or((seed % 9 == 4).then_some(Kind::Inferred));
        let sampling = Sampling::choose(policy.needs(&Setup::default()), kind, None);
        let mut memory = frames::Config::new(frames, policy, Setup::default());
        let is_fast = !is_region && dice.random_ratio(1, 3);
        memory.free_pool = if is_fast { frames / 4 } else { 0 };
        if is_fast || dice.random_ratio(1, 3) {
            // The tape is of one scan after another, as the threads often go.
            let mut tape = prefetch::Tape::default();
            let scans = (0..100).flat_map(|_| 0..frames as u64 * 3 / 2 + 8);
            scans.for_each(|page| {
                _ = tape.push(256 + page, [Access::Read, Access::Write][page as usize % 2], false)
            });
            let name = PREFETCHERS.choose(&mut dice).unwrap();
            memory.prefetch = prefetch::Spec::built_in(name).following(tape.finish());
        }
        let haste = if is_fast { Haste::Fast } else { Haste::None };
        let jobs = if is_region || frames < 8 { 1 } else { dice.random_range(1..=3) };
        if jobs > 1 && dice.random() {
            memory.allocation = allocation::Spec::parse("equal", Clock::Microseconds).unwrap();
        }
        let config = Config {
            buffer_advice: BufferAdvice { release: |_| (), keep_small_pages: |_| () },
            page_size: *PAGE_SIZE,
            sampling,
            shortcuts: Shortcuts::choose(haste, &memory.prefetch, sampling),
            fetches_within_mappings: is_region,
            writes_behind: is_fast,
            is_recorded: false,
            sees_every_write: dice.random_ratio(1, 5),
            zero_page: !is_region && seed.is_multiple_of(5),
        };
        let mut world = Self::new(dice, config, memory, jobs, is_region);
        world.is_rough = world.dice.random();
        world.backing.disk().is_slow = world.dice.random();
        for process in world.processes.iter_mut().filter(|_| seed % 4 == 1 || seed % 8 == 2) {
            let (job, file) = (process.job, Arc::new(FakeSpace::default()));
            let id = world.machine.add_object(job, file.clone()).unwrap();
            process.object = Some(Arc::new(Object { id, job, file, truth: Default::default() }));
            world.objects.extend(process.object.clone());
        }
        world
    }

    pub fn new(
        mut dice: Dice,
        config: Config,
        memory: frames::Config,
        jobs: usize,
        is_region: bool,
    ) -> Self {
        let (backing, now) = (Arc::new(FakeBacking::default()), Instant::now());
        backing.disk().is_by_address = is_region;
        let all = Span::covering(Address(1 << 20), (memory.frames as u64 * 3 / 2 + 6) * *PAGE);
        let mut machine = Machine::new(config, memory, backing.clone(), None, now);
        let start = |_| {
            let (job, space) =
                (machine.configure(|frames| frames.add_job()), Arc::new(FakeSpace::default()));
            space.tables().can_poison = is_region;
            let id = machine.add_space(job, space.clone()).unwrap();
            let mut process = Process::new(id, job, space, dice.random_range(1..=4));
            process.call(
                all,
                &[Change::Mapped { span: all, kind: MappingKind::Anonymous, populated: false }],
            );
            process
        };
        let processes = (0..jobs).map(start).collect();
        let mut world = Self {
            dice,
            machine,
            backing,
            processes,
            objects: Vec::new(),
            all,
            planned: Vec::new(),
            finished: Vec::new(),
            now,
            last_value: 0,
            is_rough: false,
            is_settling: false,
            is_draining: false,
            tally: Tally::default(),
        };
        world.drain();
        world
    }

    pub fn step(&mut self) {
        if self.processes.is_empty() {
            // Shared pages may still be on their way out.
            self.plan();
            self.run_op();
            return self.commit_op();
        }
        let who = self.dice.random_range(0..self.processes.len());
        match self.dice.random_range(0..100) {
            0..25 => self.run_thread(who),
            25..45 => self.plan(),
            45..62 => self.run_op(),
            62..79 => self.commit_op(),
            79..87 => self.wake(),
            87..96 => self.run_tracer(who),
            96..98 => self.pass_time(),
            _ if self.is_draining => {}
            98 => self.begin_call(who),
            _ => self.disturb(who),
        }
        self.listen();
    }

    pub fn run_thread(&mut self, who: usize) {
        let (dice, process) = (&mut self.dice, &mut self.processes[who]);
        let id = dice.random_range(0..process.threads.len());
        if process.is_killed || id == CALLER as usize && process.is_in_call() {
            return;
        }
        let thread = &mut process.threads[id];
        // A signal takes it out of its fault. It may then fault again, or go elsewhere.
        if thread.is_asleep && (self.is_draining || !dice.random_ratio(1, 20)) {
            return;
        }
        if thread.is_asleep && dice.random() {
            thread.touch = None;
        }
        thread.is_asleep = false;
        if thread.touch.is_none() && !self.is_draining {
            let anywhere = self.all.start + dice.random_range(0..self.all.len() / *PAGE) * *PAGE;
            let goes_on = self.all.contains(thread.next) && dice.random_ratio(3, 4);
            let address = if goes_on { thread.next } else { anywhere };
            thread.next = address + *PAGE;
            thread.touch =
                Some((address, if dice.random_ratio(1, 3) { Access::Write } else { Access::Read }));
        }
        let Some((address, access)) = thread.touch else { return };
        let tables = process.space.tables();
        let is_shared = tables.views.contains_key(&address);
        // Elsewhere it gets a signal.
        let is_valid = is_shared
            || process.truth.contains_key(&address) && !tables.poisoned.contains(&address);
        drop(tables);
        if is_valid && !process.can_touch(address, access) {
            let (space, was_protected, received) =
                (process.id, process.is_mapped(address), self.now);
            process.threads[id].is_asleep = true;
            let thread = id as u32;
            return self.machine.fault(Fault {
                space,
                thread,
                address,
                access,
                was_protected,
                received,
            });
        }
        if is_valid {
            self.last_value += 1;
            process.touch(address, (access == Access::Write).then_some(self.last_value));
            self.tally.reads += 1;
            self.tally.shared_reads += u64::from(is_shared);
        }
        let thread = &mut process.threads[id];
        (thread.touch, thread.steps) = (None, thread.steps + 1);
    }

    fn plan(&mut self) {
        self.planned.extend(self.machine.next_op());
    }

    fn run_op(&mut self) {
        let Some(at) = any(&mut self.dice, &self.planned) else { return };
        let op = &mut self.planned[at];
        let is_needed = |it: &&Process| {
            it.id == op.space || it.object.as_ref().is_some_and(|object| object.id == op.space)
        };
        if op.is_trip() && self.processes.iter().filter(is_needed).any(|it| it.is_agent_stopped) {
            return;
        }
        self.backing.disk().is_failing = self.is_rough && self.dice.random_ratio(1, 300);
        let maps = matches!(op.work, crate::machine::op::Work::Map(_));
        if op.run(self.dice.random()) {
            self.finished.push(self.planned.swap_remove(at));
        }
        if maps && !self.is_settling {
            let frames = self.machine.tables().frames();
            let cap = frames.config().frames as u64 + frames.overdraft();
            assert!(self.present() <= cap, "more than {cap} pages are mapped: {}", self.describe());
            self.tally.cap_checks += 1;
        }
    }

    fn present(&self) -> u64 {
        let spaces = self.processes.iter().map(|it| (it.id, &it.space));
        let spaces = spaces.chain(self.objects.iter().map(|it| (it.id, &it.file)));
        let served = spaces.filter(|&(id, _)| self.machine.tables().failure(id).is_none());
        let tables = self.machine.tables();
        let is_zero = |id, address| {
            let state = tables.find_page(id, address).map(|page| tables.entry(page).state);
            // A page that is being moved has another address in the kernel than in the machine.
            let is_moving = self.processes.iter().any(|it| it.id == id && it.is_in_call());
            matches!(state, Some(State::Zero | State::Zeroing))
                || is_moving && tables.config().zero_page
        };
        let pages = served.map(|(id, space)| {
            space.tables().present.keys().filter(|&&address| !is_zero(id, address)).count() as u64
        });
        pages.sum::<u64>().saturating_sub(tables.frames().surplus())
    }

    fn describe(&self) -> String {
        let tables = self.machine.tables();
        let config = tables.frames().config();
        let mut text =
            format!("{} at {}, {:?}", config.policy.text(), config.frames, tables.config());
        for process in &self.processes {
            text += &format!("\n{:?} {:?} {:?}", process.id, process.script, process.threads);
            for page in tables.pages_in(process.id, Span::EVERYTHING) {
                let (entry, frame) = (tables.entry(page), tables.frames().held_as(page));
                if entry.state != State::Absent {
                    text += &format!(
                        "\n  {entry:?} {frame:?} {:?}",
                        Vec::from_iter(tables.holders(page))
                    );
                }
            }
        }
        text
    }

    fn commit_op(&mut self) {
        if let Some(at) = any(&mut self.dice, &self.finished) {
            self.machine.commit(self.finished.swap_remove(at));
        }
    }

    fn wake(&mut self) {
        self.machine.wakes().drain(..).for_each(|(space, span)| space.wake(span));
        for process in &mut self.processes {
            for span in process.space.tables().woken.drain(..) {
                let waits =
                    |touch: Option<(Address, _)>| touch.is_some_and(|it| span.contains(it.0));
                process.threads.iter_mut().for_each(|it| it.is_asleep &= !waits(it.touch));
            }
        }
    }

    fn run_tracer(&mut self, who: usize) {
        match self.processes[who].take_step(&mut self.machine, &self.backing) {
            Poll::Ready(Outcome::Born(child)) => {
                (self.is_settling, self.tally.forks) = (true, self.tally.forks + 1);
                self.processes.push(*child);
            }
            Poll::Ready(Outcome::Ended) => drop(self.processes.swap_remove(who)),
            _ => {}
        }
        for process in self.processes.iter().filter(|process| !process.is_killed) {
            for &(address, access) in &process.pinned {
                assert!(
                    process.can_touch(address, access),
                    "{address:?} is pinned for a {access:?}"
                );
            }
        }
    }

    fn pass_time(&mut self) {
        self.now += Duration::from_millis(self.dice.random_range(0..30));
        self.machine.set_time(self.now);
    }

    fn begin_call(&mut self, who: usize) {
        let (count, is_region) = (self.processes.len(), self.backing.disk().is_by_address);
        let stays = |it: &&Process| it.job == self.processes[who].job && !it.is_in_call();
        let has_sibling = self.processes.iter().filter(stays).count() > 1;
        let (dice, process) = (&mut self.dice, &mut self.processes[who]);
        if process.is_in_call() {
            return;
        }
        // A signal may have taken it out of a fault that the machine still has.
        (process.threads[0].touch, process.threads[0].is_asleep, process.has_heard_error) =
            (None, false, false);
        let start = self.all.start + dice.random_range(0..self.all.len() / *PAGE) * *PAGE;
        let span = Span::covering(start, dice.random_range(1..6) * *PAGE).intersection(self.all);
        let access = if dice.random() { Access::Write } else { Access::Read };
        let steps = match (dice.random_range(0..10), is_region) {
            (0, _) => span.pages(*PAGE).take(3).map(|address| Step::Pin(address, access)).collect(),
            (1 | 2, _) => vec![Step::Unpin],
            (3, false) => vec![Step::Peek(start)],
            (4, false) if count < MOST_PROCESSES => {
                let all = Span::EVERYTHING;
                vec![Step::Freeze(all), Step::AwaitIdle(all), Step::KernelFork, Step::Adopt]
            }
            (5, false) if has_sibling => vec![Step::Exit],
            (_, false) => return process.any_layout_call(dice, span, self.all),
            (3 | 4, true) => vec![Step::Prefetch(span)],
            (5, true) => vec![Step::PageOut(span)],
            (6, true) => return self.machine.set_sequential(process.id, span, dice.random()),
            (_, true) => {
                let values = Vec::from_iter(process.truth.iter().map(|(&at, &value)| (at, value)));
                vec![Step::Flush(values.iter().map(|it| it.0).collect()), Step::Flushed(values)]
            }
        };
        process.script.extend(steps);
    }

    fn disturb(&mut self, who: usize) {
        let (dice, process) = (&mut self.dice, &mut self.processes[who]);
        let mut tables = process.space.tables();
        match dice.random_range(0..40) {
            0..4 => self.machine.tick(),
            30.. if self.machine.tables().config().sampling.is_timed() => {
                _ = self.machine.protect_written()
            }
            4 => {
                let old = self.machine.tables().frames().config().frames;
                let frames =
                    if old >= 8 { dice.random_range(8.max(old - 2)..old + 3) } else { old };
                self.machine.configure(|memory| memory.set_frames(frames));
                self.is_settling = true;
            }
            20..24 => {
                let tables = self.machine.tables();
                let pages = tables.pages_in(process.id, self.all).filter(|_| dice.random());
                let accounts = Vec::from_iter(pages.map(|page| tables.frames().account_of(page)));
                self.machine.hide(accounts.into_iter());
            }
            _ if !self.is_rough => {}
            5..8 => process.is_agent_stopped = dice.random_ratio(1, 3),
            8 => tables.is_agent_gone |= dice.random_ratio(1, 20),
            // A region's user promises to pin what a device writes to.
            _ if tables.can_poison => {}
            _ => {
                let writable = tables.present.iter_mut().filter(|(_, pte)| !pte.is_protected);
                for (address, pte) in writable.take(dice.random_range(0..4)) {
                    if let (true, Some(truth)) = (pte.is_held, process.truth.get_mut(address)) {
                        self.last_value += 1;
                        (pte.value, *truth) = (self.last_value, self.last_value);
                    }
                    pte.is_held = dice.random();
                }
            }
        }
    }

    fn listen(&mut self) {
        let Self { tally, is_settling, .. } = self;
        self.machine.drain_events(|_, event| match event {
            Event::Count(_, Counter::RefusedEvictions, count) => tally.refusals += count,
            Event::Count(_, Counter::CopiesOnWrite, count) => {
                (tally.copies_on_write, *is_settling) = (tally.copies_on_write + count, true)
            }
            Event::Fault(_, fault) => *is_settling |= fault.was_protected,
            Event::Copies(_, copies) => tally.copies += copies.min(1),
            Event::Count(_, Counter::EarlyTouches, count) => tally.early_touches += count,
            _ => {}
        });
        while let Some(notice) = self.machine.next_notice() {
            let find = |space| self.processes.iter().position(|it| it.id == space).unwrap();
            match notice {
                // Now and then the tracer cannot tell.
                Notice::Locate(_) if self.dice.random_ratio(1, 50) => {}
                Notice::Locate(Fault { space, thread, .. }) => {
                    let position = self.processes[find(space)].threads[thread as usize].steps;
                    self.machine.located(space, thread, position + 1);
                }
                Notice::Spinning(_, address) => panic!("a thread spins at {address:?}"),
                Notice::Unsaved(..) => self.tally.failed_writes += 1,
                Notice::Failed(space, error) => {
                    let who = find(space);
                    let process = &mut self.processes[who];
                    let tables = process.space.tables();
                    let has_lost =
                        process.object.iter().any(|it| !it.file.tables().poisoned.is_empty());
                    assert!(
                        tables.is_agent_gone || !tables.poisoned.is_empty() || has_lost,
                        "{error}"
                    );
                    (process.is_killed, self.tally.failed_spaces) =
                        (true, self.tally.failed_spaces + 1);
                }
            }
        }
    }

    /// Lets everything that has begun end, which it must, and checks the machine at rest.
    pub fn drain(&mut self) {
        self.is_draining = true;
        self.processes.iter_mut().for_each(|process| process.is_agent_stopped = false);
        let mut patience = 100_000;
        while !self.is_at_rest() {
            patience -= 1;
            assert!(patience > 0, "it hangs: {}", self.describe());
            self.step();
        }
        let tables = self.machine.tables();
        for process in &self.processes {
            let kernel = process.space.tables();
            let mut mapped = 0;
            for page in tables.pages_in(process.id, Span::EVERYTHING) {
                let (entry, frame) = (tables.entry(page), tables.frames().held_as(page));
                assert!(!entry.state.is_busy(), "{entry:?}");
                // The frame may have come with another process's fault, or with a fetch.
                let may_have_frame =
                    self.tally.forks > 0 || !tables.frames().config().prefetch.is_none();
                assert!(
                    entry.state != State::Absent
                        || (frame.is_none() || may_have_frame) && !entry.is_dirty,
                    "{entry:?}"
                );
                if entry.state == State::Zero {
                    assert!(frame.is_none() && kernel.present[&entry.address].is_protected);
                    (mapped, self.tally.zero_pages) = (mapped + 1, self.tally.zero_pages + 1);
                }
                if entry.state == State::Mapped {
                    assert!(frame.is_some(), "{entry:?} has no frame");
                    assert!(
                        entry.is_dirty && !tables.frames().is_shared(page)
                            || kernel.present[&entry.address].is_protected,
                        "{entry:?}"
                    );
                    mapped += 1;
                }
            }
            assert_eq!(kernel.present.len(), mapped);
            for (&address, &is_protected) in &kernel.shared {
                let entry = tables.entry(tables.find_page(process.id, address).unwrap());
                assert!(
                    entry.state == State::Mapped && (entry.is_dirty || is_protected),
                    "{entry:?}"
                );
            }
        }
        (self.is_draining, self.is_settling) = (false, false);
    }

    fn is_at_rest(&mut self) -> bool {
        let is_quiet = |process: &Process| {
            !process.is_in_call()
                && !process.is_killed
                && process.threads.iter().all(|it| it.touch.is_none())
        };
        let is_quiet = self.planned.is_empty()
            && self.finished.is_empty()
            && self.processes.iter().all(is_quiet);
        is_quiet && {
            self.plan();
            self.listen();
            self.planned.is_empty() && self.machine.waiting().next().is_none()
        }
    }

    /// Ends every process, after which nothing may be left.
    pub fn finish(mut self) -> Tally {
        self.drain();
        self.tally.poisoned =
            self.processes.iter().map(|it| it.space.tables().poisoned.len() as u64).sum();
        self.processes.iter_mut().for_each(|process| process.script.push_back(Step::Exit));
        self.drain();
        for object in std::mem::take(&mut self.objects) {
            assert!(!self.machine.tables().is_mapped(object.id), "{:?} still maps it", object.job);
            while self.machine.remove_space(object.id).is_pending() {
                self.step();
            }
        }
        let frames = self.machine.tables().frames();
        assert_eq!(
            (frames.held(), self.backing.disk().slots.len()),
            (0, 0),
            "frames or slots have leaked"
        );
        let frames::Counts { refaults, pages_used, .. } = frames.counts();
        Tally { refaults, pages_used, ..self.tally }
    }
}

fn any<T>(dice: &mut Dice, items: &[T]) -> Option<usize> {
    (!items.is_empty()).then(|| dice.random_range(0..items.len()))
}
