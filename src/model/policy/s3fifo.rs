//! S3-FIFO: a small queue sifts out the pages that are used once, before they reach the main one.

use super::collections::{Ghosts, Table};
use super::{Definition, Frames, List, Needs, Policy};
use crate::model::page::{Frame, Page, Reference};

pub(super) const S3FIFO: Definition = Definition::new(
    "s3fifo",
    "a little-used page of a small FIFO, or an unused one of a large",
    |_| Ok(Box::<S3Fifo>::default()),
)
.also_called(&["s3-fifo"]);

const MOST_HITS_COUNTED: u8 = 3;
const HITS_TO_ENTER_MAIN: u8 = 2;

#[derive(Default)]
struct S3Fifo {
    small: List<Frame>,
    main: List<Frame>,
    /// The recent victims of the small queue.
    ghosts: Ghosts,
    hits: Table<Frame, u8>,
    has_returned: bool,
    has_evicted: bool,
}

fn small_size(frames: &Frames) -> usize {
    frames.capacity() / 10
}

impl S3Fifo {
    fn evict_from_small(&mut self, frames: &Frames) -> Option<Frame> {
        loop {
            let frame = self.small.pop_oldest()?;
            if std::mem::take(self.hits.at(frame)) < HITS_TO_ENTER_MAIN {
                self.ghosts.push_newest(frames.page(frame));
                self.ghosts.keep_newest(frames.capacity() * 9 / 10);
                return Some(frame);
            }
            self.main.push_newest(frame);
        }
    }

    fn evict_from_main(&mut self) -> Frame {
        loop {
            let frame = self.main.pop_oldest().expect("a frame is in use");
            match self.hits.at(frame) {
                0 => return frame,
                hits => *hits -= 1,
            }
            self.main.push_newest(frame);
        }
    }
}

impl Policy for S3Fifo {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    #[inline]
    fn hit(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        let hits = self.hits.at(frame);
        *hits = MOST_HITS_COUNTED.min(*hits + 1);
    }

    #[inline]
    fn miss(&mut self, _: &mut Frames, reference: Reference) {
        self.has_returned = self.ghosts.remove(reference.page);
    }

    #[inline]
    fn evict(&mut self, frames: &mut Frames) -> Frame {
        self.has_evicted = true;
        if self.main.len() <= frames.capacity() - small_size(frames)
            && let Some(victim) = self.evict_from_small(frames)
        {
            return frames.explained(
                victim,
                |_| "it is the oldest page of the small queue that has had fewer than two hits",
            );
        }
        frames.explained(self.evict_from_main(), |_| "the main queue is over its share or the small one is empty, and it reached the main queue's end with a count of 0")
    }

    #[inline]
    fn load(&mut self, frames: &mut Frames, frame: Frame, _: Reference) {
        *self.hits.at(frame) = 0;
        let is_filling_main = !self.has_evicted && self.small.len() >= small_size(frames);
        match self.has_returned || is_filling_main {
            true => self.main.push_newest(frame),
            false => self.small.push_newest(frame),
        }
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.small.remove(frame);
        self.main.remove(frame);
    }

    fn forget(&mut self, page: Page) {
        self.ghosts.remove(page);
    }

    fn describe(&self, _: &Frames, frame: Frame) -> Option<String> {
        let queue = if self.small.contains(frame) { 'S' } else { 'M' };
        Some(format!("{queue}{}", self.hits.get(frame)))
    }
}
