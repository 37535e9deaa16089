//! What holds for every policy, checked with a driver that knows nothing but the trait.

mod adaptive;
mod names;
mod robustness;
mod textbook;
mod theorems;

use rand::Rng;

use super::collections::{Dice, dice};
use super::{Frames, Policy, Setup};
use crate::model::page::{Access, Frame, Page, Reference};
use crate::model::{Catalog, Spec};

/// Parameters that take a policy down another path than its defaults do.
const VARIANTS: &str = "all, clock:load=clear, clock:bits=3, lfu:counts=resident, lfu:ties=fifo, \
    mfu:counts=resident, aging:tick=1, nru:tick=3, vms:secondary=0, vms:secondary=100, \
    far:marking=on, far:directed=on, far:ties=fifo, far:ties=fifo:marking=on, dg:floor=on:gamma=1, \
    min:ties=fifo, random:order=fixed, clock-pro:cold=50, wsclock:tau=3, nfu:tick=2, ws:delta=9, \
    lru-k:k=3:history=resident, slru:segments=2, mq:lifetime=5:ghosts=0.5";

fn spec(text: &str) -> Spec {
    Catalog::with(&[]).parse(text).unwrap()
}

fn variants() -> Vec<Spec> {
    Catalog::with(&[]).parse_lists(&[VARIANTS]).unwrap()
}

/// Half of the references go to a quarter of the pages.
fn random_string(dice: &mut Dice, pages: usize, length: usize) -> Vec<usize> {
    let page = |_| {
        let among = if dice.random() { pages } else { pages.div_ceil(4) };
        dice.random_range(0..among)
    };
    (0..length).map(page).collect()
}

fn setup_for(string: &[usize], seed: u64) -> Setup {
    let pairs = string.windows(2).map(|pair| (pair[0] as u64, pair[1] as u64));
    Setup { seed, graph: Some(pairs.collect()), ..Setup::default() }
}

fn references(string: &[usize], is_written: impl Fn(usize) -> bool) -> Vec<Reference> {
    let reference = |(now, &page): (usize, &usize)| {
        let wait = string[now + 1..].iter().position(|&later| later == page);
        Reference {
            page: Page::new(page),
            access: if is_written(page) { Access::Write } else { Access::Read },
            next_use: wait.map_or(Reference::NEVER, |wait| (now + 1 + wait) as u64),
        }
    };
    string.iter().enumerate().map(reference).collect()
}

fn faults(policy: &Spec, string: &[usize], frames: usize) -> usize {
    let mut driver = Driver::new(policy, &setup_for(string, 1), frames);
    driver.run(&references(string, |_| false));
    driver.faults
}

const PAGES: usize = 64;

struct Driver {
    policy: Box<dyn Policy>,
    frames: Frames,
    frame_of: Vec<Option<Frame>>,
    faults: usize,
    writebacks: usize,
    victims: Vec<Page>,
}

impl Driver {
    fn new(policy: &Spec, setup: &Setup, capacity: usize) -> Self {
        Self::with_pages(policy, setup, capacity, PAGES)
    }

    fn with_pages(policy: &Spec, setup: &Setup, capacity: usize, pages: usize) -> Self {
        let mut policy = policy.build(setup);
        (0..pages).for_each(|page| policy.introduce(Page::new(page), page as u64));
        let frames = Frames::new(capacity, false);
        Self {
            policy,
            frames,
            frame_of: vec![None; pages],
            faults: 0,
            writebacks: 0,
            victims: Vec::new(),
        }
    }

    fn run(&mut self, references: &[Reference]) {
        references.iter().for_each(|&reference| self.reference(reference));
    }

    fn reference(&mut self, reference: Reference) {
        self.serve(reference);
        while self.policy.frees_frames() && self.policy.keeps_evicting() {
            self.evict();
        }
    }

    fn serve(&mut self, reference: Reference) {
        if let Some(frame) = self.frame_of[reference.page.index()] {
            self.frames.touch(frame, reference.access);
            return self.policy.hit(&mut self.frames, frame, reference);
        }
        self.faults += 1;
        self.policy.miss(&mut self.frames, reference);
        while self.frames.in_use() >= self.frames.capacity()
            || self.frames.in_use() > 0 && self.policy.keeps_evicting()
        {
            self.evict();
        }
        let frame = self.frames.fill(reference.page, reference.access == Access::Write);
        self.frame_of[reference.page.index()] = Some(frame);
        self.policy.load(&mut self.frames, frame, reference);
    }

    fn evict(&mut self) -> Page {
        let frame = self.policy.evict(&mut self.frames);
        let page = self.frames.page(frame);
        assert_eq!(self.frame_of[page.index()].take(), Some(frame), "the victim is resident");
        self.writebacks += usize::from(self.frames.is_dirty(frame));
        self.writebacks += std::iter::from_fn(|| self.frames.next_cleaned()).count();
        self.frames.vacate(frame);
        self.victims.push(page);
        page
    }

    /// The page is unmapped, and its number given to a new one.
    fn discard(&mut self, page: Page, new_label: u64) {
        if let Some(frame) = self.frame_of[page.index()].take() {
            self.policy.remove(&mut self.frames, frame);
            self.frames.vacate(frame);
        }
        self.policy.forget(page);
        self.policy.introduce(page, new_label);
    }
}
