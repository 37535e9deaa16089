//! What a prefetcher can see at a fault, and what it asks for.

use rustc_hash::FxHashSet;

use crate::model::page::{Access, Label};

/// Where a page is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// No paged memory is there.
    Nowhere,
    Untouched,
    Evicted,
    /// It has its frame, but a touch would stop the program. Only a run that brings such pages
    /// back in runs tells them from resident ones.
    Hidden,
    Resident,
}

/// How much memory the faulting job has.
#[derive(Clone, Copy, Debug)]
pub struct Room {
    /// The frames that its policy may fill.
    pub frames: usize,
    /// Whether over half of them are free.
    pub is_plentiful: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Fetch {
    pub page: Label,
    /// A page that is fetched for a write counts as dirty.
    pub access: Access,
}

/// What is to be done at a fault.
#[derive(Debug, Default)]
pub struct Wishes {
    /// Resident pages that will be used soon. The policy takes them as new loads, before all else.
    pub renewals: Vec<Label>,
    /// Resident pages that will not. They leave next.
    pub retirements: Vec<Label>,
    /// In this order, each takes a frame unless it has one by then.
    pub fetches: Vec<Fetch>,
    /// Whether that happens before the page of the fault takes its own.
    pub come_first: bool,
    /// How many pages of earlier fetches the program must have passed to get to this fault.
    pub passed: u64,
}

pub struct Plan<'a> {
    pub room: Room,
    missed: Label,
    place_of: &'a dyn Fn(Label) -> Place,
    /// The pages that are among the wishes.
    named: FxHashSet<Label>,
    wishes: Wishes,
}

impl<'a> Plan<'a> {
    pub(super) fn new(missed: Label, room: Room, place_of: &'a dyn Fn(Label) -> Place) -> Self {
        Self { room, missed, place_of, named: FxHashSet::default(), wishes: Wishes::default() }
    }

    pub fn place_of(&self, page: Label) -> Place {
        (self.place_of)(page)
    }

    /// Asks for a page, if it has been used before.
    pub fn fetch(&mut self, page: Label) {
        match self.place_of(page) {
            Place::Nowhere | Place::Untouched => {}
            _ => _ = self.add(Fetch { page, access: Access::Read }),
        }
    }

    /// Asks for a page whose place is known, even an untouched one. Returns false if it has been
    /// asked for already.
    pub fn add(&mut self, fetch: Fetch) -> bool {
        let is_new = self.is_new(fetch.page);
        self.wishes.fetches.extend(is_new.then_some(fetch));
        is_new
    }

    /// Asks that a resident page stay as long as a new one would.
    pub fn renew(&mut self, page: Label) {
        if self.is_new(page) {
            self.wishes.renewals.push(page);
        }
    }

    /// Asks that a page leave, if it is resident.
    pub fn retire(&mut self, page: Label) {
        if self.place_of(page) == Place::Resident && self.is_new(page) {
            self.wishes.retirements.push(page);
        }
    }

    /// How many pages have been asked for.
    pub fn pages(&self) -> usize {
        self.named.len()
    }

    pub fn note_passed(&mut self, pages: usize) {
        self.wishes.passed += pages as u64;
    }

    fn is_new(&mut self, page: Label) -> bool {
        page != self.missed && self.named.insert(page)
    }

    pub(super) fn into_wishes(self, come_first: bool) -> Wishes {
        Wishes { come_first, ..self.wishes }
    }
}
