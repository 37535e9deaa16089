//! Drives the frame table with a trace.

pub mod library;
mod simulation;
mod steps;
mod sweep;
#[cfg(test)]
mod tests;
mod trial;

pub(crate) use simulation::{Simulation, setup_for};
pub(crate) use steps::Step;
pub(crate) use sweep::{Plan, Sweep};
pub(crate) use trial::Trial;
