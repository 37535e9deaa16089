//! The unit in which a driver tells the time, and the defaults that depend on it.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    /// A simulation, in which a fault takes as long as `fault_cost` references.
    References { fault_cost: u64 },
    /// A live run. A job's own time is the processor time of its processes.
    Microseconds,
}

/// About what a live fault costs, in microseconds.
const LIVE_FAULT_COST: u64 = 30;

impl Clock {
    /// Long enough for a job to use every page of a pool of `frames`, several times over.
    pub(super) fn default_window(self, frames: usize) -> u64 {
        match self {
            Self::References { .. } => (4 * frames as u64).max(1000),
            Self::Microseconds => (50 * frames as u64).max(200_000),
        }
    }

    /// Ten times as long as it takes to fault the whole pool in, so that swapping stays cheap.
    pub(super) fn default_turn(self, frames: usize) -> u64 {
        let (fault_cost, shortest) = match self {
            Self::References { fault_cost } => (fault_cost.max(10), 10_000),
            Self::Microseconds => (LIVE_FAULT_COST, 1_000_000),
        };
        fault_cost.saturating_mul(10 * frames as u64).max(shortest)
    }

    pub(super) fn parse_span(self, text: &str) -> Option<u64> {
        let span = match self {
            Self::References { .. } => text.trim().replace('_', "").parse::<f64>().ok()?,
            // In lower case, since humantime takes `M` for a month.
            Self::Microseconds => {
                humantime::parse_duration(&text.to_lowercase()).ok()?.as_micros() as f64
            }
        };
        (1.0..1e18).contains(&span).then_some(span as u64)
    }

    pub(super) fn how_to_write_a_span(self) -> &'static str {
        match self {
            Self::References { .. } => "write a number of references, at least 1",
            Self::Microseconds => "write a time with its unit, like 200ms",
        }
    }
}
