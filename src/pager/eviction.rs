//! Taking pages out: to evict them, to pool them, or to hide them from the program.

use super::Core;
use super::pages::Place;
use crate::memory::Order;
use crate::page::Page;
use crate::space::{Departure, Fate};

/// With a victim, up to this many of the next ones are unmapped in the same trip to the agent.
const MOST_EARLY: usize = 63;
/// But at most one frame in this many, so that few of them are touched again before they go.
const FRAMES_PER_EARLY: usize = 64;
/// Between batches of this many pages, the workers hear that the pager is getting on.
const BATCH: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Why {
    Evict,
    Pool,
    Hide,
    Early,
    WriteBack,
}

impl Core {
    /// Carries out the frame table's orders, and hides what the sampler wants hidden.
    /// `arriving` is about to be mapped, and stays whatever the policy says.
    pub(super) fn carry_out(&mut self, arriving: Option<Page>) {
        while self.carry_out_batch(arriving, true) {}
    }

    /// The same, but it leaves the hiding for later.
    pub(super) fn evict_as_ordered(&mut self) {
        while self.carry_out_batch(None, false) {}
    }

    /// Returns whether a page was refused, which gives new orders.
    fn carry_out_batch(&mut self, arriving: Option<Page>, hide: bool) -> bool {
        let (mut leaving, mut released, mut counted_dirty) = (Vec::new(), Vec::new(), Vec::new());
        let mut has_write_backs = false;
        for order in self.memory.drain_orders() {
            let (page, dirty, why) = match order {
                Order::Evict { page, dirty } => (page, dirty, Why::Evict),
                Order::Pool { page, dirty } => (page, dirty, Why::Pool),
                Order::WriteBack(page) => (page, false, Why::WriteBack),
                Order::Release(page) => {
                    released.push(page);
                    continue;
                }
            };
            if why != Why::WriteBack && has_write_backs {
                leaving.retain(|&other| other != (page, Why::WriteBack));
            }
            has_write_backs |= why == Why::WriteBack;
            leaving.push((page, why));
            counted_dirty.extend(dirty.then_some(page));
        }
        let victims = leaving.len();
        if hide {
            self.add_pages_to_hide(&mut leaving, arriving);
        }
        if victims > 0 && victims == leaving.len() {
            self.add_next_victims(&mut leaving, arriving);
        }
        let mut refused = self.unmap_all(&leaving, arriving);
        refused.sort_unstable();
        let has_left = |page: &Page| refused.binary_search(page).is_err();
        let to_save = leaving.iter().filter(|&&(page, why)| match why {
            Why::Evict | Why::Pool => has_left(&page),
            // Those that are saved together lie together, which a region's pages do not.
            Why::Early => !self.backing.has_homes() && self.pages[page].place == Place::Early,
            Why::WriteBack => Some(page) != arriving && self.pages[page].place == Place::Hidden,
            Why::Hide => false,
        });
        self.write_back(to_save.map(|&(page, _)| page).collect());
        let evicted = leaving.iter().filter(|(page, why)| *why == Why::Evict && has_left(page));
        let evicted = evicted.map(|&(page, _)| page);
        for page in evicted.chain(released.into_iter().filter(has_left)) {
            self.set_place(page, Place::Absent);
            self.pages.let_go(page);
        }
        if !refused.is_empty() {
            counted_dirty.sort_unstable();
        }
        for &page in &refused {
            self.keep(page, counted_dirty.binary_search(&page).is_ok());
        }
        !refused.is_empty()
    }

    fn add_pages_to_hide(&mut self, leaving: &mut Vec<(Page, Why)>, arriving: Option<Page>) {
        let cleared = self.memory.drain_cleared_bits();
        if self.settings.sampling.hides() {
            self.to_hide.extend(cleared)
        } else {
            cleared.for_each(drop)
        }
        self.to_hide.sort_unstable();
        self.to_hide.dedup();
        self.to_hide.retain(|&page| !leaving.contains(&(page, Why::WriteBack)));
        // A page that has just been ordered out has no frame any more.
        let can_hide = |page: &Page| {
            self.memory.frame_of(*page).is_some()
                && self.pages[*page].place.is_mapped()
                && !self.wires.holds(*page)
        };
        leaving.extend(
            self.to_hide
                .drain(..)
                .filter(|&page| Some(page) != arriving)
                .filter(can_hide)
                .map(|page| (page, Why::Hide)),
        );
    }

