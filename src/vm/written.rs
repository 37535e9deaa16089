//! The sampler `written`: pages are write-protected again, so that their next write is a fault.

use super::op::{Client, Work};
use super::tables::Tables;
use super::{Completion, State};
use crate::address::Span;
use crate::page::Page;

/// Protects those that have been made writable. Returns how many that were.
pub(super) fn protect(tables: &mut Tables, caller: Completion) -> usize {
    let mut pages = std::mem::take(&mut tables.writable);
    pages.retain(|&page| tables.exists(page) && tables.pages[page].state.may_be_present());
    pages.sort_unstable_by_key(|&page| (tables.pages[page].space, tables.pages[page].address));
    pages.dedup();
    let must_wait = |&page: &Page| {
        let entry = tables.pages[page];
        entry.state.is_busy()
            || tables.pins.is_pinned(page)
            || tables.spaces[entry.space].freeze.is_some()
            || tables.has_failed(entry.space)
    };
    let (later, due): (Vec<_>, Vec<_>) = pages.into_iter().partition(must_wait);
    tables.writable = later;
    let places = Vec::from_iter(due.iter().map(|&page| (tables.pages[page].space, page)));
    for group in places.chunk_by(|a, b| a.0 == b.0) {
        let pages = Vec::from_iter(group.iter().map(|&(_, page)| page));
        pages.iter().for_each(|&page| tables.set_state(page, State::Mapping));
        let span = |&page: &Page| Span::covering(tables.pages[page].address, tables.page_size());
        let spans = Span::runs(pages.iter().map(span));
        let client = Client::Caller(tables.completions.hold(caller));
        tables.submit(group[0].0, Work::Protect { pages, spans, protected: true, client });
    }
    due.len()
}
