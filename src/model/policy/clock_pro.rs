//! Jiang, Chen and Zhang's CLOCK-Pro: LIRS on reference bits, with a fixed share of cold frames.

use super::collections::{Ghosts, Table};
use super::{Definition, Frames, List, Needs, Policy};
use crate::model::page::{Frame, Page, Reference};

pub(super) const CLOCK_PRO: Definition =
    Definition::new("clock-pro", "the oldest cold page, unless it has proved to be hot", |setup| {
        let cold_percent = setup.parameters.number("cold", 0.0..=100.0)?.unwrap_or(5.0);
        Ok(Box::new(ClockPro { cold_percent, ..ClockPro::default() }))
    })
    .taking(&[("cold", "N: percent of the frames that hold cold pages (default 5)")])
    .loading_clear();

#[derive(Default)]
struct ClockPro {
    /// Hot pages, cold pages on test, and ghosts. The oldest is hot.
    clock: List<Page>,
    /// The frame of each hot page.
    hot: Table<Page, Option<Frame>>,
    hot_count: usize,
    /// All resident cold pages.
    cold: List<Frame>,
    ghosts: Ghosts,
    cold_percent: f64,
    /// The frame that was loaded last, until another is used.
    just_loaded: Option<Frame>,
}

impl ClockPro {
    fn hot_frames(&self, frames: &Frames) -> usize {
        let cold = (frames.capacity() as f64 * self.cold_percent / 100.0) as usize;
        frames.capacity().saturating_sub(cold.max(2)).max(1)
    }

    fn enter_as_hot(&mut self, page: Page, frame: Frame) {
        *self.hot.at(page) = Some(frame);
        self.hot_count += 1;
        self.clock.renew(page);
    }

    /// Whether a hot page proves to have gone unused for longer than `page` took to come back.
    fn wins_challenge(&mut self, frames: &mut Frames, page: Page) -> bool {
        while self.clock.contains(page) {
            if self.demote_or_spare_oldest(frames) {
                return true;
            }
        }
        false
    }

    /// Returns whether the oldest hot page was demoted.
    fn demote_or_spare_oldest(&mut self, frames: &mut Frames) -> bool {
        let page = self.clock.pop_oldest().expect("a page is hot");
        let frame = self.hot.get(page).expect("the oldest page is hot");
        let is_spared = frames.clear_referenced(frame);
        if is_spared {
            self.clock.push_newest(page);
        } else {
            *self.hot.at(page) = None;
            self.hot_count -= 1;
            self.cold.push_newest(frame);
        }
        self.prune();
        !is_spared
    }

    fn prune(&mut self) {
        while let Some(page) = self.clock.oldest().filter(|&page| self.hot.get(page).is_none()) {
            self.clock.remove(page);
            self.ghosts.remove(page);
        }
    }
}

impl Policy for ClockPro {
    fn needs(&self) -> Needs {
        Needs::ReferenceBits
    }

    fn hit(&mut self, frames: &mut Frames, frame: Frame, _: Reference) {
        match self.just_loaded == Some(frame) {
            true => frames.clear_on_load(frame),
            false => self.just_loaded = None,
        }
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        while self.hot_count > self.hot_frames(frames) || self.cold.len() == 0 {
            self.demote_or_spare_oldest(frames);
        }
        loop {
            let frame = self.cold.pop_oldest().expect("a page is cold");
            let page = frames.page(frame);
            // The next victim's link lies far from all others, and takes two steps to find.
            if let Some(next) = self.cold.oldest() {
                self.clock.prefetch(frames.page(next));
                frames.expect(self.cold.newer(next));
            }
            if frames.is_referenced(frame) && self.wins_challenge(frames, page) {
                frames.clear_referenced(frame);
                self.enter_as_hot(page, frame);
                continue;
            }
            if self.clock.contains(page) {
                self.ghosts.push_newest(page);
            }
            while self.ghosts.len() > frames.capacity() {
                self.clock.remove(self.ghosts.pop_oldest().expect("there is a ghost"));
            }
            return frames.explained(
                frame,
                |_| "it is the oldest cold page, and no use has proved it hotter than a hot one",
            );
        }
    }

    fn load(&mut self, frames: &mut Frames, frame: Frame, reference: Reference) {
        let page = reference.page;
        if self.hot_count < self.hot_frames(frames) || self.wins_challenge(frames, page) {
            self.enter_as_hot(page, frame);
        } else {
            self.clock.renew(page);
            self.cold.push_newest(frame);
        }
        self.ghosts.remove(page);
        frames.clear_on_load(frame);
        self.just_loaded = Some(frame);
    }

    fn prefetch(&self, page: Page, _: Frame) {
        self.clock.prefetch(page);
        self.ghosts.prefetch(page);
    }

    fn remove(&mut self, frames: &mut Frames, frame: Frame) {
        let page = frames.page(frame);
        self.hot_count -= usize::from(self.hot.at(page).take().is_some());
        self.cold.remove(frame);
        self.clock.remove(page);
        self.prune();
    }

    fn forget(&mut self, page: Page) {
        self.clock.remove(page);
        self.ghosts.remove(page);
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        let state = match (self.cold.contains(frame), self.clock.contains(frames.page(frame))) {
            (false, _) => "hot",
            (true, true) => "test",
            (true, false) => "cold",
        };
        Some(format!("{state}.{}", u8::from(frames.is_referenced(frame))))
    }
}
