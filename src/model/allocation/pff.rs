//! Page-fault frequency: a job that faults often gains frames, and one that seldom does loses some.

use super::load_control::TURN;
use super::{
    Allocation, AllocationError, Budget, Claim, Clock, Definition, PerJob, Requests, Use, Watches,
};
use crate::model::page::{Job, Page};

pub(super) const PFF: Definition = Definition {
    name: "pff",
    gives: "more while it faults often and less while it does not; it is suspended if none is left",
    parameters: &[
        ("high", "grow above this many faults per own millisecond, or per 1,000 references (2)"),
        ("low", "shrink below this many (0.5)"),
        TURN,
    ],
    build: |setup| {
        let (high, low) = match (setup.rate("high")?, setup.rate("low")?) {
            (Some(high), Some(low)) if low > high => {
                return Err(AllocationError("pff needs low= to be at most high=".into()));
            }
            (Some(high), low) => (high, low.unwrap_or(LOW.min(high / 4.0))),
            (None, Some(low)) => (HIGH.max(low * 4.0), low),
            (None, None) => (HIGH, LOW),
        };
        Ok(Box::new(Pff {
            clock: setup.clock,
            high: high / UNIT,
            low: low / UNIT,
            turn: setup.span("turn")?,
            frames: usize::MAX,
            meters: PerJob::default(),
        }))
    },
};

const HIGH: f64 = 2.0;
const LOW: f64 = 0.5;
/// Rates are written per this much of a job's own time.
const UNIT: f64 = 1000.0;
/// A rate is measured over this much of it.
const PERIOD: u64 = 5000;
/// A job that shrinks gives up one frame in this many.
const SHRINK_BY: usize = 16;

struct Pff {
    clock: Clock,
    high: f64,
    low: f64,
    turn: Option<u64>,
    /// The cap.
    frames: usize,
    meters: PerJob<Meter>,
}

#[derive(Default)]
struct Meter {
    demand: usize,
    period_start: Option<u64>,
    faults_in_period: u64,
    /// Whether the last period's rate was acceptable. A new job grows until it has had one.
    was_calm: bool,
    /// Faults that the low rate has not yet paid off. A job does not shrink before it has, so
    /// that shrinking by mistake, again and again, cannot cost more than the low rate.
    debt: f64,
}

impl Allocation for Pff {
    fn watches(&self) -> Watches {
        Watches::Faults
    }

    fn divide(&mut self, _: Budget, claims: &[Claim]) -> Vec<usize> {
        for claim in claims {
            self.meters.entry(claim.job).demand = claim.need;
        }
        claims.iter().map(|claim| claim.need).collect()
    }

    fn demand(&self, job: Job, _: usize) -> Option<usize> {
        Some(self.meters.get(job).map_or(0, |meter| meter.demand))
    }

    fn turn(&self, frames: usize) -> Option<u64> {
        Some(self.turn.unwrap_or_else(|| self.clock.default_turn(frames)))
    }

    fn observe(&mut self, job: Job, _: Page, how: Use) -> bool {
        let meter = self.meters.entry(job);
        let grows = match how {
            Use::Hit => false,
            Use::Present => true,
            Use::Fault { is_full, .. } => {
                meter.faults_in_period += 1;
                let is_high = meter.faults_in_period as f64 > self.high * PERIOD as f64;
                is_full && (is_high || !meter.was_calm)
            }
        } && meter.demand < self.frames;
        meter.demand += usize::from(grows);
        grows
    }

    fn pass_time(&mut self, job: Job, now: u64, frames: usize, _: &mut Requests) -> bool {
        self.frames = frames;
        let meter = self.meters.entry(job);
        let elapsed = now - *meter.period_start.get_or_insert(now);
        if elapsed < PERIOD {
            return false;
        }
        let faults = std::mem::take(&mut meter.faults_in_period) as f64;
        let step = meter.demand.div_ceil(SHRINK_BY);
        let debt = meter.debt + faults - self.low * elapsed as f64;
        meter.period_start = Some(now);
        meter.was_calm = faults <= self.high * elapsed as f64;
        // A long storm of faults is forgiven: it says nothing of what the job needs after it.
        meter.debt = debt.clamp(0.0, 2.0 * step as f64 + self.high * PERIOD as f64);
        if debt < 0.0 {
            meter.demand -= step;
        }
        debt < 0.0
    }

    fn forget_job(&mut self, job: Job) {
        self.meters.forget(job);
    }
}
