//! The pager of a library user's regions.
//!
//! A pool is a [`Core`] with one job and one space, in which its regions lie. Their pages have
//! homes in place of slots. Many pools share one [`Server`], with its workers and its userfaultfd.

mod advice;
mod counts;
mod home;
mod loading;
mod pool;
mod progress;
mod saving;
mod server;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

pub use counts::Counts;
use home::Home;
pub(crate) use home::Medium;
pub(crate) use server::{PoolId, Server, complain};

use super::Core;
use super::pages::{Entry, Place};
use crate::address::Address;
use crate::page::Page;
use crate::space::Here;
use crate::store::{Aligned, Readers, Store};

/// Where the pages that hold no frame are.
#[allow(clippy::large_enum_variant, reason = "a core has one")]
pub(super) enum Backing {
    Slots(Store),
    Homes(Homes),
}

pub(super) struct Homes {
    /// By the start of their region.
    all: BTreeMap<Address, Home>,
    here: Arc<Here>,
    readers: Readers,
    /// Pages on their way home.
    outgoing: Aligned,
    pinned: usize,
    /// If the policy wants ticks.
    next_tick: Option<Instant>,
    /// [`Core::served`] when idle threads were last forgotten.
    swept_at: u64,
}

impl Backing {
    pub fn has_homes(&self) -> bool {
        matches!(self, Self::Homes(_))
    }

    pub fn slots(&mut self) -> &mut Store {
        let Self::Slots(store) = self else { unreachable!("a region's pages have no slots") };
        store
    }

    fn homes(&mut self) -> &mut Homes {
        let Self::Homes(homes) = self else { unreachable!("a program's pages have no homes") };
        homes
    }

    /// The page of `entry` is about to be at `place`.
    #[inline]
    pub fn note_move(&mut self, page: Page, entry: &Entry, place: Place) {
        if let Self::Homes(homes) = self
            && (entry.place == Place::Absent) != (place == Place::Absent)
        {
            home_at(&mut homes.all, entry.address).note_frame(page, place != Place::Absent);
        }
    }
}

fn home_at(all: &mut BTreeMap<Address, Home>, address: Address) -> &mut Home {
    all.range_mut(..=address).next_back().expect("the page lies in a region").1
}

impl Core {
    fn home(&mut self, address: Address) -> &mut Home {
        home_at(&mut self.backing.homes().all, address)
    }

    /// Whether a clean page's bytes are better kept than read again.
    pub(super) fn is_slow_to_read(&mut self, entry: Entry) -> bool {
        match self.backing {
            Backing::Slots(_) => entry.slot.is_some() && self.settings.store.direct,
            Backing::Homes(_) => !self.home(entry.address).medium.is_cached(),
        }
    }
}
