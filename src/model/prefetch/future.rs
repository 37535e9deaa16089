//! Follows the tape of a recorded run, after 3PO (Branner-Augmon and others, 2022).
//!
//! At a fault that is on the tape, it fetches a batch of the pages that come next there, and renews
//! those of them that are resident. So the program faults once for each batch, and the policy's
//! victims, which leave as a batch too, are the pages that the tape named longest ago.
//!
//! So they leave a batch earlier than they did in the recorded run, and now and then one is needed
//! once more. Such a *straggler* is soon retired again. If it stayed, it would make the other pages
//! leave earlier still, until the run had nothing in common with the tape.

use std::collections::VecDeque;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::{Definition, Delivery, Fetch, Miss, Place, Plan, Prefetcher, page_count};
use crate::model::page::{Access, Label};

pub(super) const FUTURE: Definition = Definition {
    name: "future",
    fetches: "along a recorded run",
    parameters: &[("n", "N: the largest batch (default 64)")],
    delivery: Delivery::Mapped,
    is_per_process: false,
    build: |spec| {
        let (tape, most) = (Arc::clone(&spec.tape), page_count(&spec.parameters, 64)?);
        Ok(Box::new(Future { tape, most, batch: FIRST_BATCH, ..Future::default() }))
    },
};

/// A batch doubles from this size, and takes at most one frame in `FRAMES_PER_PAGE`.
const FIRST_BATCH: usize = 4;
const FRAMES_PER_PAGE: usize = 8;
/// Pages are renewed this many batches beyond the one that is fetched, lest they leave just before
/// their use.
const RENEWED_BATCHES: usize = 2;
/// A fault is in step if it is among this many cues from the expected one.
const SLACK: usize = 16;
/// This many faults in a row, each within `TRAIL` cues of the last, show where the program is.
const PROOF: u32 = 3;
const TRAIL: usize = 64;
/// Of a page's cues, this many on either side of the expected one may be that place.
const CANDIDATES: usize = 4;
/// A straggler stays for this many batches, or until there are this many more.
const STRAGGLING_BATCHES: usize = 2;
const MOST_STRAGGLERS: usize = 32;
/// When the faults in a row that are out of step would fill this many batches, none is a straggler.
const LOST_BATCHES: usize = 4;

/// One reference of a recorded run.
#[derive(Clone, Copy, Debug)]
struct Cue {
    page: Label,
    /// Whether the page is written before its next cue.
    access: Access,
    /// Whether an earlier page at this address is unmapped first.
    is_replacement: bool,
}

#[derive(Default)]
pub struct Tape {
    cues: Vec<Cue>,
    /// The positions of the cues, by page and then in order.
    by_page: Vec<u32>,
}

impl std::fmt::Debug for Tape {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "a tape of {} cues", self.cues.len())
    }
}

impl Tape {
    /// Adds a cue, and returns its position.
    pub fn push(&mut self, page: Label, access: Access, is_replacement: bool) -> usize {
        self.cues.push(Cue { page, access, is_replacement });
        self.cues.len() - 1
    }

    pub fn note_write(&mut self, position: usize) {
        self.cues[position].access = Access::Write;
    }

    /// Makes it ready to be followed.
    pub fn finish(mut self) -> Arc<Self> {
        self.by_page = Vec::from_iter(0..self.cues.len() as u32);
        self.by_page.sort_by_key(|&position| self.cues[position as usize].page);
        Arc::new(self)
    }

    /// The cues for `page` before the position `start`, and those from there on; the nearest first.
    fn around(
        &self,
        page: Label,
        start: usize,
    ) -> (impl Iterator<Item = usize>, impl Iterator<Item = usize>) {
        let key = |&position: &u32| (self.cues[position as usize].page, position as usize);
        let (before, after) =
            self.by_page.split_at(self.by_page.partition_point(|it| key(it) < (page, start)));
        let own =
            move |position: &u32| Some(key(position)).filter(|it| it.0 == page).map(|it| it.1);
        (before.iter().rev().map_while(own), after.iter().map_while(own))
    }

    fn find(&self, page: Label, start: usize) -> Option<usize> {
        self.around(page, start).1.next()
    }
}

#[derive(Default)]
struct Future {
    tape: Arc<Tape>,
    most: usize,
    batch: usize,
    /// The cue that is expected to fault next.
    position: usize,
    /// How many pages the last batch fetched.
    fetched: usize,
    /// Where on the tape the last fault that was out of step may lie, and how many led to each place.
    trails: Vec<(usize, u32)>,
    /// Each straggler that is still resident, with the position at which it faulted.
    stragglers: VecDeque<(Label, usize)>,
    /// The cues whose pages have straggled. One that faults again is in real use, and stays.
    straggled: FxHashSet<usize>,
    /// The faults since the last batch.
    streak: usize,
    /// How many faults were out of step, and how many pages came while it was in step.
    strays: u64,
    followed: u64,
}

