//! Read-ahead: finds runs of faults with a steady stride, and loads what they will touch next.

use super::loading::{Load, Plan};
use super::pages::Place;
use super::{Core, Fault};
use crate::address::{Address, Span};
use crate::memory::Admission;
use crate::page::{Access, Page, Reference};
use crate::process::link::SpaceId;
use crate::space::SpaceError;

const STREAMS: usize = 8;
const RECENT_FAULTS: usize = 16;
/// In pages.
const LONGEST_STRIDE: i64 = 256;
const FIRST_WINDOW: usize = 4;
/// While memory is plentiful, a first touch brings in the block of this many pages around it.
const ZERO_BLOCK: u64 = 64;

/// Pages are numbers here, so that strides can be negative.
#[derive(Clone, Copy, Debug, Default)]
struct Stream {
    /// The fault that began the current window, and the pages fetched beyond it.
    start: i64,
    stride: i64,
    window: usize,
    fetched: usize,
    writes: bool,
}

impl Stream {
    /// How many strides beyond its start `page` lies, if it is on the stream's way.
    fn steps_to(&self, page: i64) -> Option<usize> {
        let steps = (page - self.start)
            .checked_div(self.stride)
            .filter(|steps| self.start + steps * self.stride == page)?;
        usize::try_from(steps).ok().filter(|&steps| steps <= self.window + 1)
    }
}

#[derive(Debug, Default)]
pub(super) struct Streams {
    /// The most recently used first.
    streams: [Stream; STREAMS],
    recent: [i64; RECENT_FAULTS],
}

impl Streams {
    /// Returns the stream that this fault continues or begins, and how many fetched pages it has passed.
    fn follow(&mut self, page: i64, most: usize) -> Option<(&mut Stream, usize)> {
        let found = self
            .streams
            .iter()
            .enumerate()
            .find_map(|(index, stream)| Some((index, stream.steps_to(page)?)));
        let (index, stream, passed) = match found {
            // The same fault again, whose pages had to come from the device.
            Some((index, 0)) => (index, self.streams[index], 0),
            Some((index, steps)) => {
                // A fault inside the window means that pages were evicted before they were used.
                let before = self.streams[index];
                let window =
                    if steps > before.window { 2 * before.window } else { before.window / 2 };
                (
                    index,
                    Stream { start: page, window: window.clamp(1, most), ..before },
                    before.fetched.min(steps - 1),
                )
            }
            None => {
                let recent = self.recent;
                self.recent.rotate_right(1);
                self.recent[0] = page;
                let is_run = |&stride: &i64| {
                    // Among scattered faults, three in step are still common.
                    (1..=LONGEST_STRIDE).contains(&stride.abs())
                        && [2, 3].iter().all(|steps| recent.contains(&(page - steps * stride)))
                };
                let stride = recent.iter().map(|earlier| page - earlier).find(is_run)?;
                (
                    STREAMS - 1,
                    Stream {
                        start: page,
                        stride,
                        window: FIRST_WINDOW.min(most),
                        fetched: 0,
                        writes: false,
                    },
                    0,
                )
            }
        };
        self.streams[..=index].rotate_right(1);
        self.streams[0] = stream;
        Some((&mut self.streams[0], passed))
    }
}

