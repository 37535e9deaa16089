//! Drives the frame table with a trace.

mod fetching;
pub mod library;
mod simulation;
mod steps;
mod sweep;
#[cfg(test)]
mod tests;
mod trial;

pub use simulation::{Simulation, setup_for};
pub use steps::{Detail, Step};
pub use sweep::{Plan, Sweep};
pub use trial::Trial;
