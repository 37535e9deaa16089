//! Drives the frame table with a trace.

mod simulation;

pub(crate) use simulation::{Simulation, setup_for};
