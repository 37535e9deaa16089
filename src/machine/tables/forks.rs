//! A fork gives the child its parent's pages, and a write parts them again.

use super::Tables;
use super::sharers::Rest;
use crate::machine::space::SpaceId;
use crate::machine::{Counter, Entry};
use crate::model::frames::Admission;
use crate::model::page::{Access, Page, Reference};
use crate::model::trace;

/// Gives `child` a page like `original`. If that needs a frame of its own, this also returns the
/// reference by which it takes one.
pub(in crate::machine) fn inherit(
    tables: &mut Tables,
    child: SpaceId,
    original: Page,
) -> (Page, Option<Reference>) {
    let (entry, account) = (tables.pages[original], tables.frames.account_of(original));
    let (job, label) = (tables.spaces[child].job, tables.label(entry.address));
    let (own, held) = match tables.frames.is_untouched(original) {
        true => (Some(tables.new_account(job, label)), None),
        // The kernel may write to a pinned page unseen.
        false if tables.pins.is_pinned(original) => {
            (Some(copy_account(tables, original)), tables.frames.held_as(original))
        }
        false => (None, None),
    };
    let page = tables.frames.add_user(own.unwrap_or(account));
    tables.enter(page, Entry { space: child, ..entry });
    entry.slot.into_iter().for_each(|slot| tables.backing.share(slot));
    for page in [original, page].into_iter().filter(|_| own.is_none()) {
        tables.frames.sharers.join(page, account, job, entry.state.may_be_present());
    }
    (page, held.map(|access| Reference::new(page, access)))
}

/// Gives the page an account of its own, if it shares one. That takes a frame if the other has one,
/// so there may be orders.
pub(in crate::machine) fn unshare(tables: &mut Tables, page: Page) {
    if !leave(tables, page) {
        return;
    }
    let (held, account) = (tables.frames.held_as(page), copy_account(tables, page));
    tables.frames.assign(page, account);
    tables.count(tables.pages[page].space, Counter::CopiesOnWrite, 1);
    if let Some(access) = held {
        tables.frames.admit(Reference::new(page, access), Admission::Inherited);
    }
}

/// The same for a page that must stay, and so takes a frame in any case.
pub(in crate::machine) fn unshare_resident(tables: &mut Tables, page: Page) {
    if tables.frames.is_shared(page) {
        unshare(tables, page);
        let access = if tables.pages[page].is_dirty { Access::Write } else { Access::Read };
        tables.frames.admit(Reference::new(page, access), Admission::Inherited);
    }
}

/// Takes the page out of those that share its account. Returns false if no other does.
pub(super) fn leave(tables: &mut Tables, page: Page) -> bool {
    let Some(Rest { user, slot }) = tables.frames.sharers.leave(page) else { return false };
    let account = tables.frames.account_of(page);
    tables.frames.assign(user, account);
    slot.into_iter().for_each(|slot| tables.backing.free(slot));
    true
}

/// A new account for a copy of the page. It has yet to take its frame.
fn copy_account(tables: &mut Tables, original: Page) -> Page {
    let (from, job) = (tables.frames.account_of(original), tables.job_of(original));
    let label = tables.label(tables.pages[original].address);
    let page = match tables.frames.held_as(original) {
        Some(_) => tables.frames.table().add_page(job, label),
        None => tables.frames.table().add_evicted_page(job, label),
    };
    tables.trace(trace::Event::Inherited { page, job, label, from });
    page
}
