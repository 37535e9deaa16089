//! Stops the guessing when the guesses are wasted.
//!
//! Each page that is read ahead costs credit. It earns that back, with interest, once the program
//! has faulted beyond it. So wasted reads stay below a quarter of the useful ones, and a tenth of
//! the faults.

/// In hundredths of a page.
const COST: usize = 100;
const REWARD: usize = 125;
const PER_FAULT: usize = 10;
/// It saves up for at most this many of the widest windows.
const WINDOWS: usize = 2;

#[derive(Clone, Copy)]
pub(super) struct Credit {
    balance: usize,
    most: usize,
}

impl Credit {
    pub fn new(widest_window: usize) -> Self {
        let most = WINDOWS * widest_window * COST;
        Self { balance: most, most }
    }

    pub fn note_fault(&mut self) {
        self.balance = self.most.min(self.balance + PER_FAULT);
    }

    pub fn earn(&mut self, pages: usize) {
        self.balance = self.most.min(self.balance + pages * REWARD);
    }

    /// Returns false if there is not enough for a page.
    pub fn spend(&mut self) -> bool {
        self.balance.checked_sub(COST).map(|left| self.balance = left).is_some()
    }
}
