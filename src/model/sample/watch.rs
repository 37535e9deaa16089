//! Chooses the pages to watch, logs what happens to them, and keeps the cost of that in bounds.

use std::ops::Range;

use super::budget::Budget;
use super::choice::{Choice, MAX_SHIFT};
use super::log::{Id, Origin, Owner, Sample, Step};
use super::window::Window;
use crate::model::page::{Access, Label, Page};
use crate::model::trace::{Chunk, Event};

/// The narrowest window of a live program, in sampled pages. One instruction can need six.
const MIN_WINDOW: u64 = 8;
const WIDENING: f64 = 1.2;
/// A window of this share of the peak hides no size that people ask about. It is given up last.
const HARMLESS_WINDOW: f64 = 0.19;
/// The fewest frames of the sample that stand for a cap.
const MIN_CAP: u64 = 32;
/// What it costs, in faults, to notice a first write, and to hide a child's copy.
const WRITE_COST: f64 = 0.6;
const COPY_COST: f64 = 0.3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// A program that runs only to be watched. Its other pages are the kernel's.
    Size,
    /// A program that is paged under a cap of so many frames, the one size that must be seen.
    Cap(u64),
    Trace,
}

/// In sampled pages, and in steps of the log.
struct Limits {
    most_pages: usize,
    /// To save time the sample is halved to no fewer pages than this, or half of it as a last resort.
    least_pages: usize,
    steps: usize,
}

impl Purpose {
    fn limits(self) -> Limits {
        match self {
            Self::Size | Self::Cap(_) => {
                Limits { most_pages: 1024, least_pages: 256, steps: 4 << 20 }
            }
            Self::Trace => Limits { most_pages: 8192, least_pages: 512, steps: 1 << 20 },
        }
    }
}

pub struct Watch {
    purpose: Purpose,
    choice: Choice,
    sample: Sample,
    /// The id of each page that is in the sample.
    ids: Vec<Option<Id>>,
    window: Window,
    budget: Budget,
    spent_at_restart: f64,
    /// How many sampled pages exist, and the most that have at this rate.
    pages: usize,
    peak: usize,
    /// The length of the log at which watching is made cheaper.
    full_at: usize,
    /// How many pages a trace has had.
    introduced: Label,
    hidden: Vec<Page>,
    dropped: Vec<Page>,
}

impl Watch {
    pub fn new(purpose: Purpose, seed: u64) -> Self {
        let shift = if purpose == Purpose::Size { 2 } else { 0 };
        Self {
            purpose,
            choice: Choice::new(seed),
            sample: Sample { shift, ..Sample::default() },
            ids: Vec::new(),
            window: Window::default(),
            budget: Budget::default(),
            spent_at_restart: 0.0,
            pages: 0,
            peak: 0,
            full_at: purpose.limits().steps,
            introduced: 0,
            hidden: Vec::new(),
            dropped: Vec::new(),
        }
    }

    /// Whether sampling is all that the run does, so that the unwatched pages are left to the
    /// kernel.
    pub fn is_alone(&self) -> bool {
        self.purpose == Purpose::Size
    }

    /// Whether a new page with this label would be watched.
    pub fn watches(&self, label: Label) -> bool {
        self.choice.is_chosen(label, self.sample.shift)
    }

    pub fn watched_in(&self, labels: Range<Label>) -> impl Iterator<Item = Label> + use<> {
        self.choice.chosen_in(labels, self.sample.shift)
    }

    pub fn note(&mut self, event: Event) {
        match event {
            Event::NewPage { page, label, .. } if self.watches(label) => {
                let code = self.choice.code(label);
                self.add(page, Origin { code, copy_of: None, owner: None, was_hidden: false });
                self.keep_within_limits();
            }
            Event::Inherited { page, from, .. } => self.copy(from, page),
            Event::Dirtied(page) => {
                if let Some(id) = self.id_of(page) {
                    self.sample.steps.push(Step::Dirty(id));
                    self.budget.spend(WRITE_COST);
                }
            }
            Event::Wire(page, access) => self.reference(page, access),
            // It could not be hidden while it was wired.
            Event::Unwire(page) if !self.window.contains(page.index()) => {
                self.hidden.extend(self.id_of(page).map(|_| page));
            }
            Event::Discard(page) => self.discard(page),
            _ => {}
        }
    }

