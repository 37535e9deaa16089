//! O'Neil, O'Neil and Weikum's LRU-K, with no correlated period.

use super::collections::Heap;
use super::ranked::Ties;
use super::{Definition, Frames, Needs, Policy};
use crate::model::page::{Frame, Page, Reference, prefetch};
use crate::model::words::count;

pub(super) const LRU_K: Definition =
    Definition::new("lru-k", "the page whose k-th last reference is oldest", |setup| {
        let k = setup.parameters.number("k", 1..=64)?.unwrap_or(2);
        let forgets_victims = setup.parameters.is("history", "resident", "kept")?;
        Ok(Box::new(LruK { k, forgets_victims, ..LruK::default() }))
    })
    .taking(&[
        ("k", "N: how many references of each page are remembered (default 2)"),
        ("history", "kept|resident: remember evicted pages, or forget them"),
    ]);

#[derive(Default)]
struct LruK {
    k: usize,
    forgets_victims: bool,
    /// For each page, the times of its last k references, newest first; 0 where it has had fewer.
    times: Vec<u64>,
    /// The frames, ordered by the k-th last reference, then by the last.
    heap: Heap,
    now: u64,
}

impl LruK {
    fn history(&mut self, page: Page) -> &mut [u64] {
        let end = (page.index() + 1) * self.k;
        self.times.resize(self.times.len().max(end), 0);
        &mut self.times[end - self.k..end]
    }

    fn note_use(&mut self, page: Page) -> (u64, u64) {
        self.now += 1;
        let (now, history) = (self.now, self.history(page));
        history.rotate_right(1);
        history[0] = now;
        (history[history.len() - 1], now)
    }
}

impl Policy for LruK {
    fn needs(&self) -> Needs {
        Needs::EveryReference
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, reference: Reference) {
        if self.forgets_victims {
            self.forget(reference.page);
        }
        let key = self.note_use(reference.page);
        self.heap.push(frame, key);
    }

    fn hit(&mut self, _: &mut Frames, frame: Frame, reference: Reference) {
        let key = self.note_use(reference.page);
        self.heap.update(frame, key);
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let (victim, kth_last) = self.heap.pop().expect("a frame is in use");
        frames.explained(victim, |past| {
            let (uses, tie) = (
                count(self.k as u64, "use"),
                Ties::LeastRecentlyUsed.remark(self.heap.has_key_of(kth_last)),
            );
            match kth_last {
                0 => format!("it has had fewer than {uses}{tie}"),
                time => format!(
                    "its last {uses} reach farthest back, with the first {}",
                    past.time_of(time)
                ),
            }
        })
    }

    fn prefetch(&self, page: Page, frame: Frame) {
        prefetch(&self.times, page.index() * self.k);
        self.heap.prefetch(frame);
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.heap.remove(frame);
    }

    fn forget(&mut self, page: Page) {
        self.history(page).fill(0);
    }

    fn describe(&self, frames: &Frames, frame: Frame) -> Option<String> {
        Some(match self.heap.key(frame).0 {
            0 => "-".into(),
            time => frames.time_of(time).to_string(),
        })
    }
}
