//! Finds how much memory a program needs.

mod census;
mod footprint;
mod pace;
pub(crate) mod probe;
mod running;
mod sampled;

pub(crate) use census::{Object, Peak};
pub(crate) use running::{Observed, observe};
pub(crate) use sampled::{Plan, Watched, run};
