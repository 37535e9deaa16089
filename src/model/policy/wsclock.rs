//! Carr and Hennessy's WSClock: a clock that takes only pages that have left the working set.

use std::collections::BTreeSet;

use super::collections::Table;
use super::{Definition, Frames, Needs, Policy};
use crate::model::page::{Frame, Reference};

pub(super) const WSCLOCK: Definition = Definition::new(
    "wsclock",
    "the first clean page under the hand that is long unused",
    |setup| {
        let tau = setup.parameters.number("tau", 0..=1_000_000_000_000)?;
        Ok(Box::new(WsClock { tau, has_timer: setup.has_timer, ..WsClock::default() }))
    },
)
.taking(&[(
    "tau",
    "N: a page is old after N references (default: twice the frames; live, two --intervals)",
)]);

/// The ring is the frames in their order. The hand does nothing at a page that is unreferenced and
/// young, and whole turns over such pages are common, so they are kept apart and skipped.
#[derive(Default)]
struct WsClock {
    hand: usize,
    /// The frames whose page is referenced or old.
    due: BTreeSet<Frame>,
    /// The others, by stamp and dirty bit.
    young: BTreeSet<(u64, bool, Frame)>,
    stamps: Table<Frame, u64>,
    /// In references or, on a timer, in ticks.
    now: u64,
    tau: Option<u64>,
    has_timer: bool,
}

impl WsClock {
    fn count_reference(&mut self) {
        self.now += u64::from(!self.wants_ticks());
    }

    /// Returns whether the page was young.
    fn leave_young(&mut self, frame: Frame) -> bool {
        let stamp = self.stamps.get(frame);
        self.young.remove(&(stamp, false, frame)) || self.young.remove(&(stamp, true, frame))
    }

    fn find_old_pages(&mut self, frames: &Frames) {
        let period = if self.wants_ticks() { 1 } else { frames.capacity() as u64 };
        let tau = self.tau.unwrap_or(2 * period);
        while let Some(&(stamp, _, frame)) = self.young.first()
            && self.now - stamp > tau
        {
            self.young.pop_first();
            self.due.insert(frame);
        }
    }

    /// One turn of the hand. If it finds no old clean page, it gives the first that it wrote.
    fn turn(&mut self, frames: &mut Frames) -> Option<Frame> {
        let mut first_written = None;
        for (mut from, end) in [(self.hand, usize::MAX), (0, self.hand)] {
            while let Some(&frame) = self.due.range(Frame::new(from)..).next()
                && frame.index() < end
            {
                from = frame.index() + 1;
                if frames.clear_referenced(frame) {
                    *self.stamps.at(frame) = self.now;
                    self.due.remove(&frame);
                    self.young.insert((self.now, frames.is_dirty(frame), frame));
                } else if frames.is_dirty(frame) {
                    frames.clean(frame);
                    first_written.get_or_insert(frame);
                } else {
                    return Some(frames.explained(frame, |_| "it is the first page from the hand that is unreferenced, old and clean"));
                }
            }
        }
        first_written.map(|frame| {
            frames.explained(
                frame,
                |_| "no old page was clean, and it is the first that the hand had written back",
            )
        })
    }

    fn least_young(&self) -> Frame {
        let &(stamp, dirty, first) = self.young.first().expect("a frame is in use");
        let from_hand = self.young.range((stamp, dirty, Frame::new(self.hand))..).next();
        from_hand.filter(|tied| (tied.0, tied.1) == (stamp, dirty)).map_or(first, |tied| tied.2)
    }
}

impl Policy for WsClock {
    fn needs(&self) -> Needs {
        if self.wants_ticks() { Needs::ReferenceBits } else { Needs::EveryReference }
    }

    fn miss(&mut self, _: &mut Frames, _: Reference) {
        self.count_reference();
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        *self.stamps.at(frame) = self.now;
        self.due.insert(frame);
    }

    fn hit(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.count_reference();
        if self.due.insert(frame) {
            self.leave_young(frame);
        }
    }

    fn dirtied(&mut self, frames: &mut Frames, frame: Frame) {
        if self.leave_young(frame) {
            self.young.insert((self.stamps.get(frame), frames.is_dirty(frame), frame));
        }
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        self.find_old_pages(frames);
        let victim = self.turn(frames).unwrap_or_else(|| {
            frames.explained(
                self.least_young(),
                |_| "no page has left the working set, and none has an older stamp",
            )
        });
        self.remove(frames, victim);
        self.hand = victim.index() + 1;
        victim
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        if !self.due.remove(&frame) {
            self.leave_young(frame);
        }
    }

    fn wants_ticks(&self) -> bool {
        self.has_timer && self.tau.is_none()
    }

    fn tick(&mut self, _: &mut Frames) {
        self.now += u64::from(self.wants_ticks());
    }

    fn hand(&self) -> Option<Frame> {
        let ring = self.due.iter().copied().chain(self.young.iter().map(|young| young.2));
        ring.min_by_key(|frame| (frame.index() < self.hand, *frame))
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        let stamp = frames.time_of(self.stamps.get(frame));
        Some(format!("{}@{stamp}", u8::from(frames.is_referenced(frame))))
    }
}
