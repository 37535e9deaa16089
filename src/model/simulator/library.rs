//! The simulator for a Rust user, who has a policy to test.

use super::{Simulation, setup_for};
use crate::model::Catalog;
use crate::model::frames::Config;
use crate::model::policy::{Definition, PolicyError};
use crate::model::trace::{Options, Source, TraceError};

/// What [`simulate`] counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Simulated {
    /// References to a page that was not in memory, first touches included.
    pub faults: u64,
    /// The faults whose page had been evicted.
    pub refaults: u64,
    /// Pages that were taken out.
    pub evictions: u64,
    /// Dirty pages that were saved.
    pub writebacks: u64,
}

/// Runs `policy` with `frames` on a reference string, as `upager sim --refs` does, with the seed 1.
///
/// `policy` is written as on the command line, and is a built-in one or one of `custom`.
///
/// ```
/// let counts = upager::simulate(&[], "clock:bits=2", 3, "1 2 3:w 4 1 2 5").unwrap();
/// assert_eq!((counts.faults, counts.writebacks), (7, 1));
/// ```
///
/// # Errors
/// If the policy is unknown or refuses its parameters, `frames` is 0, or the string is none.
pub fn simulate(
    custom: &[Definition],
    policy: &str,
    frames: usize,
    string: &str,
) -> Result<Simulated, PolicyError> {
    if !(1..=u32::MAX as usize).contains(&frames) {
        return Err(PolicyError::new(format!("give from 1 to {} frames", u32::MAX)));
    }
    let unreadable = |error: TraceError| PolicyError::new(error.to_string());
    let policy = Catalog::with(custom).parse(policy)?;
    let trace = Source::typed(string, Options::default()).load().map_err(unreadable)?;
    let setup = setup_for(&policy, 1, &trace.about, Some(&trace)).map_err(unreadable)?;
    let next_uses = policy.needs_future().then(|| trace.next_uses());
    let mut simulation = Simulation::new(Config::new(frames, policy, setup), 0);
    simulation.replay(&trace.content, next_uses.as_ref());
    let counts = simulation.memory().counts();
    Ok(Simulated {
        faults: counts.faults(),
        refaults: counts.refaults,
        evictions: counts.evictions,
        writebacks: counts.writebacks,
    })
}
