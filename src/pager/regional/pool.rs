//! A pool's core: how it is made, its regions, and its counts.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Instant;

use nix::unistd::getpid;

use super::{Backing, Home, Homes, Medium};
use crate::address::{Address, Span};
use crate::page::Page;
use crate::pager::areas::Area;
use crate::pager::{Core, Harness, Journal, Settings};
use crate::process::link::{LinkError, MappingKind, SpaceId};
use crate::space::{Here, LocalSpace};
use crate::store::{Aligned, Readers};

impl Core {
    pub(super) fn for_pool(
        settings: Settings,
        harness: Arc<Harness>,
        here: Arc<Here>,
        readers: Readers,
    ) -> Result<Self, LinkError> {
        let inside = LocalSpace { here: Arc::clone(&here), page_size: settings.page_size };
        let wants_ticks = settings.memory.policy.build(&settings.memory.setup).wants_ticks();
        let homes = Homes {
            all: BTreeMap::new(),
            here,
            readers,
            outgoing: Aligned::default(),
            pinned: 0,
            next_tick: wants_ticks.then(|| Instant::now() + settings.interval),
            swept_at: 0,
        };
        let mut core = Self::new(settings, Journal::default(), harness, Backing::Homes(homes));
        // It would hold a descriptor for each thread in each pool.
        core.placement = None;
        // The server sees for itself whether the space is broken.
        let job = core.add_job(String::new(), 1, Arc::new(drop))?;
        core.add_space(job, getpid(), Box::new(inside))?;
        Ok(core)
    }

    pub(super) fn own_space() -> SpaceId {
        SpaceId::new(0)
    }

    pub(super) fn page_of(&self, address: Address) -> Option<Page> {
        self.spaces[Self::own_space()].pages.get(address)
    }

    pub(super) fn add_region(
        &mut self,
        span: Span,
        length: u64,
        medium: Arc<dyn Medium>,
    ) -> io::Result<()> {
        let homes = self.backing.homes();
        homes.here.uffd.register(span)?;
        homes.all.insert(span.start, Home::new(span, length, medium));
        self.spaces[Self::own_space()].areas.insert(Area::new(span, MappingKind::Anonymous));
        Ok(())
    }

    pub(super) fn remove_region(&mut self, span: Span) {
        self.unmap(Self::own_space(), span);
        let homes = self.backing.homes();
        // A guard may have been forgotten.
        homes.pinned -= homes.all.remove(&span.start).map_or(0, |home| home.pinned);
    }

    /// Ticks come only between faults, so that an idle pool costs nothing.
    pub(super) fn tidy_up(&mut self, now: Instant) {
        let next_tick = &mut self.backing.homes().next_tick;
        if next_tick.is_some_and(|tick| tick <= now) {
            self.memory.tick();
            self.carry_out(None);
            self.backing.homes().next_tick = Some(Instant::now() + self.settings.interval);
        }
        self.retry_stuck_now_and_then();
        self.forget_idle_threads();
        if !self.to_hide.is_empty() {
            self.carry_out(None);
        }
    }
}