impl Core {
    pub(super) fn plan_loads(
        &mut self,
        fault: &Fault,
        address: Address,
        page: Option<Page>,
    ) -> Plan {
        if self.backing.has_homes() {
            return self.plan_as_advised(address, fault.access);
        }
        let mut plan = Plan::only(address, page, fault.access);
        if self.settings.read_ahead == 0
            || page.is_some_and(|page| self.memory.held_as(page).is_some())
        {
            return plan;
        }
        let (size, job) = (self.page_size(), self.spaces[fault.space].job);
        let capacity = self.memory.policy_of(job).1.capacity();
        let most = self.settings.read_ahead.min(capacity / 8);
        let write = self.access_for_writing_ahead();
        let space = &mut self.spaces[fault.space];
        let Some(region) = space
            .regions
            .find(address)
            .map(|region| region.span)
            .filter(|_| most > 0 && space.freeze.is_none())
        else {
            return plan;
        };
        let (pages, table) = (&self.pages, &space.pages);
        let mut add = |address: Address, access, wanted: fn(Option<Page>) -> bool| {
            let page = table.get(address);
            if region.contains(address)
                && address != plan.demanded
                && wanted(page)
                && page.is_none_or(|page| pages[page].place == Place::Absent)
            {
                plan.loads.push(Load { address, page, access });
            }
        };

        let mut passed = 0;
        if let Some((stream, pages_passed)) = space.streams.follow((address.0 / size) as i64, most)
        {
            stream.writes |= fault.access == Access::Write;
            let access = if stream.writes { write } else { Access::Read };
            (1..=stream.window as i64).for_each(|step| {
                add(
                    Address(((stream.start + step * stream.stride) as u64).wrapping_mul(size)),
                    access,
                    |_| true,
                )
            });
            (stream.fetched, passed) = (plan.loads.len() - 1, pages_passed);
        } else if page.is_none()
            && self.memory.held_by(job) < capacity as u64 / 2
            && self.memory.held() < self.memory.config().frames as u64 / 2
        {
            let block = size << ZERO_BLOCK.min(most as u64).ilog2();
            Span::covering(address.round_down(block), block)
                .pages(size)
                .for_each(|address| add(address, write, |page| page.is_none()));
        } else if let Some(page) = page {
            self.plan_recurrence(fault, page, most, &mut plan);
        }
        self.job(job).measured.figures.pages_used += passed as u64;
        plan.loads.sort_unstable_by_key(|load| load.address);
        plan.loads.dedup_by_key(|load| load.address);
        plan
    }

    /// A page that is mapped writable counts as dirty, which a hidden one need not.
    pub(super) fn access_for_writing_ahead(&self) -> Access {
        if self.settings.sampling.window.is_some() { Access::Read } else { Access::Write }
    }

    pub(super) fn admit_ahead(&mut self, space: SpaceId, plan: &mut Plan) {
        for load in plan.loads.iter_mut().filter(|load| load.address != plan.demanded) {
            let page = *load.page.get_or_insert_with(|| self.page_at(space, load.address));
            self.memory.admit(Reference::new(page, Access::Read), Admission::ReadAhead);
        }
    }

    /// A stream that reads a page and then writes it will write the rest of its window too.
    pub(super) fn extend_write(
        &mut self,
        space: SpaceId,
        address: Address,
    ) -> Result<(), SpaceError> {
        if self.backing.has_homes() {
            return self.extend_advised_write(address);
        }
        let (size, state) = (self.page_size(), &mut self.spaces[space]);
        if self.settings.read_ahead == 0 || state.freeze.is_some() {
            return Ok(());
        }
        let page = (address.0 / size) as i64;
        // One write may be chance; the second page in a row is not.
        let Some(stream) =
            state.streams.streams.iter_mut().find(|stream| stream.steps_to(page) == Some(1))
        else {
            return Ok(());
        };
        let first = state.pages.get(Address(stream.start as u64 * size));
        if !first.is_some_and(|first| self.pages[first].is_dirty) {
            return Ok(());
        }
        stream.writes = true;
        let rest = (2..=stream.window as i64)
            .map(|step| Address(((stream.start + step * stream.stride) as u64).wrapping_mul(size)));
        let rest: Vec<Page> = rest
            .filter_map(|address| state.pages.get(address))
            .filter(|&page| self.pages[page].place.is_mapped())
            .collect();
        rest.into_iter().try_for_each(|page| self.make_dirty(page))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The windows that the faults of a scan get, when each fault is at the first page not fetched.
    fn windows(streams: &mut Streams, mut page: i64, stride: i64, faults: usize) -> Vec<usize> {
        let mut next = || {
            let window = streams.follow(page, 32).map_or(0, |(stream, _)| stream.window);
            page += stride * (window as i64 + 1);
            window
        };
        (0..faults).map(|_| next()).collect()
    }

    #[test]
    fn the_window_of_a_run_doubles_in_either_direction_and_at_any_stride() {
        for stride in [1, -1, 7, -64] {
            assert_eq!(
                windows(&mut Streams::default(), 100_000, stride, 8),
                [0, 0, 0, 4, 8, 16, 32, 32]
            );
        }
        assert_eq!(windows(&mut Streams::default(), 100_000, 7919, 5), [0; 5]);
    }

    #[test]
    fn a_fault_inside_the_window_halves_it() {
        let mut streams = Streams::default();
        windows(&mut streams, 1000, 1, 6);
        let start = streams.streams[0].start;
        assert_eq!(streams.follow(start + 3, 32).map(|(stream, _)| stream.window), Some(8));
    }
}
