//! A model of Linux's active and inactive lists for anonymous pages, after `mm/vmscan.c` and
//! `mm/workingset.c` of 6.12. docs/kernel-models.md says what it leaves out.

use super::collections::Table;
use super::{Definition, Frames, List, Needs, Policy};
use crate::model::page::{Frame, Page, Reference};

pub(super) const LINUX: Definition =
    Definition::new("linux", "the oldest unused page of Linux's inactive list", |_| {
        Ok(Box::<TwoLists>::default())
    });

/// The kernel reclaims this many pages in a pass: `SWAP_CLUSTER_MAX`.
const PASS: usize = 32;
const FRAMES_PER_GIB: usize = 1 << 18;

#[derive(Default)]
struct TwoLists {
    inactive: List<Frame>,
    active: List<Frame>,
    /// `PG_referenced`: the last scan of the inactive list found the page used.
    was_used: Table<Frame, bool>,
    /// Evictions and activations so far: `nonresident_age`.
    age: u64,
    /// For an evicted page, the age just after it left: its shadow entry. Else 0.
    shadows: Table<Page, u64>,
    left_in_pass: usize,
    /// Whether a refault was activated since this pass began, which shows a new working set.
    has_refaulted: bool,
    may_deactivate: bool,
    /// The lists are scanned in proportion to their sizes. This is the remainder of that division.
    active_scan_owed: usize,
}

impl TwoLists {
    fn inactive_is_low(&self) -> bool {
        let gibibytes = (self.inactive.len() + self.active.len()) / FRAMES_PER_GIB;
        self.inactive.len() * (10 * gibibytes).isqrt().max(1) < self.active.len()
    }

    fn activate(&mut self, frame: Frame) {
        self.active.push_newest(frame);
        self.age += 1;
    }

    /// An anonymous page leaves the active list whether it was used or not.
    fn deactivate_oldest(&mut self, frames: &mut Frames) {
        if let Some(frame) = self.active.pop_oldest() {
            frames.clear_referenced(frame);
            self.inactive.push_newest(frame);
        }
    }

    fn begin_pass(&mut self, frames: &mut Frames) {
        self.left_in_pass = PASS;
        self.may_deactivate = std::mem::take(&mut self.has_refaulted) || self.inactive_is_low();
        for _ in 0..PASS {
            if self.inactive_is_low() {
                self.deactivate_oldest(frames);
            }
        }
    }

    fn scan_active_list(&mut self, frames: &mut Frames) {
        if self.may_deactivate || self.inactive.len() == 0 {
            let inactive = self.inactive.len().max(1);
            self.active_scan_owed += self.active.len();
            for _ in 0..PASS.min(self.active_scan_owed / inactive) {
                self.deactivate_oldest(frames);
            }
            self.active_scan_owed %= inactive;
        }
    }
}

impl Policy for TwoLists {
    fn needs(&self) -> Needs {
        Needs::ReferenceBits
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, reference: Reference) {
        *self.was_used.at(frame) = false;
        // Had the inactive list been longer by the active one, the page would have stayed.
        let shadow = std::mem::take(self.shadows.at(reference.page));
        if shadow > 0 && self.age - shadow < self.active.len() as u64 {
            self.has_refaulted = true;
            self.activate(frame);
        } else {
            self.inactive.push_newest(frame);
        }
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        if self.left_in_pass == 0 {
            self.begin_pass(frames);
        }
        self.left_in_pass -= 1;
        loop {
            self.scan_active_list(frames);
            let frame = self.inactive.pop_oldest().expect("a frame is in use");
            let is_used = frames.clear_referenced(frame);
            match (is_used, std::mem::replace(self.was_used.at(frame), is_used)) {
                (true, true) => self.activate(frame),
                (true, false) => self.inactive.push_newest(frame),
                (false, _) => {
                    self.age += 1;
                    *self.shadows.at(frames.page(frame)) = self.age;
                    return frames.explained(
                        frame,
                        |_| "it reached the end of the inactive list with its reference bit clear",
                    );
                }
            }
        }
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.inactive.remove(frame);
        self.active.remove(frame);
    }

    fn forget(&mut self, page: Page) {
        *self.shadows.at(page) = 0;
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        let list = if self.active.contains(frame) { "act" } else { "inact" };
        Some(format!("{list}.{}", u8::from(frames.is_referenced(frame))))
    }
}
