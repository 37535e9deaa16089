//! When `aging` and `nru` collect the reference bits.

use super::{Frames, Needs, PolicyError, Setup};

pub(super) struct Ticker {
    period: Period,
    references: u64,
}

enum Period {
    Timer,
    References(u64),
    AsManyAsFrames,
}

impl Ticker {
    pub const PARAMETER: (&str, &str) = (
        "tick",
        "N: tick after every N references (default: as many as frames; live, every --interval)",
    );

    pub fn of(setup: &Setup) -> Result<Self, PolicyError> {
        let period = match setup.parameters.number("tick", 1..=1_000_000_000_000)? {
            Some(references) => Period::References(references),
            None if setup.has_timer => Period::Timer,
            None => Period::AsManyAsFrames,
        };
        Ok(Self { period, references: 0 })
    }

    pub fn is_timer(&self) -> bool {
        matches!(self.period, Period::Timer)
    }

    /// A tick that counts references must see every one of them.
    pub fn needs(&self) -> Needs {
        if self.is_timer() { Needs::ReferenceBits } else { Needs::EveryReference }
    }

    /// Counts a reference, and returns whether a tick follows it.
    pub fn count(&mut self, frames: &Frames) -> bool {
        let period = match self.period {
            Period::Timer => return false,
            Period::References(references) => references,
            Period::AsManyAsFrames => frames.capacity() as u64,
        };
        self.references += 1;
        let is_due = self.references >= period;
        if is_due {
            self.references = 0;
        }
        is_due
    }
}
