//! OnlineMin's support in order of use, under a tree that answers its questions in log k steps.

use std::collections::BTreeSet;

use crate::model::page::{Frame, Page};
use crate::model::policy::collections::Table;

#[derive(Clone, Copy, Default)]
struct Slot {
    page: Option<Page>,
    /// The priority and the frame, if the page is resident.
    resident: Option<(u32, Frame)>,
    starts_layer: bool,
}

/// Of a run of slots. The *slack* at a slot is the layers begun less the pages resident, up to it.
#[derive(Clone, Copy)]
struct Summary {
    slack: i32,
    least_slack: i32,
    /// The lowest priority of a resident page, above its time.
    lowest: u64,
}

impl Summary {
    const EMPTY: Self = Self { slack: 0, least_slack: 0, lowest: u64::MAX };

    fn of(slot: Slot, time: usize) -> Self {
        let slack = i32::from(slot.starts_layer) - i32::from(slot.resident.is_some());
        let lowest = slot.resident.map(|(priority, _)| u64::from(priority) << 32 | time as u64);
        Self { slack, least_slack: slack, lowest: lowest.unwrap_or(u64::MAX) }
    }

    fn then(self, next: Self) -> Self {
        Self {
            slack: self.slack + next.slack,
            least_slack: self.least_slack.min(self.slack + next.least_slack),
            lowest: self.lowest.min(next.lowest),
        }
    }
}

/// A *time* is the index of a slot. It holds until the next [`push_layer`](Self::push_layer).
#[derive(Default)]
pub(super) struct Timeline {
    slots: Vec<Slot>,
    /// Node 1 is the root, and the second half are the leaves.
    tree: Vec<Summary>,
    layer_starts: BTreeSet<usize>,
    times: Table<Page, Option<u32>>,
    /// The slots before this are empty.
    begin: usize,
    len: usize,
}

impl Timeline {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn time_of(&self, page: Page) -> Option<usize> {
        self.times.get(page).map(|time| time as usize)
    }

    pub fn first_layer(&self) -> usize {
        *self.layer_starts.first().expect("a page is resident")
    }

    pub fn last_layer(&self) -> usize {
        *self.layer_starts.last().expect("a page is resident")
    }

    pub fn layer_number(&self, time: usize) -> usize {
        self.layer_starts.range(..=time).count()
    }

    /// A new last layer, of this page alone.
    pub fn push_layer(&mut self, page: Page, frame: Frame, priority: u32) {
        if self.slots.len() == self.leaves() {
            self.compact();
        }
        let time = self.slots.len();
        let resident = Some((priority, frame));
        self.slots.push(Slot { page: Some(page), resident, starts_layer: true });
        self.layer_starts.insert(time);
        *self.times.at(page) = Some(time as u32);
        self.len += 1;
        self.refresh(time);
    }

    /// Returns the time that the page had, if it was in the support.
    pub fn remove(&mut self, page: Page) -> Option<usize> {
        let time = self.times.at(page).take()? as usize;
        self.slots[time].page = None;
        self.len -= 1;
        if self.slots[time].resident.take().is_some() {
            self.refresh(time);
        }
        Some(time)
    }

    /// The layer of `time` joins the one before it or, if it is the first, leaves the support.
    pub fn merge_down(&mut self, time: usize) {
        let start = *self.layer_starts.range(..=time).next_back().expect("it is in a layer");
        self.layer_starts.remove(&start);
        self.slots[start].starts_layer = false;
        self.refresh(start);
        let first = self.layer_starts.first().copied().unwrap_or(self.slots.len());
        for time in std::mem::replace(&mut self.begin, first)..first {
            if let Some(page) = self.slots[time].page {
                self.remove(page);
            }
        }
    }

    /// Finds the least j, from the layer of `time` on, for which the first j layers have j resident
    /// pages. Of those, the one with the lowest priority stops being resident.
    pub fn evict_from_full_layers(&mut self, time: usize) -> Frame {
        let mut passed = Summary::EMPTY;
        self.scan(1, 0..self.leaves(), time, &mut passed);
        let time = passed.lowest as u32 as usize;
        let (_, frame) = self.slots[time].resident.take().expect("it has a priority");
        self.refresh(time);
        frame
    }

    /// Adds slots to `passed` up to the first without slack from `from` on. Returns whether that
    /// was under `node`.
    fn scan(
        &self,
        node: usize,
        times: std::ops::Range<usize>,
        from: usize,
        passed: &mut Summary,
    ) -> bool {
        let may_stop = times.end > from && passed.slack + self.tree[node].least_slack <= 0;
        if !may_stop || times.len() == 1 {
            *passed = passed.then(self.tree[node]);
            return may_stop;
        }
        let middle = times.start.midpoint(times.end);
        self.scan(2 * node, times.start..middle, from, passed)
            || self.scan(2 * node + 1, middle..times.end, from, passed)
    }

    fn leaves(&self) -> usize {
        self.tree.len() / 2
    }

    fn refresh(&mut self, time: usize) {
        let mut node = self.leaves() + time;
        self.tree[node] = Summary::of(self.slots[time], time);
        while node > 1 {
            node /= 2;
            self.tree[node] = self.tree[2 * node].then(self.tree[2 * node + 1]);
        }
    }

    /// Closes the gaps, and leaves at least as many slots free as are taken.
    #[cold]
    fn compact(&mut self) {
        self.slots.retain(|slot| slot.page.is_some() || slot.starts_layer);
        let leaves = (2 * self.slots.len() + 1).next_power_of_two();
        self.tree = vec![Summary::EMPTY; 2 * leaves];
        for (time, &slot) in self.slots.iter().enumerate() {
            self.tree[leaves + time] = Summary::of(slot, time);
            if let Some(page) = slot.page {
                *self.times.at(page) = Some(time as u32);
            }
        }
        for node in (1..leaves).rev() {
            self.tree[node] = self.tree[2 * node].then(self.tree[2 * node + 1]);
        }
        self.layer_starts =
            (0..self.slots.len()).filter(|&time| self.slots[time].starts_layer).collect();
        self.begin = 0;
    }
}