    #[inline]
    pub fn reference(&mut self, page: Page, access: Access) {
        match self.id_of(page) {
            Some(id) if !self.window.contains(page.index()) => self.see(page, id, access),
            _ => {}
        }
    }

    /// A locked page takes a frame at every size.
    pub fn note_lock(&mut self, page: Page, is_locked: bool) {
        self.sample.steps.extend(self.id_of(page).map(|id| Step::Lock(id, is_locked)));
    }

    /// Gives the page an owner, if it is in the sample and has none yet.
    pub fn attribute(&mut self, page: Page, owner: impl FnOnce() -> Owner) {
        if let Some(id) = self.id_of(page) {
            self.sample.origins[id as usize].owner.get_or_insert_with(owner);
        }
    }

    /// Takes the next stretch of a trace.
    pub fn read(&mut self, chunk: &Chunk) {
        for (run, event) in chunk.runs() {
            run.iter().for_each(|touch| self.reference(touch.page(), touch.access()));
            match event {
                // A trace's own labels may be far apart, which would leave one page in a block.
                Some(Event::NewPage { page, job, .. }) => {
                    self.note(Event::NewPage { page, job, label: self.introduced });
                    self.introduced += 1;
                }
                Some(Event::Tick) => self.tick(),
                Some(event) => self.note(event),
                None => {}
            }
        }
        self.hidden.clear();
    }

    /// The timer's period has passed.
    pub fn tick(&mut self) {
        self.sample.has_ticks = true;
        self.sample.steps.push(Step::Tick);
    }

    /// Leaves what has happened so far out of the counts.
    pub fn restart_counts(&mut self) {
        self.sample.steps.push(Step::Restart);
        self.spent_at_restart = self.spent();
    }

    /// Leaves out what happens from now on.
    pub fn end_counts(&mut self) {
        self.sample.steps.push(Step::End);
    }

    /// Sets how many faults the watching may have cost by now.
    pub fn allow(&mut self, faults: f64) {
        self.budget.allow(faults);
    }

    /// How many it has cost.
    pub fn spent(&self) -> f64 {
        self.budget.spent()
    }

    pub fn spent_since_restart(&self) -> f64 {
        self.spent() - self.spent_at_restart
    }

    /// An estimate of the most pages that the program has had.
    pub fn peak_pages(&self) -> u64 {
        self.peak as u64 * self.sample.scale()
    }

    /// The pages to hide now.
    pub fn drain_hidden(&mut self) -> impl Iterator<Item = Page> {
        self.hidden.drain(..)
    }

    /// The pages that are watched no more.
    pub fn drain_dropped(&mut self) -> impl Iterator<Item = Page> {
        self.dropped.drain(..)
    }

    /// Ends the watch, and hands over what it has logged.
    pub fn take_sample(&mut self) -> Sample {
        self.ids.clear();
        let steps = &mut self.sample.steps;
        steps.truncate(
            steps.iter().position(|step| matches!(step, Step::End)).unwrap_or(steps.len()),
        );
        std::mem::take(&mut self.sample)
    }

    #[inline]
    fn id_of(&self, page: Page) -> Option<Id> {
        self.ids.get(page.index()).copied().flatten()
    }

    fn add(&mut self, page: Page, origin: Origin) -> Id {
        let id = self.sample.origins.len() as Id;
        self.sample.origins.push(origin);
        self.ids.resize(self.ids.len().max(page.index() + 1), None);
        self.ids[page.index()] = Some(id);
        self.pages += 1;
        self.peak = self.peak.max(self.pages);
        id
    }

