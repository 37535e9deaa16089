//! Decides when watching has cost too much. All costs are counted in faults.

/// So many faults may come at once whatever the budget, so that a change is given time to work.
const GRACE: f64 = 100.0;

#[derive(Default)]
pub(super) struct Budget {
    /// `None` if there is no limit.
    allowed: Option<f64>,
    spent: f64,
    /// What was allowed and what was spent when watching was last made cheaper.
    at_last_cut: (f64, f64),
}

impl Budget {
    pub fn allow(&mut self, faults: f64) {
        self.allowed = Some(faults.max(self.allowed.unwrap_or(0.0)));
    }

    pub fn spend(&mut self, faults: f64) {
        self.spent += faults;
    }

    pub fn spent(&self) -> f64 {
        self.spent
    }

    /// Whether more than `share` of what is allowed has been spent, both in all and since the last
    /// cut: an old debt is no reason to cut again.
    pub fn is_exceeded(&self, share: f64) -> bool {
        let (allowed_then, spent_then) = self.at_last_cut;
        self.allowed.is_some_and(|allowed| {
            self.spent > share * allowed
                && self.spent - spent_then > share * (allowed - allowed_then) + GRACE
        })
    }

    pub fn note_cut(&mut self) {
        self.at_last_cut = (self.allowed.unwrap_or(0.0), self.spent);
    }
}
