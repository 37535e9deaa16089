//! The pages that share an account since a fork.
//!
//! While such a page has never left, the kernel really has it once. When it comes back, userfaultfd
//! can only give each process a copy, which takes memory outside the cap.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::machine::backing::Slot;
use crate::model::page::{Job, Page};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Presence {
    Away,
    /// It has been mapped since the fork.
    Original,
    Copy,
}

struct Member {
    account: Page,
    /// Its place among its group's pages.
    place: u32,
    presence: Presence,
}

struct Group {
    job: Job,
    pages: SmallVec<[Page; 2]>,
    /// How many of them have each [`Presence`].
    counts: [u32; 3],
    /// Where one of them was saved. The group is one of the slot's users.
    slot: Option<Slot>,
}

impl Group {
    /// How many pages are mapped beside the first, and how many of those take memory.
    fn surplus_and_copies(&self) -> (u64, u64) {
        let [_, originals, copies] = self.counts.map(u64::from);
        ((originals + copies).saturating_sub(1), (originals.min(1) + copies).saturating_sub(1))
    }
}

#[derive(Default)]
pub(crate) struct Sharers {
    members: FxHashMap<Page, Member>,
    /// By account. Each has at least two pages.
    groups: FxHashMap<Page, Group>,
    surplus: u64,
    copies: FxHashMap<Job, u64>,
}

/// What is left of a group that a page has left.
pub(crate) struct Rest {
    pub user: Page,
    /// The slot to free, if `user` is the last.
    pub slot: Option<Slot>,
}

impl Sharers {
    pub fn contains(&self, page: Page) -> bool {
        !self.members.is_empty() && self.members.contains_key(&page)
    }

    pub fn of(&self, account: Page) -> Option<&[Page]> {
        self.groups.get(&account).map(|group| &group.pages[..])
    }

    pub fn surplus(&self) -> u64 {
        self.surplus
    }

    pub fn copies(&self) -> u64 {
        self.copies.values().sum()
    }

    /// Adds the page to those that have `account`, unless it is among them.
    pub fn join(&mut self, page: Page, account: Page, job: Job, is_present: bool) {
        if self.contains(page) {
            return;
        }
        let new = || Group { job, pages: SmallVec::new(), counts: [0; 3], slot: None };
        let group = self.groups.entry(account).or_insert_with(new);
        let place = group.pages.len() as u32;
        group.pages.push(page);
        let presence = if is_present { Presence::Original } else { Presence::Away };
        self.members.insert(page, Member { account, place, presence });
        self.recount(account, |counts| counts[presence as usize] += 1);
    }

    /// `None` if the page shares its account with no other.
    pub fn leave(&mut self, page: Page) -> Option<Rest> {
        let Member { account, place, presence } = self.members.remove(&page)?;
        self.recount(account, |counts| counts[presence as usize] -= 1);
        let group = self.groups.get_mut(&account).expect("a member has a group");
        group.pages.swap_remove(place as usize);
        let (user, moved) = (group.pages[0], group.pages.get(place as usize));
        moved.and_then(|it| self.members.get_mut(it)).into_iter().for_each(|it| it.place = place);
        if group.pages.len() > 1 {
            return Some(Rest { user, slot: None });
        }
        self.members.remove(&user);
        Some(Rest { user, slot: self.groups.remove(&account).and_then(|group| group.slot) })
    }

    /// The page has been mapped or unmapped. If that makes a copy, returns how many its job has.
    pub fn note_presence(&mut self, page: Page, is_present: bool) -> Option<u64> {
        let member = self.members.get_mut(&page)?;
        let (account, new) =
            (member.account, if is_present { Presence::Copy } else { Presence::Away });
        let old = std::mem::replace(&mut member.presence, new);
        let copies = self.recount(account, |counts| {
            counts[old as usize] -= 1;
            counts[new as usize] += 1;
        });
        is_present.then_some(copies)
    }

    /// Returns how many copies the group's job has afterwards.
    fn recount(&mut self, account: Page, change: impl FnOnce(&mut [u32; 3])) -> u64 {
        let group = self.groups.get_mut(&account).expect("a member has a group");
        let before = group.surplus_and_copies();
        change(&mut group.counts);
        let (after, copies) =
            (group.surplus_and_copies(), self.copies.entry(group.job).or_default());
        self.surplus = self.surplus + after.0 - before.0;
        *copies = *copies + after.1 - before.1;
        *copies
    }

    /// The slot of the page's group, if it is shared.
    pub fn slot_of(&mut self, page: Page) -> Option<&mut Option<Slot>> {
        self.groups.get_mut(&self.members.get(&page)?.account).map(|group| &mut group.slot)
    }
}
