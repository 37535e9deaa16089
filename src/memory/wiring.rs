//! Pages that may not, or could not, be taken out.

use super::{Memory, Order, State};
use crate::allocation::{Use, Watches};
use crate::page::{Access, Page, Reference};

impl Memory {
    /// The page may not be evicted. If the policy chooses it, it stays and another goes.
    pub fn wire(&mut self, page: Page) {
        self.ledger.set_wired(page, true);
    }

    /// The page may be evicted again. If it was chosen meanwhile, the policy sees it as a new load.
    pub fn unwire(&mut self, page: Page) {
        let (entry, partition, ledger) = self.locate(page);
        ledger.set_wired(page, false);
        if matches!(entry.state, State::KeptClean | State::KeptDirty) {
            partition.kept -= 1;
            partition.load(
                ledger,
                Reference::new(page, Access::Read),
                entry.state == State::KeptDirty,
            );
        }
        if entry.wired && entry.state.holds_frame() {
            self.note_stray_frame(entry.job);
            // Its references could not be watched.
            if self.watches == Watches::References {
                self.observe(page, Use::Present);
            }
        }
    }

    /// Its user is done with the page, so it is ordered out unless it is wired.
    pub fn expel(&mut self, page: Page) {
        let (_, partition, ledger) = self.locate(page);
        partition.expel(ledger, page);
    }

    /// The order to evict or pool this page could not be carried out. It is wired from now on.
    pub fn refuse(&mut self, page: Page, dirty: bool) {
        let cap = self.config.frames;
        let (entry, partition, ledger) = self.locate(page);
        assert!(
            matches!(entry.state, State::Evicted | State::Pooled),
            "{page:?} was not ordered out: {entry:?}"
        );
        let counts = &mut ledger.jobs[entry.job.index()].counts;
        counts.writebacks = counts.writebacks.saturating_sub(u64::from(dirty));
        // Refusing an earlier page of the same batch may have pushed this one out of the pool.
        ledger.orders.retain(|&order| order != Order::Release(page));
        let had_left = !partition.pool.remove(page);
        counts.evictions = counts.evictions.saturating_sub(u64::from(had_left));
        ledger.pages[page.index()].state = State::kept(dirty);
        ledger.set_wired(page, true);
        partition.kept += 1;
        partition.make_room(ledger, 0);
        if had_left {
            ledger.charge(entry.job, cap);
        }
        self.note_stray_frame(entry.job);
    }
}
