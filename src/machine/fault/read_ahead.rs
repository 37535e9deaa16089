//! Read-ahead: chooses the pages that a fault brings in beside its own.

use super::recurrence::Successors;
use crate::machine::address::{Address, Span};
use crate::machine::space::SpaceId;
use crate::machine::tables::Tables;
use crate::machine::{Counter, Fault, State};
use crate::model::page::{Access, Page};

/// While memory is plentiful, a first touch brings in the block of this many pages around it.
const ZERO_BLOCK: u64 = 64;
/// On advice, one read takes in this much, or two pages.
const ADVISED_BYTES: usize = 512 << 10;
/// No read takes more than one frame in this many.
const FRAMES_PER_PAGE: usize = 8;

/// A page to fetch. If it is mapped for a write, it counts as dirty.
pub(crate) type Wanted = (Address, Access);

#[derive(Default)]
pub(crate) struct ReadAhead {
    successors: Successors,
}

impl ReadAhead {
    /// Chooses what to fetch with a fault on `page`, which starts at `address` and has no frame.
    pub fn plan(
        &self,
        tables: &mut Tables,
        fault: &Fault,
        address: Address,
        page: Option<Page>,
    ) -> Vec<Wanted> {
        let space = &tables.spaces[fault.space];
        let Some(&vma) = space.vmas.find(address).filter(|_| space.freeze.is_none()) else {
            return Vec::new();
        };
        // A page that is mapped writable counts as dirty. Under a window the fetched pages stay
        // hidden, so they can stay clean.
        let write =
            if tables.config.sampling.window.is_some() { Access::Read } else { Access::Write };
        let access = |writes| if writes { write } else { Access::Read };
        if vma.is_sequential {
            let run = absent_run(tables, fault.space, Span { start: address, ..vma.span });
            let ahead = run.pages(tables.page_size()).skip(1);
            return ahead.map(|at| (at, access(fault.access == Access::Write))).collect();
        }
        let (size, job) = (tables.page_size(), space.job);
        let capacity = tables.frames.policy_of(job).1.capacity();
        let most = tables.config.read_ahead.min(capacity / FRAMES_PER_PAGE);
        if most == 0 {
            return Vec::new();
        }
        let is_plentiful = tables.frames.held_by(job) < capacity as u64 / 2
            && tables.frames.held() < tables.frames.config().frames as u64 / 2;
        let (pages, space) = (&tables.pages, &mut tables.spaces[fault.space]);
        let state = |at| space.pages.get(at).map(|page| pages[page].state);
        let is_beside = |&at: &Address| at != address && vma.span.contains(at);

        if let Some((stream, passed)) = space.streams.follow((address.0 / size) as i64, most) {
            stream.writes |= fault.access == Access::Write;
            let ahead =
                (1..=stream.window).map(|step| stream.address(step, size)).filter(is_beside);
            let absent = ahead.filter(|&at| state(at).is_none_or(|state| state == State::Absent));
            let wanted = Vec::from_iter(absent.map(|at| (at, access(stream.writes))));
            stream.fetched = wanted.len();
            tables.count(fault.space, Counter::PagesUsed, passed as u64);
            wanted
        } else if let Some(page) = page {
            let cursor = &mut tables.threads.get(fault.space, fault.thread).cursor;
            let has_written = cursor.head.is_some_and(|head| pages[head].is_dirty);
            let access = access(fault.access == Access::Write || has_written);
            let is_current =
                |&next: &Page| next != page && space.pages.get(pages[next].address) == Some(next);
            let chain = self.successors.predict(*cursor, page, most).take_while(is_current);
            let entries =
                chain.inspect(|&next| cursor.planned_end = Some(next)).map(|it| pages[it]);
            entries.filter(|it| it.state == State::Absent).map(|it| (it.address, access)).collect()
        } else if is_plentiful {
            let block = size << ZERO_BLOCK.min(most as u64).ilog2();
            let around = Span::covering(address.round_down(block), block).pages(size);
            around
                .filter(is_beside)
                .filter(|&at| state(at).is_none())
                .map(|at| (at, write))
                .collect()
        } else {
            Vec::new()
        }
    }

    /// `page` has faulted, and `fetched` more come with it.
    pub fn note_fault(&mut self, tables: &mut Tables, fault: &Fault, page: Page, fetched: usize) {
        if tables.config.read_ahead > 0 {
            let cursor = &mut tables.threads.get(fault.space, fault.thread).cursor;
            let passed = self.successors.learn(cursor, page, fetched as u64);
            tables.count(fault.space, Counter::PagesUsed, passed);
        }
    }
}

/// The pages at the start of `span` that have no frame, as many as one advised read takes.
pub(crate) fn absent_run(tables: &Tables, space: SpaceId, span: Span) -> Span {
    let span = span.intersection(Span::covering(span.start, advised_length(tables)));
    let mut entries = tables.spaces[space].pages.within(span).map(|page| tables.pages[page]);
    Span {
        end: entries.find(|it| it.state != State::Absent).map_or(span.end, |it| it.address),
        ..span
    }
}

/// How many bytes are read or evicted at once on advice.
pub(crate) fn advised_length(tables: &Tables) -> u64 {
    let most = (ADVISED_BYTES / tables.config.page_size).max(2);
    (tables.frames.config().frames / FRAMES_PER_PAGE).clamp(1, most) as u64 * tables.page_size()
}

/// After a first write to the page at `address`, returns the pages that its run will write next. It
/// takes two written pages in a row, since one may be chance.
pub(crate) fn writes_ahead(tables: &mut Tables, space: SpaceId, address: Address) -> Vec<Page> {
    let (size, length) = (tables.page_size(), advised_length(tables));
    let (pages, space) = (&tables.pages, &mut tables.spaces[space]);
    let is_dirty = |at| space.pages.get(at).is_some_and(|page| pages[page].is_dirty);
    let mapped = |at| space.pages.get(at).filter(|&page| pages[page].state == State::Mapped);
    if space.freeze.is_some() {
        return Vec::new();
    }
    if let Some(vma) = space.vmas.find(address).filter(|vma| vma.is_sequential) {
        let rest = Span { start: address + size, end: vma.span.end.min(address + length) };
        let is_run = is_dirty(Address(address.0 - size));
        return rest.pages(size).take_while(|_| is_run).map_while(mapped).collect();
    }
    match space.streams.just_begun_at((address.0 / size) as i64) {
        Some(stream) if is_dirty(stream.address(0, size)) => {
            stream.writes = true;
            (2..=stream.window).filter_map(|step| mapped(stream.address(step, size))).collect()
        }
        _ => Vec::new(),
    }
}
