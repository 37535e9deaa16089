//! Shared pages, and the reverse map: where each is mapped.
//!
//! A shared object is a space of its own, with no threads. Its pages go the same way in and out as
//! any, and [`Fanout`] carries that into the processes that map them.

use std::io;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::spaces::Spaces;
use crate::machine::address::{Address, Span};
use crate::machine::space::{AddressSpace, SpaceError, SpaceId, Unmap, Unmapped};
use crate::model::page::Page;

type Place = (SpaceId, Address);

/// It lists every place where the kernel may have a page, from before it is mapped there. Each
/// space's `shared` lists the same the other way round.
#[derive(Default)]
pub(crate) struct Rmap(FxHashMap<Page, SmallVec<[Place; 2]>>);

impl Rmap {
    pub fn places(&self, page: Page) -> &[Place] {
        self.0.get(&page).map_or(&[], |places| places)
    }

    pub fn add(&mut self, spaces: &mut Spaces, page: Page, (space, address): Place) {
        if spaces[space].shared.get(address).is_none() {
            spaces[space].shared.insert(address, page);
            self.0.entry(page).or_default().push((space, address));
        }
    }

    pub fn remove_page(&mut self, spaces: &mut Spaces, page: Page) {
        let places = self.0.remove(&page).into_iter().flatten();
        places.for_each(|(space, address)| spaces[space].shared.remove(address));
    }

    /// Returns what was there.
    pub fn remove_span(
        &mut self,
        spaces: &mut Spaces,
        id: SpaceId,
        span: Span,
    ) -> Vec<(Page, Address)> {
        let mut removed = Vec::new();
        for page in spaces[id].shared.within(span) {
            let places = self.0.get_mut(&page).expect("it is mapped");
            let inside = places.iter().position(|&(space, at)| space == id && span.contains(at));
            removed.push((page, places.swap_remove(inside.expect("it is mapped there")).1));
        }
        removed.iter().for_each(|&(_, address)| spaces[id].shared.remove(address));
        removed
    }

    /// For one operation on these pages of `object`, each with its address there.
    pub fn fanout(
        &self,
        spaces: &Spaces,
        object: SpaceId,
        pages: impl Iterator<Item = (Page, Address)>,
    ) -> Fanout {
        let places = |(page, home)| self.places(page).iter().map(move |&place| (place, home));
        let mut places = Vec::from_iter(pages.flat_map(places));
        places.sort_unstable();
        let view = |places: &[(Place, Address)]| View {
            space: Arc::clone(&spaces[places[0].0.0].target),
            pages: places.iter().map(|&((_, address), home)| (address, home)).collect(),
        };
        let views = places.chunk_by(|a, b| a.0.0 == b.0.0).map(view).collect();
        Fanout { object: Arc::clone(&spaces[object].target), views }
    }
}

struct View {
    space: Arc<dyn AddressSpace>,
    /// Each page's address there, and in the object.
    pages: Vec<(Address, Address)>,
}

/// A shared object together with the processes that map some of its pages.
pub(crate) struct Fanout {
    object: Arc<dyn AddressSpace>,
    views: Vec<View>,
}

impl AddressSpace for Fanout {
    fn map(&self, start: Address, bytes: &[u8], protected: bool) -> Result<usize, SpaceError> {
        let length = self.object.map(start, bytes, protected)?;
        for view in self.views.iter().filter(|_| length > 0) {
            view.pages.iter().try_for_each(|&(at, _)| view.space.map_shared(at, protected))?;
        }
        Ok(length)
    }

    fn protect(&self, span: Span, protected: bool) -> Result<(), SpaceError> {
        self.object.protect(span, protected)
    }

    /// A page leaves the object once it has left every process, where it could still be written.
    fn unmap(&self, pages: &mut [Unmap]) -> Result<(), SpaceError> {
        let mut refused = Vec::new();
        for View { space, pages } in &self.views {
            let mut drops = Vec::from_iter(pages.iter().map(|it| Unmap::new(it.0, false, None)));
            match space.unmap(&mut drops) {
                // The agent's process is dying too, or its job will be ended because the agent has
                // gone.
                Ok(()) | Err(SpaceError::AgentGone(_)) => {}
                Err(error) => return Err(error),
            }
            let stay = drops.iter().zip(pages).filter(|it| it.0.outcome == Some(Unmapped::Refused));
            refused.extend(stay.map(|(_, &(_, home))| home));
        }
        for run in pages.split_mut(|page| refused.contains(&page.address)) {
            self.object.unmap(run)?;
        }
        pages.iter_mut().for_each(|page| _ = page.outcome.get_or_insert(Unmapped::Refused));
        Ok(())
    }

    fn read(&self, address: Address, bytes: &mut [u8]) -> Result<(), SpaceError> {
        self.object.read(address, bytes)
    }

    fn poison(&self, span: Span, cause: &io::Error) -> Result<(), SpaceError> {
        self.object.poison(span, cause)
    }

    fn wake(&self, _: Span) {}
}
