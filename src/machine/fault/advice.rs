//! What a library user's advice brings in ahead of its use.

use crate::machine::address::{Address, Span};
use crate::machine::op::{Ahead, Wanted};
use crate::machine::space::SpaceId;
use crate::machine::tables::Tables;
use crate::machine::{Fault, State};
use crate::model::page::{Access, Page};

/// One read takes in this much, or two pages.
const ADVISED_BYTES: usize = 512 << 10;
/// No read takes more than one frame in this many.
const FRAMES_PER_PAGE: usize = 8;

/// What comes with a fault at the page `address`, if that lies in a sequential range.
pub(crate) fn for_fault(tables: &Tables, fault: &Fault, address: Address) -> Option<Ahead> {
    let vma = tables.spaces[fault.space].vmas.find(address).filter(|vma| vma.is_sequential)?;
    let run = absent_run(tables, fault.space, Span { start: address, ..vma.span });
    // A page that is mapped writable counts as dirty. Under a window the fetched pages stay hidden,
    // so they can stay clean.
    let access = if tables.config.sampling.window.is_some() { Access::Read } else { fault.access };
    Some(whole(Span { start: address + tables.page_size(), ..run }, tables.page_size(), access))
}

/// Asks for all pages of `run`.
pub(crate) fn whole(run: Span, page_size: u64, access: Access) -> Ahead {
    let wanted = run.pages(page_size).map(|address| Wanted::new(address, access)).collect();
    Ahead { wanted, comes_first: true, ..Ahead::default() }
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

/// After a first write to the page at `address` of a sequential range, returns the pages that its
/// run will write next. It takes two written pages in a row, since one may be chance.
pub(crate) fn writes_ahead(tables: &Tables, space: SpaceId, address: Address) -> Vec<Page> {
    let (size, pages, space) = (tables.page_size(), &tables.pages, &tables.spaces[space]);
    let is_dirty = |at| space.pages.get(at).is_some_and(|page| pages[page].is_dirty);
    let mapped = |at| space.pages.get(at).filter(|&page| pages[page].state == State::Mapped);
    let sequential = space.vmas.find(address).filter(|vma| vma.is_sequential);
    let Some(vma) = sequential.filter(|_| is_dirty(Address(address.0 - size))) else {
        return Vec::new();
    };
    let end = vma.span.end.min(address + advised_length(tables));
    Span { start: address + size, end }.pages(size).map_while(mapped).collect()
}