    /// A trip to the agent costs two context switches, however many pages it takes.
    fn add_next_victims(&mut self, leaving: &mut Vec<(Page, Why)>, arriving: Option<Page>) {
        let [(victim, Why::Evict)] = leaving[..] else { return };
        if !self.pages[victim].place.is_mapped()
            || self.settings.sampling.kind != crate::sampler::Kind::None
        {
            return;
        }
        let (policy, frames) = self.memory.policy_of(self.memory.job_of(victim));
        let mut upcoming = Vec::new();
        policy.upcoming(MOST_EARLY.min(frames.capacity() / FRAMES_PER_EARLY), &mut upcoming);
        // A page that was touched after one early unmapping is hot, and waits for its own turn.
        let is_fit = |&page: &Page| {
            Some(page) != arriving
                && self.pages[page].place == Place::Mapped { was_early: false }
                && !self.wires.holds(page)
        };
        leaving.extend(
            upcoming
                .into_iter()
                .map(|frame| frames.page(frame))
                .filter(is_fit)
                .map(|page| (page, Why::Early)),
        );
    }

    /// Unmaps those of the pages that are mapped, and returns the victims that must stay.
    fn unmap_all(&mut self, leaving: &[(Page, Why)], arriving: Option<Page>) -> Vec<Page> {
        let (mut mapped, mut refused) = (Vec::new(), Vec::new());
        for &(page, why) in leaving {
            let entry = self.pages[page];
            match (self.spaces[entry.space].freeze_at(entry.address), why) {
                (_, Why::WriteBack) if Some(page) == arriving => {}
                _ if Some(page) == arriving => refused.push(page),
                (None, _) if entry.place.is_mapped() => {
                    mapped.push((entry.space, entry.address, page, why))
                }
                (Some(_), Why::Evict | Why::Pool) if entry.place.is_mapped() => refused.push(page),
                (Some(freeze), Why::Hide) => freeze.to_hide.push(entry.address),
                _ => {}
            }
        }
        mapped.sort_unstable_by_key(|&(space, address, ..)| (space, address));
        for group in mapped.chunk_by(|a, b| a.0 == b.0).flat_map(|group| group.chunks(BATCH)) {
            self.harness.note_transfer(group.len() * self.settings.page_size);
            let space = group[0].0;
            let mut departures: Vec<_> =
                group.iter().map(|&(_, _, page, why)| self.departure(page, why)).collect();
            if self.spaces[space].failure.is_none()
                && let Err(error) = self.spaces[space].inside.take_out(&mut departures)
            {
                self.break_space(space, error);
            }
            for (&(_, _, page, why), departure) in group.iter().zip(departures) {
                match (departure.fate, why) {
                    (Fate::Stuck, Why::Evict | Why::Pool) => refused.push(page),
                    (Fate::Stuck, Why::Hide | Why::WriteBack) => self.note_stuck(page),
                    (Fate::Stuck, Why::Early) => {
                        self.set_place(page, Place::Mapped { was_early: true })
                    }
                    // A page of a broken space is as good as gone.
                    (Fate::Gone | Fate::Pending, _) => {
                        self.set_place(
                            page,
                            if why == Why::Early { Place::Early } else { Place::Hidden },
                        );
                        self.pages.held.extend(departure.bytes.map(|bytes| (page, bytes)));
                    }
                }
            }
        }
        refused
    }

    fn departure(&mut self, page: Page, why: Why) -> Departure {
        let entry = self.pages[page];
        // The page cache has a clean page's bytes in memory already.
        let is_wanted = entry.is_dirty || why != Why::Evict && self.is_slow_to_read(entry);
        let bytes = is_wanted.then(|| self.pages.spares.take());
        Departure { address: entry.address, is_dirty: entry.is_dirty, bytes, fate: Fate::Pending }
    }

    /// A victim that could not go is wired: until the thaw if it is frozen, else until it is tried again.
    fn keep(&mut self, page: Page, was_counted_dirty: bool) {
        let entry = self.pages[page];
        self.memory.refuse(page, was_counted_dirty);
        match self.spaces[entry.space].freeze_at(entry.address) {
            Some(freeze) => {
                freeze.victims.push(page);
                self.count_wire(page);
            }
            None => self.note_stuck(page),
        }
        self.job(self.spaces[entry.space].job).measured.figures.refused_evictions += 1;
    }
}
