//! Drives the frame table with a trace.

mod simulation;
mod steps;
mod sweep;
mod trial;

pub(crate) use simulation::{Simulation, setup_for};
pub(crate) use steps::Step;
pub(crate) use sweep::{Plan, Sweep};
pub(crate) use trial::Trial;
