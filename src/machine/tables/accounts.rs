//! The frame table, as the machine sees it.
//!
//! The machine has a page for each address in each space. The frame table counts as Linux does, for
//! which a page that processes share since a fork is one page. So each of the machine's pages has an
//! *account*, which is its page in the frame table. The pages of a fork share an account until one is
//! written or pinned. Traces and samples are about accounts, so a simulation needs to know none of this.

use std::ops::{Deref, DerefMut};

use super::sharers::Sharers;
use crate::model::frames::{Admission, FrameTable, Outcome, Ticket};
use crate::model::page::{Access, Frame, Job, Page, Reference};

/// Its own methods take the machine's pages. All that concerns no single page is the frame table's.
pub(crate) struct Accounts {
    table: FrameTable,
    /// The account of each page, and one user of each account.
    accounts: Vec<Page>,
    users: Vec<Page>,
    unused: Vec<Page>,
    pub(in crate::machine) sharers: Sharers,
}

impl Accounts {
    pub(in crate::machine) fn new(table: FrameTable) -> Self {
        let (accounts, users, unused, sharers) = Default::default();
        Self { table, accounts, users, unused, sharers }
    }

    pub fn account_of(&self, page: Page) -> Page {
        self.accounts[page.index()]
    }

    /// The pages that have this account. If it has been discarded, that is a page that once had it.
    pub fn users_of(&self, account: Page) -> &[Page] {
        self.sharers.of(account).unwrap_or(std::slice::from_ref(&self.users[account.index()]))
    }

    pub fn is_shared(&self, page: Page) -> bool {
        self.sharers.contains(page)
    }

    /// How many pages are mapped beside the first of their account.
    pub fn surplus(&self) -> u64 {
        self.sharers.surplus()
    }

    /// The frame table itself, for what takes an account.
    pub(in crate::machine) fn table(&mut self) -> &mut FrameTable {
        &mut self.table
    }

    /// Numbers a new page, which has this account.
    pub(in crate::machine) fn add_user(&mut self, account: Page) -> Page {
        let page = self.unused.pop().unwrap_or(Page::new(self.accounts.len()));
        self.accounts.resize(self.accounts.len().max(page.index() + 1), account);
        self.assign(page, account);
        page
    }

    pub(in crate::machine) fn assign(&mut self, page: Page, account: Page) {
        self.users.resize(self.users.len().max(account.index() + 1), page);
        (self.accounts[page.index()], self.users[account.index()]) = (account, page);
    }

    /// The page's number may be used again.
    pub(in crate::machine) fn remove_user(&mut self, page: Page) {
        self.unused.push(page);
    }

    pub fn job_of(&self, page: Page) -> Job {
        self.table.job_of(self.account_of(page))
    }

    pub fn frame_of(&self, page: Page) -> Option<Frame> {
        self.table.frame_of(self.account_of(page))
    }

    pub fn held_as(&self, page: Page) -> Option<Access> {
        self.table.held_as(self.account_of(page))
    }

    pub fn is_untouched(&self, page: Page) -> bool {
        self.table.is_untouched(self.account_of(page))
    }

    pub fn is_ordered_out(&self, page: Page) -> bool {
        self.table.is_ordered_out(self.account_of(page))
    }

    pub fn reference(&mut self, reference: Reference) -> Outcome {
        self.table.reference(Reference { page: self.account_of(reference.page), ..reference })
    }

    pub fn admit(&mut self, reference: Reference, why: Admission) {
        self.table.admit(Reference { page: self.account_of(reference.page), ..reference }, why);
    }

    pub fn fetch(&mut self, reference: Reference, ticket: Option<Ticket>) -> bool {
        self.table.fetch(Reference { page: self.account_of(reference.page), ..reference }, ticket)
    }

    pub fn renew(&mut self, page: Page) {
        self.table.renew(Reference::new(self.account_of(page), Access::Read));
    }

    /// A hidden or pooled page is about to be mapped, so its next use cannot be seen.
    pub fn bring_back(&mut self, page: Page) {
        match self.frame_of(page) {
            Some(_) => self.table.presume_use(self.account_of(page)),
            None => self.renew(page),
        }
    }

    pub fn set_dirty(&mut self, page: Page, dirty: bool) {
        self.table.set_dirty(self.account_of(page), dirty);
    }

    pub fn count_soft_fault(&mut self, page: Page) {
        self.table.count_soft_fault(self.account_of(page));
    }

    pub fn wire(&mut self, page: Page) {
        debug_assert!(!self.is_shared(page), "a pinned page has an account of its own");
        self.table.wire(self.account_of(page));
    }

    pub fn unwire(&mut self, page: Page) {
        self.table.unwire(self.account_of(page));
    }

    pub fn expel(&mut self, page: Page) {
        self.table.expel(self.account_of(page));
    }

    pub fn refuse(&mut self, page: Page, dirty: bool) {
        self.table.refuse(self.account_of(page), dirty);
    }
}

impl Deref for Accounts {
    type Target = FrameTable;

    fn deref(&self) -> &FrameTable {
        &self.table
    }
}

impl DerefMut for Accounts {
    fn deref_mut(&mut self) -> &mut FrameTable {
        &mut self.table
    }
}
