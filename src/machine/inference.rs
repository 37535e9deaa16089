//! The sampler `inferred`: reference bits without soft faults.
//!
//! A page that comes back soon after it left was in use, and probably will be. So the next times
//! that the policy clears its bit, the bit is set again. Each further quick return doubles how often.

use crate::model::page::Page;

/// After its first quick return, a page's bit is set again this often. A clock clears it about twice
/// in each turn.
const FIRST_TRUST: u8 = 14;
const MOST_DOUBLINGS: u8 = 3;
/// A return is quick if fewer pages have left since than one for this many frames.
const FRAMES_PER_DEPARTURE: usize = 2;

#[derive(Clone, Copy, Default)]
struct Record {
    /// How many pages had left when it did.
    left_at: u32,
    /// Its quick returns in a row, and how often its bit is still to be set.
    returns: u8,
    trust: u8,
}

/// It knows pages by their accounts.
#[derive(Default)]
pub(super) struct Inference {
    records: Vec<Record>,
    departures: u32,
}

impl Inference {
    pub fn note_departure(&mut self, account: Page) {
        self.records.resize(self.records.len().max(account.index() + 1), Record::default());
        self.departures = self.departures.wrapping_add(1);
        let record = &mut self.records[account.index()];
        (record.left_at, record.trust) = (self.departures, 0);
    }

    /// The page has faulted, and its policy has so many `frames`.
    pub fn note_return(&mut self, account: Page, frames: usize) {
        let Some(record) = self.records.get_mut(account.index()) else { return };
        if self.departures.wrapping_sub(record.left_at) as usize > frames / FRAMES_PER_DEPARTURE {
            record.returns = 0;
        } else {
            record.trust = FIRST_TRUST << record.returns;
            record.returns = MOST_DOUBLINGS.min(record.returns + 1);
        }
    }

    /// The page's bit has been cleared. Returns whether to set it again.
    pub fn vouches_for(&mut self, account: Page) -> bool {
        let trusted = self.records.get_mut(account.index()).filter(|record| record.trust > 0);
        trusted.map(|record| record.trust -= 1).is_some()
    }

    pub fn forget(&mut self, account: Page) {
        self.records.get_mut(account.index()).into_iter().for_each(|it| *it = Record::default());
    }
}
