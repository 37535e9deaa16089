//! The one way by which the policy hears that a page was used, whichever sampler saw it.

use super::address::Span;
use super::op::{Client, Work};
use super::oracle::Oracle;
use super::space::{SpaceId, ThreadId};
use super::tables::Tables;
use super::{Completion, Counter, Event, State};
use crate::model::frames::Outcome;
use crate::model::page::{Access, Page, Reference};

/// How a use of a page came to be seen.
#[derive(Clone, Copy)]
pub(crate) enum Sighting {
    /// The thread has faulted on a page that was not mapped.
    Fault(SpaceId, ThreadId),
    /// It has faulted on a shared page that is resident, but that its process had not mapped.
    MinorFault(SpaceId, ThreadId),
    /// A write has hit the page's write-protection.
    FirstWrite(SpaceId),
    /// The thread's system call will touch the page while it is pinned, so no fault will show it.
    Call { space: SpaceId, thread: ThreadId, was_hidden: bool },
    /// The kernel's own reference bit was found set.
    KernelBit,
}

/// Tells the policy of the use if the run's sampler would have seen it, and returns what the frame
/// table made of it. Adds the page that leaves the thread's window to `to_hide`.
pub(super) fn note(
    tables: &mut Tables,
    oracle: &mut Oracle,
    to_hide: &mut Vec<Page>,
    (page, access): (Page, Access),
    sighting: Sighting,
) -> Option<Outcome> {
    let sampling = tables.config.sampling;
    let is_resident = |tables: &Tables| tables.frames.frame_of(page).is_some();
    let (is_seen, thread) = match sighting {
        Sighting::Fault(space, thread) => (true, Some((space, thread))),
        Sighting::MinorFault(space, thread) => (sampling.window.is_some(), Some((space, thread))),
        Sighting::FirstWrite(_) => (sampling.protects_again() && is_resident(tables), None),
        // What a window sees must not depend on what is resident, or a recorded run would not
        // repeat under another policy.
        Sighting::Call { space, thread, .. } if sampling.window.is_some() => {
            (!tables.threads.get(space, thread).window.contains(page), Some((space, thread)))
        }
        Sighting::Call { was_hidden, .. } => (was_hidden, None),
        Sighting::KernelBit => (is_resident(tables), None),
    };
    if !is_seen {
        return None;
    }
    let next_use = oracle.next_use(tables.label(tables.pages[page].address), &mut tables.frames);
    if tables.config.is_recorded {
        tables.events.push(Event::Reference(tables.frames.account_of(page), access));
    }
    let outcome = tables.frames.reference(Reference { next_use, ..Reference::new(page, access) });
    if let Some(((space, thread), size)) = thread.zip(sampling.window) {
        let job = tables.spaces[space].job;
        to_hide.extend(tables.threads.get(space, thread).window.enter(page, size));
        if tables.threads.note_in_window(job, space, thread) {
            tables.events.push(Event::SharedWindows(job));
        }
    }
    match sighting {
        Sighting::FirstWrite(space) => tables.count(space, Counter::SamplerHits, 1),
        Sighting::Call { was_hidden: true, .. } => tables.frames.count_soft_fault(page),
        _ => {}
    }
    Some(outcome)
}

/// A pass of the sampler `written`: write-protects the pages that have become writable since the
/// last pass, so that their next write is a fault. Returns how many it protects.
pub(super) fn protect_written(tables: &mut Tables, caller: Completion) -> usize {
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