    fn copy(&mut self, original: Page, page: Page) {
        // The original may have been dropped, and not yet let go.
        let Some(of) = self.id_of(original) else {
            return self.dropped.extend(self.is_alone().then_some(page));
        };
        let id = self.add(page, Origin { copy_of: Some(of), ..self.sample.origins[of as usize] });
        self.sample.steps.push(Step::Copy(id));
        self.budget.spend(COPY_COST);
        self.hidden.push(page);
    }

    /// The page's number will be used again, so it must stay in no list.
    fn discard(&mut self, page: Page) {
        self.dropped.retain(|&other| other != page);
        if let Some(id) = self.id_of(page) {
            self.sample.steps.push(Step::Free(id));
            self.forget(page);
        }
    }

    fn forget(&mut self, page: Page) {
        self.ids[page.index()] = None;
        self.pages -= 1;
        self.window.remove(page.index());
        self.hidden.retain(|&other| other != page);
    }

    fn see(&mut self, page: Page, id: Id, access: Access) {
        if self.purpose != Purpose::Trace {
            self.widen_to(MIN_WINDOW * self.sample.scale());
        }
        self.sample.steps.push(Step::Use(id, access));
        self.budget.spend(1.0);
        let size = (self.sample.window >> self.sample.shift) as usize;
        let is_live = self.purpose != Purpose::Trace;
        self.window.enter(page.index(), size, |left| {
            self.hidden.extend(is_live.then(|| Page::new(left)));
            if let Some(id) = self.ids[left] {
                self.sample.origins[id as usize].was_hidden = true;
            }
        });
        self.keep_within_limits();
    }

    fn keep_within_limits(&mut self) {
        let limits = self.purpose.limits();
        if self.pages > limits.most_pages && self.can_halve() {
            return self.halve();
        }
        let (window, peak) = (self.sample.window as f64, self.peak_pages());
        let (harmless, widest) = match self.purpose {
            Purpose::Cap(frames) => (frames.min(peak), peak.min(frames / 2)),
            _ => (peak, peak),
        };
        let harmless = HARMLESS_WINDOW * harmless as f64;
        // A narrow window gets only a part of the budget, and leaves the rest for when it matters.
        let harm = window / harmless;
        if self.sample.steps.len() >= self.full_at {
            self.full_at = self.sample.steps.len() + limits.steps / 8;
        } else if !self.budget.is_exceeded(harm.min(1.0).powi(2)) {
            return;
        }
        let is_in_debt = self.budget.is_exceeded(1.0);
        self.budget.note_cut();
        let least_pages = match harm {
            _ if self.purpose == Purpose::Trace => limits.least_pages,
            ..0.5 if !is_in_debt => limits.most_pages,
            ..0.9 => limits.least_pages,
            _ => limits.least_pages / 2,
        };
        if self.peak >= 2 * least_pages && self.can_halve() {
            return self.halve();
        }
        let wider = window * WIDENING + self.sample.scale() as f64;
        let wider = match harm {
            ..0.5 => wider * WIDENING,
            ..0.9 => wider.min(harmless),
            _ => wider,
        };
        self.widen_to(widest.min(wider.ceil() as u64));
    }

    fn can_halve(&self) -> bool {
        match self.purpose {
            Purpose::Cap(frames) => frames >> self.sample.shift >= 2 * MIN_CAP,
            _ => self.sample.shift < MAX_SHIFT,
        }
    }

    /// The window becomes at least so many pages of the whole program.
    pub fn widen_to(&mut self, pages: u64) {
        if pages > self.sample.window {
            self.sample.window = pages;
            self.sample.steps.push(Step::Widen(pages.try_into().unwrap_or(u32::MAX)));
        }
    }

    fn halve(&mut self) {
        self.sample.halve();
        for page in (0..self.ids.len()).map(Page::new) {
            let code = self.id_of(page).map(|id| self.sample.origins[id as usize].code);
            if code.is_some_and(|code| !code.is_chosen(self.sample.shift)) {
                self.forget(page);
                self.dropped.extend(self.is_alone().then_some(page));
            }
        }
        self.peak = self.sample.peak().max(self.pages);
        self.full_at = self.purpose.limits().steps.max(self.sample.steps.len() * 9 / 8);
    }
}
