//! Every reason why a page may not go.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::machine::space::{NO_THREAD, SpaceId, ThreadId};
use crate::model::page::Page;

/// Who pins a page. A holder lets go of all its pages together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Holder {
    /// The kernel writes the thread's rseq area on the way back from any fault.
    Rseq(SpaceId, ThreadId),
    /// The kernel uses the page for the thread's call or exit, where it cannot wait for a fault.
    Call(SpaceId, ThreadId),
    /// The thread's instruction needs several pages at once.
    Grant(SpaceId, ThreadId),
    /// A guard of a region's user, by number.
    User(u64),
    /// The victim lay in a range that a call is changing.
    Freeze(SpaceId),
    /// The victim lay in a space whose agent does not answer.
    Stall(SpaceId),
    /// The kernel would not give the page up: it is locked, sealed or the target of a transfer.
    Kernel,
}

/// Pins are numbered, so that a holder lets go in the order in which it took hold.
type Pin = (Holder, u64);

#[derive(Default)]
pub(crate) struct Pins {
    by_holder: BTreeMap<Pin, Page>,
    by_page: FxHashMap<Page, SmallVec<[Pin; 1]>>,
    issued: u64,
    of_kernel: u64,
    of_rseq: u64,
}

impl Pins {
    pub fn is_pinned(&self, page: Page) -> bool {
        !self.by_page.is_empty() && self.by_page.contains_key(&page)
    }

    pub fn holders(&self, page: Page) -> impl Iterator<Item = Holder> {
        self.by_page.get(&page).into_iter().flatten().map(|&(holder, _)| holder)
    }

    pub fn rseq_areas(&self) -> u64 {
        self.of_rseq
    }

    /// The oldest first.
    pub fn pages_of(&self, holder: Holder) -> impl Iterator<Item = Page> {
        self.by_holder.range((holder, 0)..=(holder, u64::MAX)).map(|(_, &page)| page)
    }

    /// The holders that belong to a space or its threads, except for those that outlast them.
    pub fn holders_in(&self, id: SpaceId) -> Vec<Holder> {
        let is_of_space = |holder: &Holder| match *holder {
            Holder::Call(_, NO_THREAD) | Holder::User(_) | Holder::Kernel => false,
            Holder::Rseq(space, _) | Holder::Call(space, _) | Holder::Grant(space, _) => {
                space == id
            }
            Holder::Freeze(space) | Holder::Stall(space) => space == id,
        };
        let mut holders =
            Vec::from_iter(self.by_holder.keys().map(|pin| pin.0).filter(is_of_space));
        holders.dedup();
        holders
    }

    /// A holder pins a page once, however often it asks. Returns whether this is the page's first pin.
    pub fn add(&mut self, page: Page, holder: Holder) -> bool {
        let is_first = !self.is_pinned(page);
        self.remove(page, holder);
        self.issued += 1;
        self.of_kernel += u64::from(holder == Holder::Kernel);
        self.of_rseq += u64::from(matches!(holder, Holder::Rseq(..)));
        self.by_page.entry(page).or_default().push((holder, self.issued));
        self.by_holder.insert((holder, self.issued), page);
        is_first
    }

    /// Returns whether that was the page's last pin.
    pub fn remove(&mut self, page: Page, holder: Holder) -> bool {
        let Some(pins) = self.by_page.get_mut(&page) else { return false };
        if let Some(at) = pins.iter().position(|pin| pin.0 == holder) {
            self.by_holder.remove(&pins.remove(at));
            self.of_kernel -= u64::from(holder == Holder::Kernel);
            self.of_rseq -= u64::from(matches!(holder, Holder::Rseq(..)));
        }
        pins.is_empty() && self.by_page.remove(&page).is_some()
    }

    /// The page has ceased to exist, and its number must not stay with its holders.
    pub fn forget(&mut self, page: Page) {
        while self.is_pinned(page) {
            self.remove(page, self.by_page[&page][0].0);
        }
    }
}

/// The kernel does not say when it lets go of a page. So its pins are lifted now and then, and a
/// page that it still holds is refused again when it next becomes a victim.
#[derive(Default)]
pub(crate) struct KernelRetry {
    /// Faults served since the last try.
    faults: u64,
    /// How many faults to wait for each pinned page before the next try. It doubles while pages
    /// stay held.
    faults_per_page: u64,
}

impl KernelRetry {
    const FAULTS_PER_PAGE: (u64, u64) = (2, 64);

    /// Call this once for each fault.
    pub fn is_due(&mut self, pins: &Pins) -> bool {
        let (least, most) = Self::FAULTS_PER_PAGE;
        self.faults = if pins.of_kernel == 0 { 0 } else { self.faults + 1 };
        let is_due = self.faults >= pins.of_kernel.max(16) * self.faults_per_page.max(least);
        if is_due {
            (self.faults, self.faults_per_page) =
                (0, (2 * self.faults_per_page).clamp(least, most));
        }
        is_due
    }
}