impl Future {
    /// The cue from which to fetch, if it is known where the program is.
    fn keep_step(&mut self, page: Label, plan: &mut Plan) -> Option<usize> {
        let (tape, first) = (Arc::clone(&self.tape), self.position);
        let is_met = |cue: &&Cue| !cue.is_replacement && plan.place_of(cue.page) == Place::Resident;
        self.position += tape.cues[first..].iter().take_while(is_met).count();
        let (before, after) = tape.around(page, self.position);
        let (mut before, mut after) = (before.peekable(), after.peekable());
        if let Some(&at) = after.peek().filter(|&at| at - self.position < SLACK) {
            plan.note_passed(self.fetched);
            self.followed += self.fetched as u64 + 1;
            // Among many faults that are out of step, one is in step by chance.
            let is_trusted = self.streak <= self.batch;
            self.batch =
                if is_trusted { 2 * self.batch } else { self.batch / 2 }.clamp(1, self.most);
            // The cues that it has skipped may still come, in another order.
            return Some(first.max(at.saturating_sub(SLACK)));
        }
        (self.strays, self.streak) = (self.strays + 1, self.streak + 1);
        // Unmapped pages gave up their frames, so the recorded run may have kept this one for
        // more faults than it had frames.
        let last = before.peek().copied().filter(|at| self.position - at <= 2 * plan.room.frames);
        let may_straggle = self.streak <= LOST_BATCHES * self.most;
        if last.is_some_and(|at| may_straggle && self.straggled.insert(at)) {
            self.stragglers.push_back((page, self.position));
            return None;
        }
        let continued = self.trails.iter().filter_map(|&(last, length)| {
            Some((tape.find(page, last + 1).filter(|at| at - last <= TRAIL)?, length + 1))
        });
        let begun = before.take(CANDIDATES).chain(after.take(CANDIDATES)).map(|at| (at, 1));
        self.trails = continued.chain(begun).collect();
        let proven = self.trails.iter().filter(|&&(_, length)| length >= PROOF);
        let at = proven.map(|&(at, _)| at).min_by_key(|at| at.abs_diff(self.position))?;
        self.batch = FIRST_BATCH.min(self.most);
        Some(at)
    }

    /// Asks for the pages from the cue `start` on, up to the one that is to fault next.
    fn fetch_from(&mut self, start: usize, missed: Label, plan: &mut Plan) {
        let (cues, frames) = (&self.tape.cues, plan.room.frames);
        let batch = self.batch.min(frames / FRAMES_PER_PAGE).max(1);
        let own = self.tape.find(missed, start).unwrap_or(start);
        (self.position, self.fetched, self.streak) = (start, 0, 0);
        self.trails.clear();
        while let Some(&Cue { page, access, is_replacement }) = cues.get(self.position) {
            let (place, is_ahead) = (plan.place_of(page), self.position > own);
            let is_resident = page == missed || place == Place::Resident;
            // The program has yet to map the page, so it will fault there.
            let is_unborn = place == Place::Nowhere || is_replacement && place != Place::Untouched;
            let is_full = plan.pages() + 1 >= frames / 2;
            if is_ahead && (is_unborn || is_full || !is_resident && self.fetched >= batch) {
                break;
            }
            if is_resident {
                plan.renew(page);
            } else if !is_unborn && !is_full {
                self.fetched += usize::from(plan.add(Fetch { page, access }));
            }
            self.position += 1;
        }
        for cue in cues[self.position..].iter().take(RENEWED_BATCHES * batch) {
            if plan.pages() + 1 < frames / 2 && plan.place_of(cue.page) == Place::Resident {
                plan.renew(cue.page);
            }
        }
    }

    /// A straggler that the tape names again by now stays.
    fn retire_stragglers(&mut self, plan: &mut Plan) {
        while let Some(&(page, since)) = self.stragglers.front()
            && (self.stragglers.len() > MOST_STRAGGLERS
                || self.position > since + STRAGGLING_BATCHES * self.batch)
        {
            self.stragglers.pop_front();
            let horizon = self.position + RENEWED_BATCHES * self.batch;
            if self.tape.find(page, since).is_none_or(|at| at > horizon) {
                plan.retire(page);
            }
        }
    }
}

impl Prefetcher for Future {
    fn fault(&mut self, miss: Miss, plan: &mut Plan) {
        if let Some(start) = self.keep_step(miss.page, plan) {
            self.fetch_from(start, miss.page, plan);
        }
        self.retire_stragglers(plan);
    }

    fn remark(&self) -> Option<String> {
        (self.strays > self.followed).then(|| {
            "the program strayed from the recorded run, so `future` fetched little; record it with \
             the same input, environment and hash seeds"
                .into()
        })
    }
}
