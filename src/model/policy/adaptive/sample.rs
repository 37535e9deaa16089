//! Runs each kind of admission on a sample of the pages, with a like share of the frames, and says
//! when another than the one in use has got well ahead.

use super::probation::{Admission, ProbationClock};
use super::replay::Replay;
use crate::model::page::{Access, Frame, Label, Page};
use crate::model::policy::collections::Table;
use crate::model::policy::{Frames, List};

const CANDIDATES: [Admission; 3] =
    [Admission::Always, Admission::UnlessReplayed, Admission::IfHotter];
/// The sample is one page in 2^shift: one in 16, unless that leaves a model too few frames.
const LARGEST_SHIFT: u32 = 4;
const FEWEST_FRAMES: usize = 64;
/// A change of admission takes a lead of this many faults for each frame, since a wrong change can
/// cost about as many.
const LEAD_PER_FRAME: f32 = 0.7;
/// A lead by chance is rarely as large as this.
const LEAST_LEAD: f32 = 16.0;
/// A candidate's faults weigh this much, so that a near tie never adds up to a lead.
const HANDICAP: f32 = 1.05;

#[derive(Default)]
pub(super) struct Sample {
    /// The largest shift at which each page is in the sample.
    levels: Table<Page, u8>,
    shift: u32,
    models: Vec<Model>,
    /// The models know the sampled pages by numbers of their own, which keeps their tables small.
    numbers: Table<Page, Option<Page>>,
    /// By that number, the real frame.
    frames: Vec<Option<Frame>>,
    /// The real frames whose next use would change a model.
    to_watch: List<Frame>,
    /// Seeing a use costs a soft fault, so each must be paid for by a real one.
    credit: usize,
}

struct Model {
    clock: ProbationClock,
    frames: Frames,
    frame_of: Table<Page, Option<Frame>>,
    /// The most faults that it has saved against the admission in use, over any span up to now.
    lead: f32,
}

impl Model {
    fn new(admission: Admission) -> Self {
        let clock = ProbationClock::new(admission, Replay::of_a_sample());
        Self { clock, frames: Frames::new(1, true), frame_of: Table::default(), lead: 0.0 }
    }

    /// Returns whether it is a fault. `watch` gets the pages that were evicted or lost their bit.
    fn reference(&mut self, page: Page, size: usize, mut watch: impl FnMut(Page)) -> bool {
        if let Some(frame) = self.frame_of.get(page) {
            self.frames.touch(frame, Access::Read);
            return false;
        }
        self.frames.set_capacity(size);
        while self.frames.in_use() >= size {
            let victim = self.clock.evict(&mut self.frames);
            *self.frame_of.at(self.frames.page(victim)) = None;
            watch(self.frames.page(victim));
            self.frames.vacate(victim);
        }
        let frame = self.frames.fill(page, false);
        *self.frame_of.at(page) = Some(frame);
        self.clock.load(&mut self.frames, frame);
        self.frames.drain_cleared().for_each(watch);
        true
    }

    fn forget(&mut self, page: Page) {
        if let Some(frame) = self.frame_of.at(page).take() {
            self.clock.remove(frame);
            self.frames.vacate(frame);
        }
        self.clock.forget(page);
    }
}

impl Sample {
    /// Takes one page of each block of neighbours, which errs far less than a plain hash.
    pub fn introduce(&mut self, page: Page, label: Label) {
        let block = (label >> LARGEST_SHIFT).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let chosen = (block ^ block >> 32).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 60;
        *self.levels.at(page) = (label ^ chosen).trailing_zeros().min(LARGEST_SHIFT) as u8;
    }

    pub fn load(&mut self, frames: &mut Frames, frame: Frame, admission: &mut Admission) {
        self.fit(frames);
        self.hit(frames, frame, admission);
        self.credit = frames.capacity().div_ceil(4).min(self.credit + 1);
        while self.credit > 0
            && let Some(watched) = self.to_watch.pop_oldest()
        {
            frames.watch(watched);
            self.credit -= 1;
        }
    }

    pub fn hit(&mut self, frames: &Frames, frame: Frame, admission: &mut Admission) {
        let page = frames.page(frame);
        if u32::from(self.levels.get(page)) < self.shift {
            return;
        }
        let number = *self.numbers.at(page).get_or_insert_with(|| {
            self.frames.push(None);
            Page::new(self.frames.len() - 1)
        });
        self.frames[number.index()] = Some(frame);
        let size = frames.capacity() >> self.shift;
        let mut watch = |number: Page| {
            if let Some(frame) = self.frames[number.index()]
                && !frames.is_watched(frame)
                && !self.to_watch.contains(frame)
            {
                self.to_watch.push_newest(frame);
            }
        };
        let faults =
            std::array::from_fn(|at| self.models[at].reference(number, size.max(1), &mut watch));
        self.to_watch.remove(frame);
        self.choose(faults, size, admission);
    }

    pub fn remove(&mut self, frames: &Frames, frame: Frame) {
        self.to_watch.remove(frame);
        if let Some(number) = self.numbers.get(frames.page(frame)) {
            self.frames[number.index()] = None;
        }
    }

    pub fn forget(&mut self, page: Page) {
        if let Some(number) = self.numbers.get(page) {
            self.models.iter_mut().for_each(|model| model.forget(number));
        }
    }

    /// The models start afresh only if the size of memory has moved far from what they began with.
    fn fit(&mut self, frames: &Frames) {
        let shift = (frames.capacity() / FEWEST_FRAMES).max(1).ilog2().min(LARGEST_SHIFT);
        if self.models.is_empty() || shift.abs_diff(self.shift) > 1 {
            self.shift = shift;
            self.models = CANDIDATES.map(Model::new).into();
        }
    }

    fn choose(&mut self, faults: [bool; CANDIDATES.len()], size: usize, admission: &mut Admission) {
        let in_use = CANDIDATES.iter().position(|candidate| candidate == admission);
        let saved = f32::from(faults[in_use.expect("each admission is a candidate")]);
        for (model, fault) in self.models.iter_mut().zip(faults) {
            model.lead = (model.lead + saved - HANDICAP * f32::from(fault)).max(0.0);
        }
        let enough = LEAST_LEAD.max(LEAD_PER_FRAME * size as f32);
        if let Some(leader) = self.models.iter().find(|model| model.lead > enough) {
            *admission = leader.clock.admission;
            self.models.iter_mut().for_each(|model| model.lead = 0.0);
        }
    }
}
